"""Compare derivatives with finite differences."""

import math
from collections.abc import Callable

import numpy as np

from proxpda.arrays import Array
from proxpda.convex_term import ConvexTerm
from proxpda.objective import Objective

DIRECTIONS = 4
#: The best step depends on the function's scale and rounding, so several are tried.
STEPS = (1e-5, 1e-3, 1e-7, 1e-1, 1e-9)
HESSIAN_DIM_MAX = 1500
#: Two gradients at one x may differ by this share, as when threads add in another order.
ROUNDING_SHARE = 1e-3


def check_gradient(objective: Objective, seed: int = 0, within: ConvexTerm | None = None) -> float:
    """The gradient's relative error at a seeded point near the start.

    Slopes are compared along a few random directions, so the cost does not grow with `dim`.
    A right gradient scores below 1e-6 or so, a wrong one near 1, a non-finite one inf.
    The objective is called only `within` these bounds, or its own.
    """
    return _error(objective, objective.value, objective.gradient, seed, within)


def check_hessian(objective: Objective, seed: int = 0) -> float:
    """The Hessian's relative error, in the same way. One too large to form scores inf."""
    if objective.dim > HESSIAN_DIM_MAX:
        return math.inf
    return _error(objective, objective.gradient, objective.hessian, seed)


def has_random_gradient(objective: Objective) -> bool:
    """Whether two calls at the start differ by more than rounding."""
    with np.errstate(all="ignore"):
        first, second = (objective.gradient(objective.start) for _ in range(2))
        return bool(np.linalg.norm(first - second) > ROUNDING_SHARE * np.linalg.norm(first))


def _error(
    objective: Objective,
    function: Callable[[Array], Array | float],
    derivative: Callable[[Array], Array],
    seed: int,
    within: ConvexTerm | None = None,
) -> float:
    rng = np.random.default_rng(seed)
    term = within or objective.convex_term or ConvexTerm.zero(objective.dim)
    with np.errstate(all="ignore"):
        x = _point_near_start(objective, rng, term)
        directions = rng.standard_normal((DIRECTIONS, objective.dim)) * np.maximum(np.abs(x), 1.0)
        room = np.minimum(x - term.lower, term.upper - x) / (2.0 * max(STEPS))
        directions = np.clip(directions, -room, room)
        claimed = directions @ derivative(x)
        best = math.inf
        for step in STEPS:
            rises = [function(x + d) - function(x - d) for d in step * directions]
            measured = np.array(rises) / (2 * step)
            size = max(float(np.linalg.norm(measured)), float(np.linalg.norm(claimed)), 1e-300)
            error = float(np.linalg.norm(measured - claimed)) / size
            if error < best:
                best = error
            if best < 1e-7:
                break
    return best


def _point_near_start(objective: Objective, rng: np.random.Generator, term: ConvexTerm) -> Array:
    """Not the start itself: at 0, many a wrong term vanishes."""
    start = term.clip(objective.start)
    offset = rng.standard_normal(objective.dim)
    for distance in (0.3, 1e-2, 1e-4):
        margin = np.minimum(distance, 0.25 * (term.upper - term.lower))
        x = np.clip(start + distance * offset, term.lower + margin, term.upper - margin)
        if math.isfinite(objective.value(x)):
            return x
    return start
