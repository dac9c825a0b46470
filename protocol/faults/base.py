"""The two families of faults, and the registry of their kinds."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from random import Random
from typing import Annotated, ClassVar, Self, TypeVar, get_args

from pydantic import Field

from protocol.model import AgentId, FrozenModel

#: The `target` that means the coordinator.
COORDINATOR = "coordinator"

Seconds = Annotated[float, Field(ge=0, le=86_400)]
Milliseconds = Annotated[float, Field(ge=0, le=600_000)]
Round = Annotated[int, Field(ge=0)]

_OUTAGE_SECONDS_MAX = 0.6


@dataclass(frozen=True)
class FaultSampler:
    """Draws the parts of a fault for a sweep over one run."""

    random: Random
    agents: Sequence[str]
    edges: Sequence[tuple[str, str]]
    rounds: int

    def up_to(self, most: float) -> float:
        """Mostly well below `most`."""
        return round(most * self.random.random() ** 2, 3)

    def outage(self) -> float:
        return self.up_to(_OUTAGE_SECONDS_MAX)

    def round(self) -> int:
        return self.random.randint(0, self.rounds)

    def process(self) -> str:
        """An agent, or the coordinator."""
        agents = [agent for agent in self.agents if agent != COORDINATOR]
        return self.random.choice(agents) if agents and self.random.random() < 0.7 else COORDINATOR


class BaseFault(FrozenModel):
    """The first line of a kind's docstring is its entry in the schema and the reference."""

    kind: str
    #: How many of this kind a sweep's schedule has on average; at most 2.
    per_schedule: ClassVar[float] = 0.4

    @classmethod
    def name(cls) -> str:
        return str(get_args(cls.model_fields["kind"].annotation)[0])

    @classmethod
    @abstractmethod
    def draw(cls, sampler: FaultSampler) -> Self | None:
        """A random fault of this kind that heals; None if the run has nothing for it to strike."""

    @abstractmethod
    def scope(self) -> str:
        """What it strikes, in words."""


class EdgeFault(BaseFault):
    """A fault on links: all of them, unless `agents` or `edges` narrows it."""

    agents: tuple[AgentId, ...] | None = None
    edges: tuple[tuple[AgentId, AgentId], ...] | None = None

    def covers(self, one: str, other: str) -> bool:
        if self.agents is None and self.edges is None:
            return True
        agents, edges = self.agents or (), self.edges or ()
        return one in agents or other in agents or (one, other) in edges or (other, one) in edges

    def scope(self) -> str:
        parts = [f"{one!r}–{other!r}" for one, other in self.edges or ()]
        parts += [f"the links of {agent!r}" for agent in self.agents or ()]
        return ", ".join(parts) or "every link"


class AgentFault(BaseFault):
    """A fault on one agent."""

    target: AgentId

    def scope(self) -> str:
        return f"agent {self.target!r}"


@dataclass
class OutgoingFrame:
    """A frame on its way to a neighbour, which a fault may change."""

    sender: str
    receiver: str
    data: bytes
    copies: int = 1
    delay_seconds: float = 0.0


class StandingFault(BaseFault):
    """In force for the whole run. A kind overrides the hooks that it needs.

    Agents call the hooks, so a new kind works in the simulator and on sockets alike.
    """

    #: What its count in the result counts.
    strikes: ClassVar[str] = "frames"
    #: Whether a neighbour has to ask for frames again.
    loses_frames: ClassVar[bool] = False

    @property
    def is_void(self) -> bool:
        """Whether it does nothing, and so only lifts the fault that it replaces."""
        return False

    def disturb(self, frame: OutgoingFrame, random: Random) -> bool:
        """Change the frame, and say whether the fault struck."""
        return False

    def step_seconds(self, agent: str) -> float:
        """What it adds to each of this agent's steps."""
        return 0.0

    def bytes_per_second(self, sender: str, receiver: str) -> float:
        return math.inf


class TimedFault(BaseFault):
    """Fires once, at a round."""

    at_round: Round = 0

    @abstractmethod
    def targets(self, neighbours: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
        """The agents that carry it out, of those with these neighbours."""

    @abstractmethod
    def describe(self) -> str:
        """Its line in the event log."""


class ProcessFault(TimedFault, AgentFault):
    """Strikes an agent's process, which then holds no other agent, or the coordinator's."""

    def targets(self, neighbours: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
        return (self.target,) if self.target in neighbours else ()

    def scope(self) -> str:
        return "the coordinator" if self.target == COORDINATOR else super().scope()


#: Kind → its class.
FAULTS: dict[str, type[BaseFault]] = {}
_Kind = TypeVar("_Kind", bound=type[BaseFault])


def registered(kind: _Kind) -> _Kind:
    FAULTS[kind.name()] = kind
    return kind
