"""A convex quadratic with bounds and an ℓ1 norm, minimised exactly by an active-set method."""

import numpy as np

from proxpda.arrays import Array
from proxpda.convex_term import ConvexTerm, Mask

#: A variable stays on its kink unless its slope exceeds this share of the terms that make it up.
RELEASE_SHARE = 1e-15
#: A step that crosses kinks is clipped to them, and halved at most this often.
HALVINGS_MAX = 6
#: Added to a scaled matrix's diagonal, which makes a singular one definite.
RIDGE = 1e-13


def solve_separable(matrix: Array, slope: Array, centre: Array, term: ConvexTerm) -> Array:
    """argmin_z ⟨slope, z − centre⟩ + ½‖z − centre‖²_matrix + h(z), for a definite matrix.

    Each turn takes Newton's step in the variables that are off their kinks. Others leave theirs
    only once that step has gone its full length, so no set of free variables comes twice.
    """
    z, may_release = term.clip(centre), True
    sizes = np.abs(matrix)
    for turn in range(20 + 5 * len(z)):
        offset = z - centre
        gradient = slope + matrix @ offset
        least, largest = term.slopes(z)
        pull = gradient + np.minimum(np.maximum(-gradient, least), largest)
        free = least == largest
        released = np.zeros_like(free)
        if may_release:
            noise = RELEASE_SHARE * (np.abs(slope) + sizes @ np.abs(offset))
            released = ~free & (np.abs(pull) > noise)
        direction = _newton_direction(matrix, pull, free, released)
        if may_release and turn and not direction[released].any():
            break
        following, may_release = _advance(matrix, gradient, z, direction, term)
        if not np.isfinite(following).all():
            return following
        z = following
    return z


def convexified(hessian: Array, scale: Array, free: Mask, floor: float = RIDGE) -> Array:
    """A definite stand-in for a Hessian, changed as little as can be among the `free` variables.

    Negative eigenvalues change their sign, after division by `scale` on both sides. That is done
    in the free block first, so curvature that a bound blocks doesn't slow Newton's steps.
    """
    scaled = hessian / scale / scale[:, None]
    ridge = floor * np.eye(len(scale))
    try:
        np.linalg.cholesky(scaled + ridge)
        scaled = scaled + ridge
    except np.linalg.LinAlgError:
        inner, outer = np.ix_(free, free), np.ix_(~free, ~free)
        scaled[inner] = _absolute(scaled[inner], floor)
        across = scaled[np.ix_(free, ~free)]
        implied = across.T @ np.linalg.solve(scaled[inner], across)
        scaled[outer] = implied + _absolute(scaled[outer] - implied, floor)
    return np.asarray(scaled * scale * scale[:, None])


def solve_scaled(matrix: Array, right: Array) -> Array:
    """matrix⁻¹·right for a semidefinite matrix, whatever the units of its rows."""
    root = np.sqrt(np.abs(np.diagonal(matrix)))
    root[root == 0.0] = 1.0
    scaled, rows = matrix / root / root[:, None], root.reshape((-1,) + (1,) * (right.ndim - 1))
    try:
        return np.asarray(np.linalg.solve(scaled, right / rows) / rows)
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.solve(scaled + RIDGE * np.eye(len(root)), right / rows) / rows)


def _absolute(matrix: Array, floor: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    least = floor * max(np.abs(values).max(initial=0.0), 1.0)
    return np.asarray((vectors * np.maximum(np.abs(values), least)) @ vectors.T)


def _newton_direction(matrix: Array, pull: Array, free: Mask, released: Mask) -> Array:
    """A released variable that would move to the wrong side of its kink stays on it."""
    while True:
        direction, moving = np.zeros_like(pull), np.flatnonzero(free | released)
        if len(moving):
            direction[moving] = -solve_scaled(matrix[moving][:, moving], pull[moving])
        wrong = released & (direction * pull > 0.0)
        if not wrong.any():
            return direction
        released = released & ~wrong


def _advance(
    matrix: Array, gradient: Array, z: Array, direction: Array, term: ConvexTerm
) -> tuple[Array, bool]:
    """A lower point that is across no kink from z, and whether it is z + direction."""
    side = np.where(z == 0.0, direction, z)
    weighted = term.l1 > 0.0
    lower = np.where(weighted & (side > 0.0), np.maximum(term.lower, 0.0), term.lower)
    upper = np.where(weighted & (side < 0.0), np.minimum(term.upper, 0.0), term.upper)
    whole = z + direction
    crossing = (whole < lower) | (whole > upper)
    if not crossing.any():
        return whole, True
    kinks = np.where(direction < 0.0, lower, upper)
    lengths = np.where(crossing, (kinks - z) / np.where(crossing, direction, 1.0), np.inf)
    first, pull = int(lengths.argmin()), gradient + np.sign(side) * term.l1

    def rise(point: Array) -> float:
        return float((point - z) @ (pull + 0.5 * matrix @ (point - z)))

    nearest = np.minimum(np.maximum(z + lengths[first] * direction, lower), upper)
    nearest[first] = kinks[first]
    for length in 0.5 ** np.arange(HALVINGS_MAX):
        if length <= lengths[first]:
            break
        clipped = np.minimum(np.maximum(z + length * direction, lower), upper)
        if rise(clipped) < rise(nearest):
            return clipped, False
    return nearest, False
