"""How sharply an objective bends at a point, with or without its Hessian."""

import math

import numpy as np

from proxpda.arrays import Array
from proxpda.objective import Objective
from proxpda.subproblem import evaluate, norm

#: A finite difference spans this share of x, which also suits single-precision gradients.
SPAN = 1e-5
COLD_POWER_STEPS = 3
#: Up to this dimension a missing Hessian is made from `dim` gradients.
DIFFERENCED_DIM_MAX = 100
#: Up to this dimension a diagonal may be cut from a dense Hessian.
CUT_DIAGONAL_DIM_MAX = 1500


def sharpest_bend(
    objective: Objective, x: Array, gradient: Array, length: float, guess: Array | None = None
) -> tuple[float, Array]:
    """An estimate from below of ‖∇²f(x)‖ and its direction, by power iteration on gradients.

    It takes one gradient from a `guess` at the direction, and a few without one. `length` is a
    distance over which x may move. The estimate is 0 where f is flat or not finite.
    """
    span = SPAN * (length or 1.0)
    direction = np.sin(np.arange(1.0, len(x) + 1) ** 2) if guess is None else guess
    size, bend = norm(direction), 0.0
    for _ in range(COLD_POWER_STEPS if guess is None else 1):
        direction = evaluate(objective, x + direction * (span / size))[1] - gradient
        size = norm(direction)
        if not 0.0 < size < math.inf:
            return 0.0, np.full(len(x), len(x) ** -0.5)
        bend = size / span
    return bend, direction / size


def has_dense_hessian(objective: Objective) -> bool:
    """Whether `dense_hessian` is affordable, memory aside."""
    return objective.has_hessian or objective.dim <= DIFFERENCED_DIM_MAX


def has_hessian_diagonal(objective: Objective) -> bool:
    """Whether `hessian_diagonal` is affordable."""
    direct = type(objective).hessian_diagonal is not Objective.hessian_diagonal
    return objective.has_hessian and (direct or objective.dim <= CUT_DIAGONAL_DIM_MAX)


def dense_hessian(objective: Objective, x: Array, gradient: Array) -> Array:
    """∇²f(x), by forward differences from `gradient` where the objective has none."""
    if objective.has_hessian:
        return objective.hessian(x)
    spans = SPAN * np.maximum(np.abs(x), 1.0)
    rows = np.array([evaluate(objective, x + step)[1] for step in np.diag(spans)])
    rows = (rows - gradient) / spans[:, None]
    return np.asarray((rows + rows.T) / 2.0)
