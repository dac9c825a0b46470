"""Which features are redundant, or nearly dependent, in the rows of all agents together."""

from collections.abc import Sequence

import numpy as np

from protocol.summary import ColumnStatistics, indicator_name
from proxmesh.data.problems.features import FeatureMap
from proxpda.arrays import Array

INTERCEPT = "(intercept)"

#: A combination of unit columns below this length is 0, but for the rounding of the arithmetic.
_ARITHMETIC_ERROR = 1e-13
#: The relative error of a cell that was computed, and then written with 15 digits or more.
_CELL_ERROR = 4e-15
#: A feature with less weight than this in a combination takes no part in it.
_WEIGHT_MIN = 1e-7


class Dependence:
    def __init__(self, feature_map: FeatureMap, statistics: Sequence[ColumnStatistics]) -> None:
        self._map = feature_map
        self._names = np.array([*feature_map.features, INTERCEPT], dtype=object)
        factors = [own.factor for own in statistics if own.factor is not None]
        #: Whether every agent's rows were seen. If not, only one-hot columns are known to add up.
        self.complete = bool(factors) and len(factors) == len(statistics)
        #: The longest combination of unit columns over the shortest that is not 0.
        self.condition = 1.0
        #: The features of that shortest combination, by weight.
        self.nearly_dependent: list[str] = []
        #: Each column is a change of the file's coefficients that changes no prediction.
        self._null = np.empty((len(self._names), 0))
        #: L, in the solver's x, where L·Lᵀ inverts the cross-products as far as they can be.
        self.inverse_root = self._null
        if self.complete:
            self._examine(np.vstack(factors))

    def _examine(self, stacked: Array) -> None:
        lengths = np.linalg.norm(stacked, axis=0)
        units = np.where(lengths > 0, lengths, 1.0)
        triangle = np.linalg.qr(stacked / units, mode="r")
        _, found, directions = np.linalg.svd(triangle)
        values = np.append(found, np.zeros(len(units) - len(found)))
        # Centring leaves a cell's error as it was, in a column that has become smaller.
        offsets = np.abs(np.multiply(self._map.shift, self._map.scale))
        errors = _CELL_ERROR * np.append(offsets, [0.0] * self._map.intercept)
        is_null = values <= _ARITHMETIC_ERROR + np.linalg.norm(directions * errors, axis=1)
        null = directions[is_null].T
        null[np.linalg.norm(null, axis=1) < _WEIGHT_MIN] = 0.0
        self._null = self._map.in_file_units(null / units[:, None])
        self.inverse_root = directions[~is_null].T / values[~is_null] / units[:, None]
        if not is_null.all():
            self.condition = float(values[0] / values[~is_null][-1])
            weights = np.abs(directions[~is_null][-1])
            order = np.argsort(-weights, kind="stable")
            self.nearly_dependent = self._names[order[weights[order] > weights.max() / 30]].tolist()

    @property
    def redundant(self) -> list[str]:
        """The features whose coefficients the rows leave open."""
        if self.complete:
            return list(self._names[:-1][self._null[:-1].any(axis=1)])
        return [name for block in self._blocks() for name in self._names[block]]

    def undetermined(self) -> list[str]:
        """`redundant`, the constant features, and the intercept if the rows leave it open too."""
        weights, intercept = self._null[:-1], self._null[-1]
        is_open = weights.any(axis=1) | np.equal(self._map.scale, 0)
        # The intercept's part is a sum, which may be 0 but for rounding.
        terms = np.abs(self._map.shift) * self._map.divisors() @ np.abs(weights)
        moves = self._map.intercept and (np.abs(intercept) > _WEIGHT_MIN * terms).any()
        return list(self._names[np.append(is_open, moves)])

    def smallest(self, raw: Array) -> Array:
        """Of the coefficients that predict as `raw` does, those with the least sum of squares.

        The last row is the intercept, and does not count.
        """
        if not np.isfinite(raw).all():
            return raw
        if raw.shape[1] > 1:  # Only the differences between classes matter.
            raw = raw - raw.mean(axis=1, keepdims=True)
        if self.complete:
            moved = np.flatnonzero(self._null[:-1].any(axis=1))
            return np.asarray(raw - self._null @ _least_squares(self._null[moved], raw[moved]))
        raw = raw.copy()
        for block in self._blocks():
            level = raw[block].mean(axis=0)
            raw[block] -= level
            raw[-1] += level
        return raw

    def _blocks(self) -> list[list[int]]:
        """The features of each one-hot column, if they add up to the intercept's."""
        if not (self._map.intercept and self._map.categories):
            return []
        places = {name: place for place, name in enumerate(self._map.features)}
        return [
            [places[indicator_name(column, level)] for level in levels]
            for column, levels in self._map.categories.items()
            if column not in self._map.reference
        ]


def _least_squares(matrix: Array, targets: Array) -> Array:
    if not matrix.size:
        return np.zeros((matrix.shape[1], targets.shape[1]))
    return np.asarray(np.linalg.lstsq(matrix, targets, rcond=1e-12)[0])
