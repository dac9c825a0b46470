"""A table in memory, whatever file it came from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocol.summary import COLUMNS_MAX
from proxmesh.files.limits import CELLS_MAX
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.wording import quoted

Positions = NDArray[np.intp]

#: Up to this many cells, a dense matrix costs less than importing scipy.
SMALL_CELLS = 2**18
#: A larger matrix is held sparse if less than this share of it is filled.
SPARSE_SHARE = 0.25
_BLOCK_CELLS = 2**16
#: Among this few, a search is quicker than sorting the places too.
_SEARCHED_VALUES_MAX = 256


@dataclass(frozen=True, eq=False)
class Table:
    #: The file, for messages.
    origin: str
    #: From the header; without one, the positions from 0.
    names: tuple[str, ...]
    #: Rows × columns of float64, as an array or a scipy CSR array. An empty cell is NaN.
    cells: Any
    #: Each row's line in the file; in a binary file, its number from 1.
    lines: Positions
    #: For each text column, its distinct words. Its cells hold positions in this list.
    words: dict[int, tuple[str, ...]] = field(default_factory=dict)
    #: Whether the names are LIBSVM indices, with the label after them.
    indexed: bool = False
    #: What `lines` counts.
    unit: str = "line"
    #: For each column with empty cells, the spellings that were taken for no value.
    taken_as_missing: dict[str, tuple[str, ...]] = field(default_factory=dict)
    #: Rows that were left out for their empty cells.
    dropped_rows: int = 0
    #: Whether the rows are one agent's share of a larger table.
    dealt: bool = False
    #: The cells, as they were written, of the columns that were asked for by name.
    texts: dict[str, list[str]] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return len(self.lines)

    @property
    def sparse(self) -> bool:
        return not isinstance(self.cells, np.ndarray)

    def column(self, index: int) -> Array:
        return np.asarray(
            self.cells[:, [index]].toarray().ravel() if self.sparse else self.cells[:, index]
        )

    def where(self, row: int, column: int) -> str:
        return f"{self.origin}, {self.unit} {self.lines[row]}, column {quoted(self.names[column])}"

    def take(self, rows: Positions | slice) -> "Table":
        """These rows, without the words and LIBSVM indices that only other rows use.

        A slice makes no copy of a dense table, and leaves its rows unusable in this one.
        """
        cells, names, words = self.cells[rows], self.names, self.words
        if not self.sparse:
            words = {}
            for column, known in self.words.items():
                filled = ~np.isnan(codes := cells[:, column].copy())
                used, codes[filled] = distinct_values(codes[filled])
                cells[:, column] = codes
                words[column] = tuple(known[int(code)] for code in used)
        elif self.indexed:
            kept = np.union1d(cells.indices, [len(names) - 1])
            cells, names = cells[:, kept], tuple(map(names.__getitem__, kept.tolist()))
            words = {len(kept) - 1: labels for labels in words.values()}
        texts = {name: np.array(own, object)[rows].tolist() for name, own in self.texts.items()}
        lines = self.lines[rows]
        return replace(self, names=names, cells=cells, lines=lines, words=words, texts=texts)


def row_blocks(rows: int, columns: int) -> Iterator[slice]:
    """Runs of rows that stay in the processor's cache."""
    step = max(_BLOCK_CELLS // max(columns, 1), 1)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def distinct_values(values: Array) -> tuple[Array, Positions]:
    """The values in order, and each one's place among them."""
    distinct = np.unique(values)
    if len(distinct) > _SEARCHED_VALUES_MAX:
        return distinct, np.unique(values, return_inverse=True)[1]
    return distinct, np.searchsorted(distinct, values)


def require_shape(rows: int, columns: int, origin: str, sparse: bool = False) -> None:
    if columns > COLUMNS_MAX:
        raise InputError(f"{origin} has {columns:,} columns; the limit is {COLUMNS_MAX:,}")
    if rows * (1 if sparse else columns) > CELLS_MAX:
        raise InputError(
            f"{origin} would take {rows:,} × {columns:,} numbers; the limit is {CELLS_MAX:,}, "
            "so use fewer, or give each agent its own file"
        )


def better_sparse(rows: int, columns: int, filled: int) -> bool:
    return rows * columns > SMALL_CELLS and filled < SPARSE_SHARE * rows * columns


def positional_names(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(count)))


def row_numbers(count: int) -> Positions:
    return np.arange(1, count + 1)


def from_entries(shape: tuple[int, int], entries: Sequence[Any], sparse: bool) -> Any:
    """The matrix with these rows, columns and values, and zeros elsewhere."""
    rows, columns, values = entries
    if sparse:
        from scipy.sparse import csr_array

        return csr_array((values, (rows, columns)), shape=shape, dtype=np.float64)
    matrix = np.zeros(shape)
    matrix[rows, columns] = values
    return matrix
