"""How a run of `minimize` ended, and what the user is told."""

from enum import IntEnum
from typing import NamedTuple

from proxpda.control.checks import Checks
from proxpda.control.diagnosis import curvature_note, explain_verdict
from proxpda.minimizer.feasibility import Conflict
from proxpda.optimality.verdict import Verdict

#: The controller advises in the words of a run file.
_ARGUMENTS = {
    "stop.max_rounds": "options['maxiter']",
    "stop.tolerance": "tol",
    "algorithm.beta": "beta",
    "the gradient matches the value": "jac matches fun",
    "rounds": "iterations",
}


class Status(IntEnum):
    CONVERGED = 0
    ITERATION_LIMIT = 1
    INFEASIBLE = 2
    DIVERGED = 3
    STUCK = 4
    STOPPED = 99


class Outcome(NamedTuple):
    status: Status
    #: Its fields in braces are those of the result.
    message: str


STOPPED = Outcome(Status.STOPPED, "`callback` raised `StopIteration`.")
DIVERGED = Outcome(
    Status.DIVERGED,
    "The iteration diverged, with β at {beta:.3g}. Check that fun is finite at x0 and bounded "
    "below on the constraints; if beta was given, raise it.",
)
UNBOUNDED = Outcome(
    Status.DIVERGED,
    "fun seems not to be bounded below on the constraints: it fell to {fun:.3g}, and goes on "
    "falling far beyond x. Add a bound or a penalty.",
)


def converged(verdict: Verdict, *, dense: bool) -> Outcome:
    """A `tol` that was met needs no check, and then the verdict is empty."""
    note = curvature_note(verdict, dense=dense) if verdict.checked else ""
    message = "Converged to a stationary point, with the gap at {gap:.3g}"
    return Outcome(Status.CONVERGED, f"{message}{note}.")


def out_of_iterations(explanation: str) -> Outcome:
    for word, argument in _ARGUMENTS.items():
        explanation = explanation.replace(word, argument)
    return Outcome(
        Status.ITERATION_LIMIT, f"The limit of options['maxiter'] was reached: {explanation}."
    )


def out_of_newton_steps(verdict: Verdict) -> Outcome:
    return out_of_iterations(
        _finding(verdict)
        or f"Newton's steps had not arrived, with the gap at {{gap:.3g}} and x[{verdict.worst}] "
        "furthest from its answer; raise options['maxiter'], or check that jac matches fun"
    )


def _finding(verdict: Verdict) -> str:
    return explain_verdict(Checks(ran_off=verdict.ran_off, found=vars(verdict)))


def stuck(verdict: Verdict) -> Outcome:
    finding = _finding(verdict) or (
        "no step lowers fun, but x is not a stationary point, and the gap is {gap:.3g}. Check "
        "that jac matches fun and that fun is smooth; give a kink as l1, and a domain as bounds"
    )
    return Outcome(Status.STUCK, f"No minimiser was found: {finding}.")


def wrong_gradient(variable: int) -> Outcome:
    return Outcome(
        Status.STUCK,
        f"No minimiser was found, and at x0 the gradient's entry {variable} is not the slope of "
        "fun. Check that jac matches fun, or leave jac out.",
    )


def infeasible(conflict: Conflict) -> Outcome:
    if conflict.least_squares:
        message = "Ax = b is infeasible: x is a least-squares solution, and still misses by"
        advice = "Remove or correct the rows that contradict each other."
    else:
        message = "The problem is infeasible: no point meets all constraints, and x misses them by"
        advice = "Loosen the rows or the bounds that contradict each other."
    worst = f"most of all in row {conflict.row}"
    return Outcome(Status.INFEASIBLE, f"{message} {{constr_violation:.3g}}, {worst}. {advice}")
