"""The contract between a problem form and the agent that runs it.

A round is `propose`, one exchange with the neighbours, then `absorb`. Steps are pure: they
never write into an array of a state or a payload, and keep nothing between calls that could
change a result. An agent can therefore hold old states for free and replay from any of them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

from proxpda.arrays import Array
from proxpda.scalars import Scalar
from proxpda.state import State as State
from proxpda.steps.measures import Measures

Form = Literal["consensus", "coupled", "factorization"]


@dataclass(frozen=True)
class Profile:
    """The scalars that an agent tells the coordinator about its share of the problem."""

    form: Form
    #: The numbers in this agent's own x.
    dim: int
    #: The size that all agents must agree on: x for consensus, the rows of b for coupled blocks.
    shared_dim: int
    #: The most numbers that one payload can hold.
    payload_max: int
    lipschitz: float | None
    #: Further finite scalars, which also tell changed data on a restart. Write and read them
    #: through a typed view, such as `Facts`.
    facts: dict[str, Scalar] = field(default_factory=dict)


@dataclass(frozen=True)
class Neighbourhood:
    """An agent's place in the graph. Neighbours keep this order in every call."""

    index: int
    neighbours: tuple[int, ...]
    #: The degree of each neighbour.
    degrees: tuple[int, ...]
    #: After a restart: its distances from the checks' two roots, and each neighbour's.
    depth: tuple[int, int] = (0, 0)
    depths: tuple[tuple[int, int], ...] = ()


class Control(NamedTuple):
    """What the coordinator fixed for one round; the same at every agent."""

    #: Counts every exchange from 1, undone rounds included.
    round: int
    beta: float
    #: The lease's `Plan.step_options`. Read them through a typed view, such as `AutoOptions`.
    step_options: Mapping[str, Scalar]
    #: Whether this round opens, or closes, its lease.
    first: bool
    last: bool


class Step(Protocol):
    """One agent's part of one problem form. Payloads are flat; `payload_sizes` has their size."""

    def start(self) -> tuple[State, Array]:
        """The state before any exchange, and the payload that tells neighbours the start."""

    def meet(self, state: State, payloads: Sequence[Array]) -> State:
        """The state of round 0, given the neighbours' starts."""

    def propose(self, state: State, control: Control) -> tuple[State, Array]:
        """The first half of a round, and the payload that every neighbour gets."""

    def absorb(
        self, state: State, payloads: Sequence[Array], control: Control
    ) -> tuple[State, Sequence[float]]:
        """The second half, and this round's measures, which may be non-finite."""

    def solution(self, state: State) -> dict[str, Array]:
        """`x`, and any private arrays (such as `codes`) that belong to the answer."""

    def scores(self, state: State) -> dict[str, float]:
        """Figures of the fit that add up over agents."""


class Restartable(Step, Protocol):
    """A step that can begin where a run on another graph, or on other data, left off."""

    def start_at(self, point: State) -> tuple[State, Array]:
        """As `start`, from the arrays of a `solution`. A block that is new has no "x"."""

    def imbalance(self, state: State) -> tuple[Array, Measures]:
        """After `meet`: the flat vector that the agent's edges must offset, and its measures."""

    def balanced(self, state: State, flows: Array) -> State:
        """The state in which each edge adds its row of `flows` to the agent's imbalance."""


def payload_sizes(proposed: State, payload: Array) -> tuple[int, ...]:
    """What the neighbours may send in a round; by default, as many numbers as this agent."""
    return tuple(map(int, proposed.get("payload_sizes", (payload.size,))))
