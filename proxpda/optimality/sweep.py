"""The timetable of an optimality check over a spanning tree, and what a problem form adds to it.

In a sweep, a root's question spreads to all agents, and their answers are added up on the way to a
root. With one root that takes 2h rounds, where h is its distance from the farthest agent. After a
restart two roots may take turns. The answers then travel on in the question's direction, so on a
ring a sweep takes only h rounds.
"""

from collections.abc import Mapping
from typing import NamedTuple

from proxpda import stored
from proxpda.arrays import Array
from proxpda.optimality.record_codec import RecordCodec
from proxpda.scalars import Scalar
from proxpda.steps.base import State
from proxpda.steps.measures import Measures

#: Every part of a state that belongs to one check has a name that starts so.
TRANSIENT = "check."


class Stage(NamedTuple):
    """Where a round stands in its sweep."""

    #: The rounds of the sweep that came before it.
    phase: int
    #: The root that asks, and the one that gets the answers: 0 for the first, 1 for the second.
    source: int
    sink: int
    #: The phase from which all agents know the question, and that from which answers travel.
    arrival: int
    gathering: int


class Sweep(NamedTuple):
    """What the controller fixes of a check. It travels in the lease's step options."""

    first: int
    #: The root's `Neighbourhood.index`, and its distance from the farthest agent.
    root: int
    height: int
    agents: int
    #: Whether whole Hessians are summed.
    dense: bool = False
    #: Whether sweep follows sweep, with Newton's steps between them.
    newton: bool = False
    #: Whether some agent has a convex term.
    convex: bool = False
    #: Whether Prox-PDA goes on beside Newton's steps, until they are ahead of it.
    race: bool = False
    #: Whether all agents have just restarted at one point. Each then knows the first question and
    #: its distance from the roots, so the first sweep only gathers.
    warm: bool = False
    #: If two roots take turns: the rounds of a sweep, and the second root's height.
    crossing: int = 0
    second_height: int = 0

    @property
    def rounds(self) -> int:
        return self.crossing or max(2 * self.height, 1)

    def step_options(self) -> dict[str, Scalar]:
        kinds = Sweep.__annotations__
        return {key: kinds[name](getattr(self, name)) for name, key in stored.SWEEP.items()}

    @classmethod
    def of(cls, step_options: Mapping[str, Scalar]) -> "Sweep | None":
        return stored.SWEEP.load(cls, step_options) if "check.first" in step_options else None

    def stage(self, round_: int) -> Stage:
        skipped = self.rounds - self.height if self.warm else 0
        done, phase = divmod(round_ - self.first + skipped, self.rounds)
        source, sink = (1 - done % 2, done % 2) if self.crossing else (0, 0)
        heights = self.height, self.second_height
        return Stage(phase, source, sink, heights[source], self.rounds - heights[sink])

    def covers(self, round_: int) -> bool:
        return round_ >= self.first and (self.newton or round_ < self.first + self.rounds)


class Check:
    """One problem form's question and answer. Each method returns the state that follows."""

    def sizes(self, sweep: Sweep) -> tuple[int, int]:
        """The numbers in a question, and in an answer."""
        raise NotImplementedError

    def root_codec(self) -> RecordCodec:
        """What one root must tell the other, where two take turns."""
        raise NotImplementedError

    def begin(self, state: State) -> State:
        """Keep what is to be checked, since the iteration goes on meanwhile."""
        return state | {"check.x": state["x"]}

    def begin_warm(self, state: State, sweep: Sweep) -> State:
        """Follows `begin` in a `Sweep.warm`."""
        return state

    def ask(self, state: State, sweep: Sweep) -> Array:
        """The root's question."""
        raise NotImplementedError

    def answer(self, state: State, question: Array, sweep: Sweep) -> tuple[State, Array]:
        """With one root, all agents answer in the same round."""
        raise NotImplementedError

    def arrive(self, state: State, question: Array, sweep: Sweep) -> State:
        """Called at all agents in the same round, once the last has answered."""
        return state

    def combine(self, own: Array, child: Array) -> Array:
        return own + child

    def passed_on(self, state: State, neighbour: int, subtree: Array, sign: float) -> State:
        """A subtree's answer has come from a neighbour (+1), or gone to it (−1)."""
        return state

    def end(self, state: State, question: Array) -> State:
        """Called at every agent once the answers have reached the root."""
        return state

    def conclude(self, state: State, question: Array, total: Array, sweep: Sweep) -> State:
        """The root writes a `Verdict`."""
        raise NotImplementedError

    def observe(self, state: State) -> State:
        """Called at every lease's end, whether or not a check is under way."""
        return state

    def held(self, state: State) -> Measures | None:
        """The measures of a point at which the iteration waits; None while it runs."""
        return None
