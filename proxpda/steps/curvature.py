"""How sharply an objective curves at a point, with or without its Hessian."""

import math

import numpy as np

from proxpda.arrays import Array
from proxpda.linalg.subproblem import evaluate, norm
from proxpda.objective import Objective

#: A finite difference spans this share of x, which also suits single-precision gradients.
SPAN = 1e-5
COLD_POWER_STEPS = 3
#: Up to this dimension a missing Hessian is made from differences of gradients.
DIFFERENCED_DIM_MAX = 100
#: Up to this dimension a diagonal may be cut from a dense Hessian.
CUT_DIAGONAL_DIM_MAX = 1500
#: A missing diagonal is estimated in sweeps of this many gradients; the first needs several.
SWEEP_GRADIENTS, COLD_SWEEPS = 8, 4
#: Curvatures that lie far apart take up to this many more.
WIDE_SWEEPS = 6
#: A sweep moves no variable less than this share of another's move, lest rounding hide it. The
#: second share is for variables in very different units, and serves only if it hides next to none.
LEAST_MOVE, LEAST_MOVE_WIDE = 1e-4, 1e-14
#: A change stands out from rounding if it is this share of the number that changes.
VISIBLE = 1e-13


def largest_curvature(
    objective: Objective, x: Array, gradient: Array, length: float, guess: Array | None = None
) -> tuple[float, Array]:
    """An estimate from below of ‖∇²f(x)‖ and its direction, by power iteration on gradients.

    It takes one gradient from a `guess` at the direction, and a few without one. `length` is a
    distance over which x may move. The estimate is 0 where f is flat or not finite.
    """
    span = SPAN * (length or 1.0)
    direction = np.sin(np.arange(1.0, len(x) + 1) ** 2) if guess is None else guess
    size, max_curvature = norm(direction), 0.0
    for _ in range(COLD_POWER_STEPS if guess is None else 1):
        direction = evaluate(objective, x + direction * (span / size))[1] - gradient
        size = norm(direction)
        if not 0.0 < size < math.inf:
            return 0.0, np.full(len(x), len(x) ** -0.5)
        max_curvature = size / span
    return max_curvature, direction / size


def has_dense_hessian(objective: Objective) -> bool:
    """Whether a dense Hessian is affordable in many rounds, memory aside."""
    return objective.has_hessian or objective.dim <= DIFFERENCED_DIM_MAX


def has_exact_diagonal(objective: Objective) -> bool:
    direct = type(objective).hessian_diagonal is not Objective.hessian_diagonal
    return objective.has_hessian and (direct or objective.dim <= CUT_DIAGONAL_DIM_MAX)


def hessian_diagonal(objective: Objective, x: Array, gradient: Array, guess: Array | None) -> Array:
    """The diagonal of ∇²f(x), or where that costs too much, a stand-in that improves on `guess`."""
    if has_exact_diagonal(objective):
        return objective.hessian_diagonal(x)
    diagonal = np.ones(len(x)) if guess is None else guess
    for _ in range(COLD_SWEEPS if guess is None else 1):
        diagonal = _equilibrate(objective, x, gradient, np.abs(diagonal))
    for _ in range(WIDE_SWEEPS if guess is None and _is_wide(np.abs(diagonal)) else 0):
        diagonal = _equilibrate(objective, x, gradient, np.abs(diagonal))
    return diagonal


def hessian_times(objective: Objective, x: Array, gradient: Array, moves: Array) -> Array:
    """∇²f(x) times each row of `moves`, by forward differences from `gradient`."""
    spans = _spans(x, moves)
    there = np.array([evaluate(objective, x + step)[1] for step in spans * moves])
    return np.asarray((there - gradient) / spans)


def _spans(x: Array, moves: Array) -> Array:
    return np.asarray(SPAN * max(np.abs(x).max(), 1.0) / np.abs(moves).max(axis=1, keepdims=True))


def _is_wide(diagonal: Array) -> bool:
    """Whether some variable curves far less than the sharpest, and yet is not flat."""
    curved = diagonal[diagonal > 0.0]
    return bool(curved.size and curved.min() < LEAST_MOVE**2 * curved.max())


def _respond(
    objective: Objective, x: Array, gradient: Array, diagonal: Array
) -> tuple[Array, Array, Array]:
    """√(D / max D), moves of random sign that go as its inverse, and ∇²f times them."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (SWEEP_GRADIENTS, len(x)))
    root = np.sqrt(diagonal / diagonal.max())
    if _is_wide(diagonal):
        wide = np.where(root > 0.0, np.maximum(root, LEAST_MOVE_WIDE), LEAST_MOVE)
        images = hessian_times(objective, x, gradient, moves := signs / wide)
        changes = np.abs(_spans(x, moves) * np.array([moves, images])).max(axis=1)
        if (changes < VISIBLE * np.abs([x, gradient])).mean() < 0.01:
            return wide, moves, images
    root = np.maximum(root, LEAST_MOVE)
    moves = signs / root
    return root, moves, hessian_times(objective, x, gradient, moves)


def _equilibrate(objective: Objective, x: Array, gradient: Array, diagonal: Array) -> Array:
    """A diagonal D that gives the rows of D^−½·∇²f·D^−½ more nearly equal norms than `diagonal`.

    Products with random signs estimate the rows' norms and the trace. D gets the trace's size
    and sign, so it is ∇²f itself where that is diagonal and definite.
    """
    if not 0.0 < diagonal.max() < math.inf:
        diagonal = np.ones(len(x))
    root, moves, images = _respond(objective, x, gradient, diagonal)
    rows = np.sqrt((images * images).mean(axis=0)) / root
    if not rows.any():
        return np.zeros(len(x))
    trace = np.vdot(moves, images) / SWEEP_GRADIENTS
    # Eigenvalues of both signs cancel in the trace, and not in the Frobenius norm.
    size = math.copysign(max(abs(trace), norm(rows)), trace)
    return np.asarray(rows * root * root * (size / rows.sum()))
