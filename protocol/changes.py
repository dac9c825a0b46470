"""A change of a run's members or links, as the run file, the journal and the result write it."""

from typing import Any, Self

from pydantic import Field, model_validator

from protocol.model import AgentId, FrozenModel

Pair = tuple[AgentId, AgentId]


class Change(FrozenModel):
    """Agents join or leave, or links are added or removed. All its parts take effect together."""

    at_round: int = Field(ge=0, lt=2**63, description="The last round before the change.")
    join: AgentId | None = Field(None, description="A new agent.")
    links: tuple[AgentId, ...] = Field((), description="The new agent's neighbours.")
    leave: AgentId | None = Field(None, description="An agent that leaves with its data.")
    link: tuple[Pair, ...] = Field((), description="Links to add.")
    unlink: tuple[Pair, ...] = Field((), description="Links to remove.")
    lost: tuple[AgentId, ...] = Field((), description="Repeats a loss under on_loss: continue.")
    together: bool = Field(
        False, description="Makes it in one step with the entry before, as when outages overlap."
    )

    @model_validator(mode="after")
    def _says_what(self) -> Self:
        if self.links and self.join is None:
            raise ValueError("`links` names a new agent's neighbours; give `join`, or use `link`")
        if self.join is not None and not self.links:
            raise ValueError(f"name the neighbours of agent {self.join!r} in `links`")
        asked = bool(self.join or self.leave or self.link or self.unlink)
        if asked and self.lost:
            raise ValueError("`lost` needs an entry of its own")
        if self.together and self.join is not None:
            raise ValueError("a `join` cannot have `together`; put it first among its entries")
        if not (asked or self.lost):
            raise ValueError("a change needs `join`, `leave`, `link` or `unlink`")
        return self

    def document(self) -> dict[str, Any]:
        """An entry of the run file's `changes`."""
        return self.model_dump(mode="json", exclude_defaults=True)

    def __str__(self) -> str:
        parts = [f"agent {agent!r} is lost" for agent in self.lost]
        if self.join is not None:
            parts.append(f"agent {self.join!r} joins beside {', '.join(map(repr, self.links))}")
        if self.leave is not None:
            parts.append(f"agent {self.leave!r} leaves")
        parts += [f"{one!r}–{other!r} is linked" for one, other in self.link]
        parts += [f"{one!r}–{other!r} is unlinked" for one, other in self.unlink]
        return ", and ".join(parts)
