"""Finds faces: the one that steepest descent keeps to, and the one nearest to a point."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from proxpda.arrays import Array
from proxpda.linalg.subproblem import norm
from proxpda.minimizer.face import Face
from proxpda.minimizer.polyhedron import ACTIVE_SHARE, Polyhedron

#: Keeps opposite constraints from cancelling each other with huge multipliers.
RIDGE = 1e-7
#: A constraint is implied by the equalities if they leave less than this share of its normal.
IMPLIED = 1e-11
#: How often the variables at zero may change sides, and how often a projection may be repeated.
FLIPS_MAX, PROJECTIONS_MAX = 20, 30
#: A point is feasible if no row misses by more than this share of its terms.
FEASIBLE_SHARE = 10.0 * ACTIVE_SHARE


class Balance(NamedTuple):
    """The multipliers that offset the most of a gradient, each with the sign that it may have."""

    #: The constraints that push back.
    face: Face
    multipliers: Array
    #: Whether x lies on any other.
    leaves: bool


class _Sides(NamedTuple):
    """One-sided constraints. Each is a row, or a variable, and 1 for an upper limit or −1."""

    #: A variable's place counts on from the last row.
    places: NDArray[np.intp]
    directions: Array

    @classmethod
    def of(cls, lower: Array, upper: Array) -> "_Sides":
        """From two masks over the rows and the variables."""
        places = np.concatenate([np.flatnonzero(lower), np.flatnonzero(upper)])
        return cls(places, np.repeat([-1.0, 1.0], [lower.sum(), upper.sum()]))

    def normals(self, base: Face) -> tuple[Array, Array]:
        """Outward unit normals along the face, and their lengths before; ∞ where none is left."""
        rows = len(base.rows)
        is_row = self.places < rows
        whole = np.zeros((len(self.places), len(base.scale)))
        whole[is_row] = base.polyhedron.dense[self.places[is_row]]
        whole[np.flatnonzero(~is_row), self.places[~is_row] - rows] = 1.0
        whole *= self.directions[:, None] * ~base.fixed / base.scale
        along = base.tangential(whole)
        lengths = np.linalg.norm(along, axis=1)
        lengths[lengths <= IMPLIED * np.linalg.norm(whole, axis=1)] = np.inf
        return along / lengths[:, None], lengths

    def spread(self, amounts: Array, base: Face) -> list[Array]:
        """Signed amounts, for the rows and for the variables."""
        total = np.zeros(len(base.rows) + len(base.scale))
        np.add.at(total, self.places, amounts * self.directions)
        return np.split(total, [len(base.rows)])


def balance(
    polyhedron: Polyhedron, x: Array, gradient: Array, scale: Array, length: Array
) -> Balance:
    """Project the steepest descent on the directions that are feasible at x.

    That is a nonnegative least-squares problem once each weighted variable at zero has a side.
    A variable changes sides if it is pushed harder than the two slopes of the ℓ1 norm differ.
    """
    base, (at_low, at_high) = _base(polyhedron, scale), polyhedron.active(x, length)
    left, right = polyhedron.term.slopes(x)
    kinks, undecided = left < right, (x == 0.0) & np.isfinite([left, right]).all(axis=0)
    signs = np.where(x != 0.0, np.sign(x), np.where(x >= polyhedron.term.upper, -1.0, 1.0))
    signs[undecided & (gradient > 0.0)] = -1.0
    for _ in range(FLIPS_MAX):
        base = replace(base, signs=signs)
        slope, (lower, upper) = gradient + signs * polyhedron.term.l1, base.box
        sides = _Sides.of(
            np.concatenate([at_low & ~base.rows, (x <= lower) & ~base.fixed]),
            np.concatenate([at_high & ~base.rows, (x >= upper) & ~base.fixed]),
        )
        if (at_low | at_high).any():
            normals, lengths = sides.normals(base)
            amounts = _nonnegative_fit(normals.T, -base.tangential(slope / scale), RIDGE) / lengths
            multipliers, pushes = sides.spread(amounts, base)
        else:
            multipliers, pushes = np.zeros(len(at_low)), np.zeros_like(x)
            held = ((x <= lower) & (slope > 0.0)) | ((x >= upper) & (slope < 0.0))
            pushes[held] = -slope[held]
        flips = undecided & (np.abs(pushes) > 2.0 * (1.0 + 1e-9) * polyhedron.term.l1)
        if not flips.any():
            break
        signs = np.where(flips, -signs, signs)
    face = replace(base, rows=base.rows | (multipliers != 0.0), fixed=base.fixed | (pushes != 0.0))
    multipliers = multipliers + base.multipliers(slope + pushes + multipliers @ polyhedron.dense)
    multipliers += face.multipliers(slope + multipliers @ polyhedron.dense)
    signed = np.clip(multipliers, np.where(at_low, -np.inf, 0.0), np.where(at_high, np.inf, 0.0))
    leaves = (kinks & ~face.fixed).any() or ((at_low | at_high) & ~face.rows).any()
    return Balance(face, signed, bool(leaves))


def is_feasible(polyhedron: Polyhedron, x: Array, length: Array) -> bool:
    sizes = polyhedron.row_sizes(np.maximum(np.abs(x), length))
    return bool((np.abs(polyhedron.excess(x)) <= FEASIBLE_SHARE * sizes).all())


def project(polyhedron: Polyhedron, x: Array, scale: Array) -> Array | None:
    """The feasible point nearest to x, or None if rounding error hides it.

    Lawson and Hanson's least-distance method finds its face. It is given only the constraints
    that have been found violated, since there may be thousands of others.
    """
    base = _base(polyhedron, scale)
    limits = np.array(
        [[*polyhedron.low, *polyhedron.term.lower], [*polyhedron.high, *polyhedron.term.upper]]
    )
    inequalities, known = ~np.concatenate([base.rows, base.fixed]), np.zeros(limits.shape, bool)
    point = origin = base.moved_to(x, polyhedron.low)
    for _ in range(PROJECTIONS_MAX):
        length = np.maximum(np.abs(x), np.abs(point))
        if is_feasible(polyhedron, clipped := polyhedron.term.clip(point), 0.1 * length):
            return clipped
        values = np.concatenate([polyhedron.dense @ point, point])
        violated = np.array([values < limits[0], values > limits[1]]) & inequalities
        if not (violated & ~known).any():
            origin = point
        known |= violated
        sides = _Sides.of(*known)
        normals, lengths = sides.normals(base)
        values = np.concatenate([polyhedron.dense @ origin, origin])
        levels = limits[(sides.directions > 0.0).astype(int), sides.places]
        # Without this margin, constraints that leave no room between them could seem to cross.
        sizes = np.maximum(np.abs(origin), length)
        margins = 0.1 * ACTIVE_SHARE * np.concatenate([polyhedron.row_sizes(sizes), sizes])
        gaps = (
            sides.directions * (values[sides.places] - levels) - margins[sides.places]
        ) / lengths
        if not gaps.max(initial=0.0) > 0.0:
            return None
        columns = np.vstack([normals.T, gaps / gaps.max()])
        amounts = _nonnegative_fit(columns, np.append(np.zeros_like(x), 1.0), 0.0)
        rows, pushes = sides.spread(amounts, base)
        face = replace(base, rows=base.rows | (rows != 0.0), fixed=base.fixed | (pushes != 0.0))
        held = np.where(pushes > 0.0, polyhedron.term.upper, polyhedron.term.lower)
        targets = np.where(rows > 0.0, polyhedron.high, polyhedron.low)
        point = face.moved_to(np.where(pushes != 0.0, held, origin), targets)
    return None


def _base(polyhedron: Polyhedron, scale: Array) -> Face:
    """The face that every feasible point lies on."""
    pinned = polyhedron.term.lower == polyhedron.term.upper
    return Face(polyhedron, scale, polyhedron.equalities, pinned, np.ones_like(scale))


def _nonnegative_fit(columns: Array, target: Array, ridge: float) -> Array:
    """argmin ‖columns·y − target‖² + ‖ridge·y‖² over y ≥ 0; zeros if the solver fails."""
    count, size = columns.shape[1], norm(target)
    if not (count and 0.0 < size < np.inf and np.isfinite(columns).all()):
        return np.zeros(count)
    if ridge:
        columns, target = np.vstack([columns, ridge * np.eye(count)]), np.pad(target, (0, count))
    try:
        return np.asarray(size * optimize.nnls(columns, target / size, maxiter=30 * count)[0])
    except (RuntimeError, np.linalg.LinAlgError):
        return np.zeros(count)
