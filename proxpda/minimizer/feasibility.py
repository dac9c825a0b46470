"""Whether any x meets the constraints."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import linalg

from proxpda.arrays import Array
from proxpda.minimizer.constraint import Constraint
from proxpda.minimizer.matrices import as_dense, fits_dense
from proxpda.minimizer.polyhedron import ACTIVE_SHARE, Polyhedron

#: A row may miss by the first share of its terms as measured from x0, where they are smaller
#: that way, and by the second share in any case. Data is often rounded to about ten digits.
MISS_SHARE, ROUNDING_SHARE = 1e-9, 1e-11
REFINEMENTS = 3
#: A linear program that leaves this share of the violation has proved that it must stay.
STUCK_SHARE = 1e-3
SIMPLEX_STEPS_MAX = 200_000


class Conflict(NamedTuple):
    """A point that comes near to meeting constraints which no point meets."""

    x: Array
    #: The row that it misses most.
    row: int
    least_squares: bool


def settle_equalities(polyhedron: Polyhedron, start: Array) -> Polyhedron | Conflict:
    """The polyhedron, with equalities that differ only by rounding made to agree."""
    chosen = np.flatnonzero(polyhedron.equalities)
    if not polyhedron.excess(start)[chosen].any():
        return polyhedron
    rows, columns = polyhedron.scales
    scaled = Constraint(polyhedron.equilibrated[chosen], (polyhedron.low / rows)[chosen])
    if (solution := scaled.least_squares(start * columns)) is None:
        return polyhedron
    x = solution / columns
    excess = polyhedron.excess(x) * polyhedron.equalities
    if (np.abs(excess) > _allowed(polyhedron, x, start)).any():
        x = _least_squares(polyhedron.matrix[chosen], polyhedron.low[chosen], columns)
        inside = polyhedron.term.clip(x)
        return Conflict(inside, int(np.abs(excess / rows).argmax()), np.array_equal(inside, x))
    noticeable = np.abs(excess) > 0.1 * ACTIVE_SHARE * polyhedron.row_sizes(np.abs(x))
    shift = excess if noticeable.any() else 0.0
    return replace(polyhedron, low=polyhedron.low + shift, high=polyhedron.high + shift)


def find_conflict(polyhedron: Polyhedron, start: Array) -> Conflict | None:
    """None if a point within the bounds meets all rows, or if that can't be settled.

    Each linear program minimises the sum of the violations, in units of the largest one left.
    The solver's fixed tolerances therefore mean the same for every problem.
    """
    x, (rows, columns) = start, polyhedron.scales
    for _ in range(REFINEMENTS):
        excess = np.abs(polyhedron.excess(x))
        if (excess <= _allowed(polyhedron, x, start)).all():
            return None
        unit = (excess / rows).max()
        if (move := _least_violation(polyhedron, x, unit)) is None:
            return None
        x = polyhedron.term.clip(x + unit * move / columns)
        excess = np.abs(polyhedron.excess(x))
        if (excess > np.maximum(_allowed(polyhedron, x, start), STUCK_SHARE * unit * rows)).any():
            return Conflict(x, int((excess / rows).argmax()), least_squares=False)
    return None


def _allowed(polyhedron: Polyhedron, x: Array, start: Array) -> Array:
    travel = np.abs(x - start)
    sizes = polyhedron.row_sizes(np.maximum(np.abs(x), travel))
    nearer = np.minimum(polyhedron.row_sizes(np.abs(x)), polyhedron.row_sizes(travel))
    return np.asarray(MISS_SHARE * nearer + ROUNDING_SHARE * sizes)


def _least_squares(matrix: Any, target: Array, columns: Array) -> Array:
    """The shortest x with the least ‖Ax − b‖, unless only scaled columns can find that least."""
    plain = _solve(matrix, target)
    scaled = _solve(matrix @ sparse.diags_array(1.0 / columns), target) / columns
    misses = [np.linalg.norm(matrix @ x - target) for x in (plain, scaled)]
    return scaled if misses[1] < (1.0 - STUCK_SHARE) * misses[0] else plain


def _solve(matrix: Any, target: Array) -> Array:
    if fits_dense(matrix):
        return np.asarray(np.linalg.lstsq(as_dense(matrix), target)[0])
    return np.asarray(linalg.lsqr(matrix, target, atol=1e-14, btol=1e-14, conlim=0.0)[0])


def _least_violation(polyhedron: Polyhedron, x: Array, unit: float) -> Array | None:
    """The move y that solves min Σs with low − s ≤ A(x + y) ≤ high + s, all equilibrated."""
    (rows, columns), values = polyhedron.scales, polyhedron.matrix @ x
    matrix, slack = sparse.csr_array(polyhedron.equilibrated), -sparse.eye_array(len(rows))
    both = sparse.block_array([[matrix, slack], [-matrix, slack]], format="csr")
    room = np.ravel([polyhedron.high - values, values - polyhedron.low] / (unit * rows))
    limits = np.transpose([polyhedron.term.lower, polyhedron.term.upper]) - x[:, None]
    limits *= columns[:, None] / unit
    tolerances = {f"{kind}_feasibility_tolerance": 1e-9 for kind in ("primal", "dual")}
    found = optimize.linprog(
        np.concatenate([np.zeros(len(x)), np.ones(len(rows))]),
        both[np.flatnonzero(np.isfinite(room))],
        room[np.isfinite(room)],
        bounds=np.vstack([limits, np.tile([0.0, np.inf], (len(rows), 1))]),
        options={"maxiter": SIMPLEX_STEPS_MAX, **tolerances},
    )
    return np.asarray(found.x[: len(x)]) if found.success else None
