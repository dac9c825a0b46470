"""The largest eigenvalue of a matrix known only by its products."""

from collections.abc import Callable

import numpy as np

from proxpda.arrays import Array

LANCZOS_STEPS_MAX = 80


def largest_eigenvalue(
    times: Callable[[Array], Array], size: int, steps: int = LANCZOS_STEPS_MAX
) -> float:
    """λ_max of a positive semidefinite operator, by Lanczos from a fixed start.

    The Ritz value's error bound is added, so that an unfinished iteration errs upward.
    """
    if size == 0:
        return 0.0
    vector = np.random.default_rng(0).standard_normal(size)
    vector /= np.linalg.norm(vector)
    previous, length = np.zeros(size), 0.0
    tridiagonal = np.zeros((steps + 1, steps + 1))
    for step in range(steps):
        image = times(vector) - length * previous
        tridiagonal[step, step] = vector @ image
        image -= tridiagonal[step, step] * vector
        length = float(np.linalg.norm(image))
        if not np.isfinite(length):
            return np.inf
        values, vectors = np.linalg.eigh(tridiagonal[: step + 1, : step + 1])
        error = length * abs(vectors[-1, -1])
        if error <= 1e-10 * abs(values[-1]):
            break
        tridiagonal[step + 1, step] = length
        previous, vector = vector, image / length
    return float(values[-1] + error)
