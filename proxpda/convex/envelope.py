"""A convex quadratic plus a term that is known by its proximal operator alone.

With q the quadratic, B its matrix and t < 1/‖B‖, the minimiser is where the residual
R(z) = z − prox(z − t∇q(z), t) vanishes. (I − tB)·R(z)/t is the gradient of a smooth convex
function, the forward-backward envelope of Patrinos and Bemporad. Newton's method minimises that,
with the operator's Jacobian taken from differences, and needs no value of h.
"""

from typing import NamedTuple

import numpy as np

from proxpda.arrays import Array
from proxpda.convex_term import ConvexTerm
from proxpda.linalg.subproblem import EPSILON, norm

NEWTON_STEPS_MAX, BISECTIONS_MAX = 30, 25
#: So many steps without a new least residual mean that the operator's precision is reached.
PATIENCE = 3
#: A difference spans this share of the point, which suits an operator that is itself an iteration.
SPAN = 1e-5


class _Image(NamedTuple):
    z: Array
    #: The operator's argument and result.
    v: Array
    proximal: Array


def solve_with_operator(
    matrix: Array, slope: Array, centre: Array, term: ConvexTerm, cut: float
) -> tuple[Array, Array]:
    """argmin_z ⟨slope, z − centre⟩ + ½‖z − centre‖²_matrix + h(z), and a subgradient of h there.

    It stops once the residual has fallen to the share `cut`.
    """
    step, damping = _step_and_damping(matrix)

    def image(z: Array) -> _Image:
        v = z - step * (slope + matrix @ (z - centre))
        return _Image(z, v, term.prox(v, step))

    at = image(centre)
    wanted, least, idle = cut * norm(at.z - at.proximal), np.inf, 0
    for _ in range(NEWTON_STEPS_MAX):
        residual = at.z - at.proximal
        least, idle = (norm(residual), 0) if norm(residual) < 0.9 * least else (least, idle + 1)
        if idle > PATIENCE or not norm(residual) > max(wanted, 4.0 * EPSILON * norm(at.v)):
            break
        system = np.eye(len(centre)) - _jacobian(term, at.v, at.proximal, step) @ damping
        direction = -np.linalg.lstsq(system, residual)[0]
        along = damping @ direction
        if not (descent := float(along @ residual)) < 0.0:
            direction, along = -residual, -damping @ residual
            descent = float(along @ residual)
        short, long, length, start = 0.0, 1.0, 1.0, at.z
        for _ in range(BISECTIONS_MAX):
            at = image(start + length * direction)
            ascent = float(along @ (at.z - at.proximal))
            if ascent <= -0.01 * descent and (length == 1.0 or ascent >= 0.5 * descent):
                break
            short, long = (length, long) if ascent < 0.0 else (short, length)
            length = 0.5 * (short + long) if short else 0.2 * long
    return at.proximal, (at.v - at.proximal) / step


def response(matrix: Array, z: Array, subgradient: Array, term: ConvexTerm) -> Array:
    """−∂z/∂slope at a minimiser z; the inverse of `matrix` where h is linear."""
    step, damping = _step_and_damping(matrix)
    v = z + step * subgradient
    jacobian = _jacobian(term, v, term.prox(v, step), step)
    found = np.linalg.lstsq(np.eye(len(z)) - jacobian @ damping, step * jacobian)[0]
    return np.asarray(0.5 * (found + found.T))


def _step_and_damping(matrix: Array) -> tuple[float, Array]:
    """t, and I − tB."""
    step = 0.9 / float(np.abs(matrix).sum(axis=1).max())
    return step, np.eye(len(matrix)) - step * matrix


def _jacobian(term: ConvexTerm, v: Array, proximal: Array, step: float) -> Array:
    """The true one is symmetric with eigenvalues in [0, 1], so the differences are made so."""
    typical = float(np.abs(v).max()) or 1.0
    rows = []
    for k, span in enumerate(SPAN * np.maximum(np.abs(v), 1e-2 * typical)):
        moved = v.copy()
        moved[k] += span
        rows.append((term.prox(moved, step) - proximal) / (moved[k] - v[k]))
    found = np.nan_to_num(np.array(rows), posinf=0.0, neginf=0.0)
    values, vectors = np.linalg.eigh(0.5 * (found + found.T))
    return np.asarray((vectors * np.clip(values, 0.0, 1.0)) @ vectors.T)
