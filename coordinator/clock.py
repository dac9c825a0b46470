"""The round clock of one epoch: grant leases, gather their reports, and have them judged."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coordinator.history import History
from coordinator.journal import ClockState
from protocol.codec import DecodeError
from protocol.messages import Lease, Report, Status
from proxpda.arrays import Array
from proxpda.control.plan import Plan, RoundController
from proxpda.steps.measures import MEASURE_COUNT

_ARRIVED = ("converged", "plateau")


class RoundClock:
    """Lease k + 2 is planned when lease k is judged, whatever has come of k + 1 by then.

    Plans ignore the round limit, and only the granted lease is cut short. A run that is resumed
    with a higher limit therefore has the leases, and the bits, of one that had it all along. The
    round of a change is such a limit too.
    """

    def __init__(
        self,
        controller: RoundController,
        agents: Sequence[str],
        history: History,
        *,
        lagged: bool,
        max_rounds: int,
        state: ClockState | None = None,
        began: int = 0,
        until: int | None = None,
    ) -> None:
        #: The round after which this generation began, and that of the next change.
        self.began, self.until = began, until
        self.controller = controller
        #: The end of the last lease judged, and of the last that can be the result.
        self.judged, self.sound = (state.judged, state.sound) if state else (began, began)
        self.ending: tuple[Status, str] | None = None
        #: Whether the run would have ended by now, but for a change that is to come.
        self.held_open = state.held_open if state else False
        #: Whether `dump` is a state that the run could go on from.
        self.resumable = True
        self._planned = deque(state.planned if state else ())
        self._depth = 2 if lagged else 1
        self._positions = {agent: position for position, agent in enumerate(agents)}
        self._history, self._max_rounds = history, max_rounds
        #: Lease end → the granted plan, its reports, and who has sent one.
        self._open: dict[int, tuple[Plan, Array, set[str]]] = {}
        history.rewind(self.judged)
        self._plan_ahead()

    def grant(self) -> Lease | None:
        """The next lease that is planned but not yet granted."""
        if self.ending or len(self._open) == len(self._planned):
            return None
        plan = self._planned[len(self._open)]
        if plan.first > self.limit:
            return None
        if plan.last > self.limit:
            plan = replace(plan, betas=plan.betas[: self.limit - plan.first + 1])
        reports = np.empty((len(self._positions), len(plan.betas), MEASURE_COUNT))
        self._open[plan.last] = plan, reports, set()
        return Lease(
            first=plan.first,
            betas=plan.betas,
            base=plan.base,
            step_options=plan.step_options,
            judged=self.judged,
            keep=self.needed(),
        )

    def file(self, agent: str, report: Report) -> None:
        if report.last not in self._open:
            raise DecodeError(f"no open lease ends at round {report.last}")
        _, reports, reported = self._open[report.last]
        if report.measures.shape != reports.shape[1:]:
            raise DecodeError(f"its shape is {report.measures.shape}, not {reports.shape[1:]}")
        reports[self._positions[agent]] = report.measures
        reported.add(agent)

    def judge(self) -> bool:
        """Judge the oldest open lease, if all its reports are in."""
        if self.ending or not self._open:
            return False
        plan, reports, reported = next(iter(self._open.values()))
        if len(reported) < len(self._positions):
            return False
        del self._open[plan.last]
        self.resumable = self._planned.popleft().last == plan.last
        judgement = self.controller.judge(plan, reports)
        self._history.extend(judgement.history)
        self.judged = plan.last
        if judgement.sound:
            self.sound = plan.last
        change_to_come = judgement.status in _ARRIVED and self.until is not None
        self.held_open |= change_to_come
        if judgement.status is not None and not change_to_come:
            self.ending, self.resumable = (judgement.status, judgement.message), False
        self._plan_ahead()
        return True

    def _plan_ahead(self) -> None:
        while self.resumable and len(self._planned) < self._depth:
            self._planned.append(self.controller.plan())
        if self.ending is None and self.judged >= self._max_rounds:
            early = f"the change at round {self.until} is still to come; raise stop.max_rounds"
            why = self.controller.explain_limit() if self.until is None else early
            self.ending = "max_rounds", why

    @property
    def limit(self) -> int:
        return self._max_rounds if self.until is None else min(self.until, self._max_rounds)

    @property
    def has_converged(self) -> bool:
        return self.ending is not None and self.ending[0] in _ARRIVED

    @property
    def at_change(self) -> bool:
        return self.judged == self.until and (self.ending is None or self.has_converged)

    @property
    def free_round(self) -> int:
        """The first round at which a change would find the run as if it had been planned."""
        return self.judged if self.has_converged else max(self.judged, self.began + 1, *self._open)

    @property
    def next_end(self) -> int:
        """Where the oldest lease that is not judged would end without a round limit."""
        return self._planned[0].last if self._planned else self.judged

    def needed(self) -> tuple[int, ...]:
        """The judged lease ends whose states the agents must still hold."""
        bases = {plan.base for plan in self._planned if plan.base <= self.judged}
        return tuple(sorted({self.judged, self.sound, *self.controller.anchors, *bases}))

    def dump(self) -> ClockState:
        return ClockState(
            judged=self.judged,
            sound=self.sound,
            planned=tuple(self._planned),
            controller=self.controller.dump(),
            held_open=self.held_open,
        )
