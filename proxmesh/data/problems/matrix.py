"""An agent's rows × features, put together a block at a time so that no second copy is held."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxmesh.data.problems.features import FeatureMap
from proxmesh.data.tables.table import Positions, from_entries, require_shape, row_blocks
from proxpda.arrays import Array
from proxpda.objectives.design import Dense, Design, Features, SideBySide, is_tall

#: The rows, features and values of some cells. A cell that is not listed is 0.
Entries = tuple[Positions, Positions, Array]

#: A tall table keeps its indicators sparse if they outnumber this and a third of the rest.
_DENSE_INDICATORS_MAX = 10


@dataclass(frozen=True)
class FeatureMatrix:
    """Empty cells are filled, but nothing is standardised."""

    origin: str
    feature_map: FeatureMap
    rows: int
    #: The features that are dense columns of the table, and a new array of some of their rows.
    places: Positions
    numbers: Callable[[slice], Array]
    #: The other features, sorted by row.
    entries: Entries
    #: Whether the whole is better held sparse.
    sparse: bool

    @property
    def width(self) -> int:
        return len(self.feature_map.features)

    def block(self, span: slice) -> Array:
        """A new dense array of these rows."""
        rows, features, values = self.entries
        listed = slice(*np.searchsorted(rows, [span.start, span.stop]))
        block = np.zeros((span.stop - span.start, self.width))
        block[:, _as_index(self.places)] = self.numbers(span)
        block[rows[listed] - span.start, features[listed]] = values[listed]
        return block

    def whole(self, dense: bool = False) -> Any:
        everything = slice(0, self.rows)
        if dense or not self.sparse:
            require_shape(self.rows, self.width, self.origin)
            return self.block(everything)
        numbers = self.numbers(everything)
        rows, columns = np.nonzero(numbers)
        entries = joined_entries(
            [self.entries, (rows, self.places[columns], numbers[rows, columns])]
        )
        return from_entries((self.rows, self.width), entries, sparse=True)

    def for_solver(self) -> Features:
        """Standardised, and with the intercept's column."""
        feature_map, count = self.feature_map, len(self.places)
        indicators = self.width - count
        if is_tall(self.rows, count) and indicators > max(_DENSE_INDICATORS_MAX, count // 3):
            return self._side_by_side()
        if self.sparse:
            return Design(self.whole(), feature_map.shift, feature_map.scale, feature_map.intercept)
        require_shape(self.rows, self.width, self.origin)
        shape = self.rows, self.width + feature_map.intercept
        matrix = np.empty(shape, order="F" if is_tall(*shape) else "C")
        for span in row_blocks(*shape):
            matrix[span] = feature_map.standardized(self.block(span))
        return Dense(matrix)

    def _side_by_side(self) -> Features:
        shift, scale = np.array(self.feature_map.shift), np.array(self.feature_map.scale)
        dense = np.empty((self.rows, len(self.places)), order="F")
        for span in row_blocks(*dense.shape):
            dense[span] = (self.numbers(span) - shift[self.places]) * scale[self.places]
        others = np.delete(np.arange(self.width), self.places)
        rows, features, values = self.entries
        entries = rows, np.searchsorted(others, features), values
        listed = from_entries((self.rows, len(others)), entries, sparse=True)
        design = Design(listed, shift[others], scale[others], self.feature_map.intercept)
        return SideBySide(Dense(dense), design, self.places)

    def ranges(self, groups: Positions, count: int) -> tuple[Array, Array]:
        """Groups × features of the least and the greatest value; +∞ and −∞ for an empty group."""
        shape = count, self.width
        least, greatest = np.full(shape, np.inf), np.full(shape, -np.inf)
        rows, features, values = self.entries
        cells = groups[rows] * self.width + features
        np.minimum.at(least.ravel(), cells, values)
        np.maximum.at(greatest.ravel(), cells, values)
        listed = np.bincount(cells, minlength=least.size).reshape(shape)
        has_zero = listed < np.bincount(groups, minlength=count)[:, None]
        has_zero[:, self.places] = False
        np.minimum(least, 0.0, out=least, where=has_zero)
        np.maximum(greatest, 0.0, out=greatest, where=has_zero)
        for span in row_blocks(self.rows, len(self.places)) if self.places.size else ():
            order = np.argsort(groups[span], kind="stable")
            present, starts = np.unique(groups[span][order], return_index=True)
            numbers, own = self.numbers(span)[order], np.ix_(present, self.places)
            least[own] = np.minimum(least[own], np.minimum.reduceat(numbers, starts))
            greatest[own] = np.maximum(greatest[own], np.maximum.reduceat(numbers, starts))
        return least, greatest

    def solver_blocks(self, rows: int) -> Iterator[tuple[slice, Array]]:
        """`for_solver`, as dense blocks of this many rows."""
        for start in range(0, self.rows, rows):
            span = slice(start, min(start + rows, self.rows))
            yield span, self.feature_map.standardized(self.block(span))


def joined_entries(parts: Sequence[Entries]) -> Entries:
    """Sorted by row."""
    nothing = np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)
    rows, features, values = map(np.concatenate, zip(nothing, *parts, strict=True))
    if (rows[1:] < rows[:-1]).any():
        order = np.argsort(rows, kind="stable")
        return rows[order], features[order], values[order]
    return rows, features, values


def _as_index(places: Positions) -> slice | Positions:
    """A slice where that is the same, as it is several times quicker."""
    is_run = places.size and (np.diff(places) == 1).all()
    return slice(places[0], places[-1] + 1) if is_run else places
