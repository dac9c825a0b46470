"""What an agent measures of its features, so that unfit columns can be named."""

import numpy as np

from protocol.summary import ColumnStatistics, Pooled
from proxmesh.data.problems.features import FeatureMap
from proxmesh.data.problems.matrix import FeatureMatrix
from proxmesh.data.problems.shard import Shard
from proxmesh.runfile.problem import Supervised
from proxpda.arrays import Array

#: The factor of more features costs more than the fit itself.
FACTOR_FEATURES_MAX = 200
#: From the factor of fewer rows, the rows themselves could be read.
FACTOR_ROWS_MIN = 3
#: The most features × classes whose ranges are compared.
RANGES_MAX = 2**17
BLOCK_ROWS = 4096


def measure(shard: Shard, problem: Supervised, pooled: Pooled) -> ColumnStatistics | None:
    count = len(pooled.features)
    needs_factor = problem.penalty.is_zero and count <= FACTOR_FEATURES_MAX
    needs_ranges = problem.classifies and count * problem.outputs(pooled) <= RANGES_MAX
    if not problem.diagnose or (problem.standardize and not needs_factor and not needs_ranges):
        return None
    feature_map = FeatureMap.of(problem, pooled)
    matrix = shard.matrix(feature_map)
    needs_factor &= matrix.rows >= FACTOR_ROWS_MIN
    # Of a label with two sides, the positive one is group 0.
    groups, count = np.zeros(matrix.rows, np.intp), 1
    if needs_ranges:
        targets, two_sided = shard.targets(feature_map), bool(feature_map.positive)
        groups = (targets < 0 if two_sided else targets).astype(np.intp)
        count = 2 if two_sided else len(feature_map.classes)
    ranges = matrix.ranges(groups, count) if needs_ranges or not problem.standardize else None
    return ColumnStatistics(
        magnitudes=_magnitudes(*ranges) if ranges and not problem.standardize else None,
        factor=factor_of(matrix) if needs_factor else None,
        gaps=_gaps(*ranges, problem.outputs(pooled)) if ranges and needs_ranges else None,
    )


def _magnitudes(least: Array, greatest: Array) -> Array:
    """Each column's largest size, rounded up to a power of two so that it is no cell's value."""
    sizes = np.maximum(-least, greatest).max(axis=0)
    return np.where(sizes > 0, np.ldexp(1.0, np.frexp(sizes)[1]), 0.0)


def factor_of(matrix: FeatureMatrix, weights: Array | None = None) -> Array:
    """The triangle R with RᵀR = Fᵀ·diag(weights)·F.

    That product itself would lose half the digits that tell dependence.
    """
    factor = np.empty((0, matrix.width + matrix.feature_map.intercept))
    for span, block in matrix.solver_blocks(BLOCK_ROWS):
        if weights is not None:
            block *= np.sqrt(weights[span, None])
        factor = np.asarray(np.linalg.qr(np.vstack([factor, block]), mode="r"))
    return factor


def _gaps(least: Array, greatest: Array, classes: int) -> Array:
    """See `ColumnStatistics.gaps`. The first `classes` groups are each set against all others."""
    gaps = np.empty((classes, 2, 2, least.shape[1]))
    for own in range(classes):
        gaps[own, 0] = np.delete(greatest, own, axis=0).max(axis=0), least[own]
        gaps[own, 1] = greatest[own], np.delete(least, own, axis=0).min(axis=0)
    # Where the two sides overlap, no more is told than that.
    overlap = gaps[:, :, 0] > gaps[:, :, 1]
    gaps[:, :, 0][overlap], gaps[:, :, 1][overlap] = np.inf, -np.inf
    return gaps
