"""What one agent measures of its own objective for a check: curvature and rounding error."""

from functools import cache

import numpy as np

from proxpda.arrays import Array
from proxpda.differences import Spans, differenced_hessian, gradient_near
from proxpda.objective import Objective
from proxpda.steps.base import State
from proxpda.steps.curvature import has_exact_diagonal, hessian_diagonal
from proxpda.steps.metric import usable

#: A check uses the dense Hessian up to these dimensions, if it is given and if it is differenced.
GIVEN_DIM_MAX, DIFFERENCED_DIM_MAX = 1000, 400
#: The rows of `Model.terms` and `Model.noise`.
SAMPLES = 4
#: Rounding error is sought within these shares of the distance come, and of x. They are long
#: enough to show single precision.
NOISE_TRAVEL, NOISE_LENGTH = 1e-5, 1e-6
#: It is sought over no fewer units in the last place than this.
NOISE_ULPS = 37.3

#: Uneven places on a line through x, so that no rounding repeats from one to the next.
_PLACES = np.array([0.0, -1.0, -0.73, -0.41, -0.17, 0.23, 0.53, 0.79, 0.97])


def affords_dense(objective: Objective) -> bool:
    return objective.dim <= (GIVEN_DIM_MAX if objective.has_hessian else DIFFERENCED_DIM_MAX)


def measure_hessian(
    objective: Objective, x: Array, gradient: Array, state: State, *, dense: bool
) -> tuple[Array, float, State]:
    """The Hessian or its diagonal, its relative error, and the state with the spans found."""
    if not np.isfinite(gradient).all():
        return np.zeros((len(x), len(x)) if dense else len(x)), 0.0, state
    if objective.has_hessian and dense:
        return usable(objective.hessian(x)), 0.0, state
    if objective.has_hessian or not affords_dense(objective):
        diagonal = usable(hessian_diagonal(objective, x, gradient, None))
        if not has_exact_diagonal(objective):
            diagonal = np.minimum(np.abs(diagonal), _diagonal_bound(objective, x, gradient))
        return diagonal, 0.0, state
    found = differenced_hessian(objective, x, gradient, Spans.read(state).spans)
    hessian = found.hessian if dense else np.diagonal(found.hessian).copy()
    return hessian, found.error, Spans(found.spans).written(state)


def _diagonal_bound(objective: Objective, x: Array, gradient: Array) -> Array:
    """About ‖row k of H·diag(l)‖ / l_k, where l is the length of each variable.

    An estimated diagonal can be far too large in a variable of small units, and would then excuse
    that variable's gradient. This bound holds in any units.
    """
    moves = NOISE_LENGTH * np.maximum(np.abs(x), np.abs(x - objective.start))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (SAMPLES, len(x)))
    images = usable(np.array([gradient_near(objective, x + moves * s) - gradient for s in signs]))
    sizes = np.sqrt((images * images).mean(axis=0))
    return np.asarray(np.divide(sizes, moves, out=np.full_like(x, np.inf), where=moves > 0.0))


def measure_noise(
    objective: Objective, x: Array, gradient: Array, travel: Array, step: Array
) -> Array:
    """`SAMPLES` draws of the gradient's rounding error, over a distance as long as `step`.

    They are what a polynomial of degree 4 leaves of the gradient at nine points on a line, as in
    Moré and Wild's estimate of computational noise. A smooth gradient leaves next to nothing.
    """
    longest = np.maximum(NOISE_TRAVEL * travel, NOISE_LENGTH * np.abs(x))
    reach = np.maximum(np.minimum(2.0 * np.abs(step), longest), NOISE_ULPS * np.spacing(np.abs(x)))
    line = reach * np.random.default_rng(0).choice([-1.0, -0.7, 0.7, 1.0], len(x))
    noise = np.zeros((SAMPLES, len(x)))
    for place, weights in zip(_PLACES[1:], _residual_weights()[1:], strict=True):
        noise += weights[:, None] * (gradient_near(objective, x + place * line) - gradient)
    return usable(noise)


@cache
def _residual_weights() -> Array:
    """Orthonormal columns that take every polynomial of degree 4 on `_PLACES` to zero."""
    axes = np.linalg.qr(np.vander(_PLACES, len(_PLACES) - SAMPLES), mode="complete")[0]
    # The last digits depend on the machine's BLAS; the rounding is far below what is measured.
    return np.asarray(axes[:, -SAMPLES:].round(12))
