"""Runs the step under the controller, as a network of one agent with leases of one round."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from proxpda.arrays import Array
from proxpda.control import Controller
from proxpda.control.plan import HISTORY_COLUMNS, Schedule, Settings
from proxpda.errors import InputError
from proxpda.minimizer.constraint import Constraint
from proxpda.minimizer.geometry import Geometry
from proxpda.minimizer.step import GeneralStep
from proxpda.network import Network
from proxpda.objective import Objective
from proxpda.steps.base import Control, Profile, State
from proxpda.steps.tuned import initial_curvature

Watcher = Callable[[OptimizeResult], Any]


class Status(IntEnum):
    CONVERGED = 0
    ITERATION_LIMIT = 1
    INFEASIBLE = 2
    DIVERGED = 3
    STOPPED = 99


MESSAGES = {
    Status.CONVERGED: "Converged to a stationary point, with the gap at {gap:.3g}.",
    Status.ITERATION_LIMIT: (
        "The iteration limit was reached, with the gap at {gap:.3g}; raise options['maxiter'], "
        "loosen tol, or check that jac matches fun."
    ),
    Status.INFEASIBLE: (
        "Ax = b is infeasible: x is a least-squares solution, and still misses by "
        "{constr_violation:.3g}. Remove or correct the rows that contradict each other."
    ),
    Status.DIVERGED: (
        "The iteration diverged, with β at {beta:.3g}. Check that fun is finite at x0 and bounded "
        "below on Ax = b; if beta was given, raise it."
    ),
    Status.STOPPED: "`callback` raised `StopIteration`.",
}


def make_controller(
    settings: Settings, objective: Objective, x: Array, geometry: Geometry, lipschitz: float | None
) -> Controller:
    max_curvature, beta_start = initial_curvature(objective, x)
    facts = {"curvature": max_curvature, "beta_start": beta_start / min(geometry.least, 1.0)}
    if geometry.whitened:
        facts["beta_start"] = beta_start
    sigma = None if settings.beta == "auto" else geometry.constraint.sigma()
    if settings.beta == "theory" and (lipschitz is None or not sigma or geometry.least < 1 - 1e-9):
        raise InputError(
            "beta='theory' needs `lipschitz`, a B with AᵀA + BᵀB ⪰ I, and an A small enough to "
            "find its singular values; supply them, or use beta='auto'"
        )
    if sigma:
        given = settings.beta.start if isinstance(settings.beta, Schedule) else settings.beta
        # (20) puts β above L.
        beta_least = (lipschitz or 1.0) if isinstance(given, str) else given
        facts |= {"sigma": sigma, "proximal_norm": geometry.proximal_norm(beta_least) or 1e-300}
    rows = len(geometry.constraint.target)
    profile = Profile("coupled", len(x), rows, 0, lipschitz, facts)
    return Controller(settings, [profile], Network(["0"], []))


def iterate(
    step: GeneralStep,
    controller: Controller,
    constraint: Constraint,
    x: Array,
    maxiter: int,
    watch: Watcher | None,
) -> OptimizeResult:
    """The result is the last state that the controller found sound."""
    miss = constraint.nearest_miss()
    best = step.start(x if miss is None else miss)
    status = Status.ITERATION_LIMIT if miss is None else Status.INFEASIBLE
    kept, beta = {0: best}, controller.beta_start
    history: list[Array] = []
    while status is Status.ITERATION_LIMIT and len(history) < maxiter:
        plan = controller.plan()
        beta = plan.betas[0]
        control = Control(plan.first, beta, plan.step_options, first=True, last=True)
        state, measures = step.advance(kept[plan.base], control)
        judgement = controller.judge(plan, np.array([[measures]]))
        history.extend(judgement.history)
        kept[plan.last] = state
        kept = {end: kept[end] for end in (*controller.anchors, plan.last)}
        if judgement.status:
            status = Status[judgement.status.upper()]
        if judgement.sound:
            best = state
            try:
                if watch:
                    watch(_snapshot(state, constraint, len(history), beta))
            except StopIteration:
                status = Status.STOPPED
    result = _snapshot(best, constraint, len(history), beta)
    columns = np.array(history).reshape(-1, len(HISTORY_COLUMNS)).T
    result.update(
        success=status is Status.CONVERGED,
        status=int(status),
        message=MESSAGES[status].format(**result),
        method=controller.method.value,
        history=dict(zip(HISTORY_COLUMNS, columns, strict=True)),
    )
    return result


def _snapshot(state: State, constraint: Constraint, rounds: int, beta: float) -> OptimizeResult:
    residual = constraint.residual(state["x"])
    slope = state["gradient"] + constraint.transposed @ state["multipliers"]
    return OptimizeResult(
        x=state["x"].copy(),
        fun=float(state["value"][0]),
        jac=state["gradient"].copy(),
        multipliers=state["multipliers"].copy(),
        gap=float(slope.dot(slope) + residual.dot(residual)),
        constr_violation=float(np.linalg.norm(residual)),
        beta=beta,
        nit=rounds,
    )
