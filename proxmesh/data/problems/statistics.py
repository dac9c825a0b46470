"""What an agent measures of its features, so that unfit columns can be named."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from protocol.summary import ColumnStatistics, Pooled
from proxmesh.data.problems.features import FeatureMap
from proxmesh.data.problems.shard import Shard
from proxmesh.runfile.problem import Supervised
from proxpda.arrays import Array

#: The factor of more features costs more than the fit itself.
FACTOR_FEATURES_MAX = 200
#: From the factor of fewer rows, the rows themselves could be read.
FACTOR_ROWS_MIN = 3
#: The most features × classes whose ranges are compared.
RANGES_MAX = 2**17
_BLOCK_ROWS = 4096


def measure(shard: Shard, problem: Supervised, pooled: Pooled) -> ColumnStatistics | None:
    count = len(pooled.features)
    needs_factor = problem.penalty.is_zero and count <= FACTOR_FEATURES_MAX
    needs_ranges = problem.classifies and count * problem.outputs(pooled) <= RANGES_MAX
    if not problem.diagnose or (problem.standardize and not needs_factor and not needs_ranges):
        return None
    feature_map = FeatureMap.of(problem, pooled)
    rows = shard.features(feature_map)
    needs_factor &= rows.shape[0] >= FACTOR_ROWS_MIN
    return ColumnStatistics(
        magnitudes=None if problem.standardize else _magnitudes(rows),
        factor=factor_of(rows, feature_map) if needs_factor else None,
        gaps=_gaps(rows, shard.targets(feature_map), feature_map) if needs_ranges else None,
    )


def _range(rows: Any) -> tuple[Array, Array]:
    """Each column's least and greatest value; +∞ and −∞ if there are no rows."""
    if not rows.shape[0]:
        return np.full(rows.shape[1], np.inf), np.full(rows.shape[1], -np.inf)
    if isinstance(rows, np.ndarray):
        return rows.min(axis=0), rows.max(axis=0)
    return rows.min(axis=0).toarray().ravel(), rows.max(axis=0).toarray().ravel()


def _magnitudes(rows: Any) -> Array:
    """Each column's largest size, rounded up to a power of two so that it is no cell's value."""
    sizes = np.abs(_range(rows)).max(axis=0)
    return np.where(sizes > 0, np.ldexp(1.0, np.frexp(sizes)[1]), 0.0)


def factor_of(rows: Any, feature_map: FeatureMap, weights: Array | None = None) -> Array:
    """The triangle R with RᵀR = Fᵀ·diag(weights)·F.

    That product itself would lose half the digits that tell dependence.
    """
    factor = np.empty((0, rows.shape[1] + feature_map.intercept))
    for span, block in solver_blocks(rows, feature_map):
        if weights is not None:
            block *= np.sqrt(weights[span, None])
        factor = np.asarray(np.linalg.qr(np.vstack([factor, block]), mode="r"))
    return factor


def solver_blocks(rows: Any, feature_map: FeatureMap) -> Iterator[tuple[slice, Array]]:
    """The solver's features F, a few rows at a time."""
    for start in range(0, rows.shape[0], _BLOCK_ROWS):
        block = rows[span := slice(start, start + _BLOCK_ROWS)]
        dense = block.copy() if isinstance(block, np.ndarray) else block.toarray()
        yield span, feature_map.standardized(dense)


def _gaps(rows: Any, targets: Array, feature_map: FeatureMap) -> Array:
    """See `ColumnStatistics.gaps`."""
    classes = [1.0] if feature_map.positive else range(len(feature_map.classes))
    ranges = {float(own): _range(rows[np.flatnonzero(targets == own)]) for own in set(targets)}
    nothing = _range(rows[:0])
    gaps = np.empty((len(classes), 2, 2, rows.shape[1]))
    for place, own in enumerate(classes):
        least, greatest = ranges.get(own, nothing)
        others = np.array([nothing, *(ends for other, ends in ranges.items() if other != own)])
        gaps[place] = (others[:, 1].max(axis=0), least), (greatest, others[:, 0].min(axis=0))
    # Where the two sides overlap, no more is told than that.
    overlap = gaps[:, :, 0] > gaps[:, :, 1]
    gaps[:, :, 0][overlap], gaps[:, :, 1][overlap] = np.inf, -np.inf
    return gaps
