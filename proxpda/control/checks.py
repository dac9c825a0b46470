"""When a run is checked, when Newton's steps begin, and what the last check found."""

from dataclasses import dataclass, field

from proxpda import stored
from proxpda.control.constants import ProblemConstants
from proxpda.control.plan import Plan
from proxpda.network import Network
from proxpda.optimality.sweep import Sweep
from proxpda.optimality.verdict import Verdict
from proxpda.scalars import Scalar
from proxpda.steps.measures import Measures
from proxpda.steps.options import MetricKind
from proxpda.tree import second_root

#: Newton's steps begin once Prox-PDA has chosen a basin. That is when the gap has fallen to this
#: share of its peak, or at `newton_wait`.
NEWTON_FALL = 1e-3
#: A search seldom takes more sweeps than this.
SHORT_SWEEPS = 12
#: On a lower tree, leases of half a sweep would spend their time waiting for the coordinator.
TALL = 3
#: A run that doesn't look finished is checked at this round and at its doublings.
ROUTINE_ROUND = 100
#: After a failed check the next waits for the gap to fall far enough, less this factor, or for
#: the run to grow by the first share. The second is for a check that missed by far.
LEAD, NEAR_WAIT, FAR_WAIT = 30.0, 0.08, 0.25


def newton_wait(tree: Sweep) -> int:
    """The most rounds before Newton's steps: four sweeps of a short tree, and two of a tall one."""
    return max(min(4 * tree.rounds, 20 + 2 * tree.rounds), 6)


@dataclass
class Checks:
    #: The first round of the check that is planned or under way; 0 for none.
    first: int = 0
    newton: bool = False
    #: Whether the next lease is to start one.
    due: bool = False
    #: The first round of the search that follows a restart, and whether that is a `Sweep.warm`.
    restarted: int = 0
    warm: bool = False
    #: As in `Sweep`, for a warm search in which two roots take turns.
    crossing: int = 0
    second_height: int = 0
    #: The next check waits for this round, or for `criterion.level` to fall below this.
    not_before: int = 0
    level_below: float = 0.0
    routine: int = ROUTINE_ROUND
    newton_not_before: int = 0
    #: Whether Newton's steps have ever run off.
    ran_off: bool = False
    #: The last `Verdict`, as it is stored.
    found: dict[str, Scalar] = field(default_factory=dict)

    @property
    def verdict(self) -> Verdict:
        return stored.VERDICT.load(Verdict, self.found)

    @property
    def _is_restart(self) -> bool:
        return 0 < self.first == self.restarted

    def _sweep(self, tree: Sweep) -> Sweep:
        sweep = tree._replace(first=self.first, newton=self.newton)
        if not (self.warm and self._is_restart):
            return sweep
        return sweep._replace(warm=True, crossing=self.crossing, second_height=self.second_height)

    def begin_after_restart(self, round_: int, found: ProblemConstants, network: Network) -> None:
        """Have Newton's steps follow a start from a good point after `round_`."""
        self.first = self.restarted = round_ + found.listening + 1
        self.newton = True
        # Coupled blocks all start at the same prices. An x is clipped to each agent's own bounds.
        self.warm = (found.form == "coupled" or found.same_bounds) and found.height > 0
        # With two roots, agents answer one after another. That must cost no more than a round does.
        if self.warm and found.metric in (MetricKind.DENSE, MetricKind.BLOCK_SCALES):
            second = second_root(len(network.agents), network.edges)
            if second.crossing < 2 * found.height:
                self.crossing, self.second_height = second.crossing, second.height

    def rounds_to_verdict(self, done: int, tree: Sweep) -> int | None:
        """Most searches are soon over, so their leases end where a verdict can come."""
        if not (self.newton and 0 < self.first <= done + 1):
            return None
        if done >= self.first + SHORT_SWEEPS * tree.rounds:
            return None
        if tree.height < TALL and not self._is_restart:
            return None
        sweep = self._sweep(tree)
        stage = sweep.stage(done + 1)
        # Once all have acted on the root's orders, which in a warm search they do on receipt, and
        # at the end of a sweep that the agents follow.
        ends = stage.arrival - sweep.warm, sweep.rounds - 1
        return 1 + min((end - stage.phase) % sweep.rounds for end in ends)

    def cancel(self) -> None:
        self.first, self.due = 0, False

    def step_options(self, tree: Sweep, first: int, last: int) -> dict[str, Scalar]:
        """What the lease of these rounds tells the agents. A lone check ends with its lease."""
        if self.due:
            self.first, self.due = (
                first if self.newton else max(first, last + 1 - tree.rounds),
                False,
            )
        sweep = self._sweep(tree)
        return (
            sweep.step_options()
            if self.first and (sweep.covers(first) or self.first >= first)
            else {}
        )

    def read(self, plan: Plan, end: Measures, level: float) -> bool:
        """Take in a lease's verdict, if it has one. Returns whether the run's point has passed."""
        sweep = Sweep.of(plan.step_options)
        if sweep is None or sweep.first != self.first or not end.checked:
            return False
        self.found = stored.VERDICT.dump(Verdict.of(end))
        verdict = self.verdict
        self.ran_off |= verdict.ran_off
        if verdict.finished or not sweep.newton:
            self.first = 0
            wait = NEAR_WAIT if verdict.error < 1e4 or not sweep.dense else FAR_WAIT
            self.not_before = plan.last + int(wait * plan.last)
            self.level_below = level * min(LEAD / max(verdict.error, 1.0), 0.3) ** 2
        if verdict.finished:
            self.newton_not_before = 2**62 if verdict.passed else 2 * plan.last
        return verdict.ends_run(end.objective, ran_off=self.ran_off)

    def schedule_newton(self, done: int, age: int, count: int, tree: Sweep) -> None:
        """Begin within the `count` rounds that follow round `done`, if the wait ends there.

        `age` counts the rounds since the members last changed.
        """
        left = newton_wait(tree) - age
        if 0 <= left < count and not (self.first or self.due or self.newton_not_before):
            self.first, self.newton = done + left + 1, True

    def consider_newton(self, round_: int, age: int, fall: float, tree: Sweep) -> None:
        """`fall` is the gap as a share of its peak."""
        if self.first or self.due or self.ran_off or round_ < self.newton_not_before:
            return
        if fall <= NEWTON_FALL or age >= newton_wait(tree):
            self.due = self.newton = True

    def consider_check(self, round_: int, level: float, *, promising: bool) -> None:
        if self.first or self.due:
            return
        waited = round_ >= self.not_before or level < self.level_below
        if (promising and waited) or round_ >= self.routine:
            self.due, self.newton = True, False
            self.routine = max(self.routine, 2 * round_)
