"""What to tell the user about a run that blew up or ran out of rounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from proxpda.arrays import Array
from proxpda.control.checks import Checks
from proxpda.control.constants import ProblemConstants
from proxpda.optimality.verdict import Verdict
from proxpda.steps.measures import Measures
from proxpda.wording import quoted

#: Sums of squares beyond this count as infinite, which leaves room to compute with the rest.
HUGE = 1e200
MARKS_MAX = 32
#: Early on, x grows in every run.
RUN_OFF_ROUNDS_MIN = 200

_OBJECTIVE, _STATIONARITY, _VIOLATION = (
    Measures._fields.index(name) for name in ("objective", "stationarity", "violation")
)


def blame_not_finite(reports: Array, first: int, agents: Sequence[str]) -> str:
    """Name the first round and agent whose measures were not finite."""
    broken = ~(np.abs(reports) < HUGE / len(agents))
    offset = int(broken.any(axis=(0, 2)).argmax())
    # A NaN reaches the neighbours' other measures in the round in which it is made.
    own = broken[:, offset, _OBJECTIVE]
    index = int((own if own.any() else broken[:, offset].any(axis=1)).argmax())
    what = "NaN" if np.isnan(reports[index, offset]).any() else "an overflow"
    return f"agent {quoted(agents[index])} met {what} in round {first + offset}"


def blame_growth(reports: Array, last: int, constants: ProblemConstants) -> str:
    """Name the agent with the largest share of a gap that has blown up."""
    shares = reports[:, -1, _STATIONARITY] + reports[:, -1, _VIOLATION]
    agent = quoted(constants.agents[int(shares.argmax())])
    return f"the gap blew up to {shares.sum():.3g} by round {last}, most of it at agent {agent}"


def describe_arrival(gap: float, verdict: Verdict, *, dense: bool) -> str:
    note = curvature_note(verdict, dense=dense)
    return f"the agents agree on a stationary point, with the gap at {gap:.3g}{note}"


def curvature_note(verdict: Verdict, *, dense: bool) -> str:
    """What a point that has passed may still be. `dense` says that the whole Hessian was seen."""
    if not dense:
        return "; its curvature was not checked, so a saddle point or a narrow valley is possible"
    if not verdict.flat:
        return ""
    directions = "one direction" if verdict.flat == 1 else f"{verdict.flat} directions"
    return f"; the objective is flat there in {directions}, so other points fit as well"


def explain_limit(progress_log: "ProgressLog", checks: Checks, tuning: str, *, auto: bool) -> str:
    """Why a run has not arrived; `tuning` is the advice for a slow one."""
    verdict = checks.verdict
    if finding := explain_verdict(checks):
        return finding
    trend = progress_log.explain(
        tuning, auto=auto, flattening=verdict.flattening or not verdict.checked
    )
    if verdict.error > 1.0 and verdict.worst >= 0:
        return f"{trend}. At the last check, x[{verdict.worst}] was furthest from its answer"
    return trend


def explain_verdict(checks: Checks) -> str:
    """What the checks have found that more rounds will not mend."""
    verdict = checks.verdict
    if checks.ran_off:
        return (
            "x was running off where f is flat: steps that grew no shorter led into ever flatter "
            "ground. No finite minimiser seems to exist, as with separable classes (use a ridge "
            "or log penalty), or none can be reached from this start"
        )
    if verdict.error <= 1.0 and verdict.concave:
        return (
            "x is at a saddle point or a maximum, where the gradient vanishes but the objective "
            "curves down; start elsewhere, or use prox-pda with beta auto, which leaves such points"
        )
    if verdict.undetermined:
        which = f"x[{verdict.worst}]" if verdict.worst >= 0 else "a variable"
        return (
            f"{which} has moved to a plateau, where the objective no longer depends on it, so a "
            "better point may lie elsewhere; start nearer to the answer, or add a ridge penalty"
        )
    return ""


@dataclass
class ProgressLog:
    """Evenly spaced marks of a whole run, thinned as it grows."""

    #: Rows of round, gap, ‖x‖² and the objective.
    marks: list[list[float]] = field(default_factory=list)
    spacing: int = 1
    #: Whether the last full window was `circling`, or `descending`.
    circling: bool = False
    descending: bool = False
    #: Whether `StoppingCriterion.is_adrift` held at its end.
    adrift: bool = False

    def note(self, round_: int, end: Measures) -> None:
        """The newest mark is always the latest lease end."""
        marks = self.marks
        if len(marks) > 1 and marks[-1][0] - marks[-2][0] < self.spacing:
            marks = marks[:-1]
        elif len(marks) >= MARKS_MAX:
            marks = marks[::2]
            self.spacing = int(marks[-1][0] - marks[0][0]) // (len(marks) - 1)
        # A new list, because an earlier dump holds the old one.
        self.marks = [*marks, [round_, end.gap, end.size, end.objective]]

    def explain(self, tuning: str, *, auto: bool, flattening: bool) -> str:
        """What the second half of the run looked like.

        x also grows slowly along a narrow valley, so a run-off needs `Verdict.flattening`.
        """
        if len(self.marks) < 4:
            seen = f"the gap was {self.marks[-1][1]:.3g}, and " if self.marks else ""
            return f"{seen}the run was too short to show a trend; raise stop.max_rounds"
        half = self.marks[(len(self.marks) - 1) // 2 :]
        rounds, gaps, sizes, objectives = np.array(half).T
        third = max(len(half) // 3, 1)
        before, now = float(gaps[:third].max()), float(gaps[-third:].max())
        span = f"between rounds {rounds[0]:.0f} and {rounds[-1]:.0f}"
        falling = f"the gap was still falling, from {before:.3g} to {now:.3g} {span}"
        growth = np.diff(np.sqrt(sizes))
        # Converging, x slows down geometrically; running off, only as a power.
        if (
            flattening
            and rounds[-1] >= RUN_OFF_ROUNDS_MIN
            and (growth > 0.0).all()
            and sizes[-1] > 1.02 * sizes[0]
            and growth[-third:].mean() > 0.3 * growth[:third].mean()
            and objectives[-1] <= objectives[0]
        ):
            seen = f"{falling}, but" if now < 0.8 * before else f"the gap was {now:.3g} {span}, and"
            return (
                f"{seen} the norm of x kept growing, from {math.sqrt(sizes[0]):.3g} to "
                f"{math.sqrt(sizes[-1]):.3g}. Either x is running off, as with separable classes "
                "and a bounded penalty or none (use a ridge or log penalty), or the minimiser is "
                f"still far away (raise stop.max_rounds{tuning})"
            )
        if flattening and self.adrift and now > 0.01 * before:
            return (
                f"x was running off where f is flat: its norm was {math.sqrt(sizes[-1]):.3g}, and "
                f"it still moved {span} although the gradient had vanished. No finite minimiser "
                "seems to exist, as with separable classes; use a ridge or log penalty"
            )
        if now < 0.8 * before:
            return f"{falling}; raise stop.max_rounds{tuning}"
        # A change of β upsets the gap for a while, and hides progress that the objective shows.
        lower = objectives[-third:].max() < objectives[:third].min() and third > 1
        if (self.descending or lower) and not self.circling:
            return (
                f"the objective was still falling, slowly, with the gap near {now:.3g} {span}; "
                f"raise stop.max_rounds{tuning}"
            )
        advice = "" if auto else "raise algorithm.beta or set it to auto, "
        return (
            f"the run stalled or oscillated: the gap stayed near {now:.3g} {span}; {advice}loosen "
            "stop.tolerance if that is small enough, or check that the gradient matches the value"
        )
