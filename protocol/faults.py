"""The faults that a run may ask for, as the run file writes them and as agents are told."""

from typing import Annotated, Literal

from pydantic import Field

from protocol.model import AgentId, FrozenModel

#: The `target` that means the coordinator.
COORDINATOR = "coordinator"

Seconds = Annotated[float, Field(ge=0, le=86_400)]
Milliseconds = Annotated[float, Field(ge=0, le=600_000)]
Round = Annotated[int, Field(ge=0)]


class EdgeFault(FrozenModel):
    """A fault on links: all of them, unless `agents` or `edges` narrows it."""

    agents: tuple[AgentId, ...] | None = None
    edges: tuple[tuple[AgentId, AgentId], ...] | None = None

    def covers(self, one: str, other: str) -> bool:
        if self.agents is None and self.edges is None:
            return True
        agents, edges = self.agents or (), self.edges or ()
        return one in agents or other in agents or (one, other) in edges or (other, one) in edges


class FrameFault(EdgeFault):
    """Strikes each frame between agents with probability `rate`."""

    kind: Literal["drop", "duplicate", "corrupt", "reorder"]
    rate: float = Field(ge=0, le=1)


class Delay(EdgeFault):
    """Holds each frame for `ms`, plus up to `jitter_ms`."""

    kind: Literal["delay"]
    ms: Milliseconds = 0
    jitter_ms: Milliseconds = 0
    rate: float = Field(default=1, ge=0, le=1)


class Cut(EdgeFault):
    """Closes links and keeps them closed for `seconds`, or for good."""

    kind: Literal["cut"]
    at_round: Round = 0
    seconds: Seconds | None = None


class Pause(FrozenModel):
    """Freezes a process for `seconds`."""

    kind: Literal["pause"]
    target: AgentId
    at_round: Round = 0
    seconds: Seconds


class Kill(FrozenModel):
    """Ends a process without warning, for `restart_after` seconds or for good."""

    kind: Literal["kill"]
    target: AgentId
    at_round: Round = 0
    restart_after: Seconds | None = None
    wipe: bool = False


Fault = Annotated[FrameFault | Delay | Cut | Pause | Kill, Field(discriminator="kind")]
