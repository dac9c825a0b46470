"""Holds the rows of a text table while it is read: plain numbers as such, and the rest as text."""

from collections.abc import Sequence

import numpy as np

from proxmesh.data.tables.bulk import Dialect, Part
from proxmesh.data.tables.cells import SEPARATOR, PartlyRead, plain_numbers
from proxmesh.data.tables.table import Positions, require_shape
from proxpda.arrays import Array


class ColumnStore:
    def __init__(self, origin: str, span: int) -> None:
        self.origin, self.span = origin, span
        self.rows = 0
        self._dialect: Dialect | None = None
        #: The table's cells to be, and the place there of each column that is kept.
        self._cells: Array = np.empty((0, 0))
        self._places: dict[int, int] = {}
        self._lines: list[Positions] = []
        self._texts: list[list[str]] = [[] for _ in range(span)]
        #: For each column, the first row and the end of each of its texts.
        self._text_rows: list[list[tuple[int, int]]] = [[] for _ in range(span)]
        #: For each column with numbers in `_cells`, the spellings that were taken for no value.
        self._missing: dict[int, set[str]] = {}

    def follow(self, dialect: Dialect, kept: Sequence[int]) -> None:
        """From now on, keep plain numbers as numbers."""
        self._dialect, self._cells = dialect, np.empty((0, len(kept)))
        self._places = {column: place for place, column in enumerate(kept)}

    def add(self, lines: Positions, parts: Sequence[Part]) -> None:
        start, self.rows = self.rows, self.rows + len(lines)
        require_shape(self.rows, self.span, self.origin)
        self._lines.append(lines)
        if self.rows > len(self._cells):
            self._resize(self.rows + self.rows // 16)
        for column, part in enumerate(parts):
            if isinstance(part, str) and self._dialect and column in self._dialect.numeric:
                part = plain_numbers(part, self._dialect.mark, self._dialect.missing_values) or part
            if isinstance(part, str):
                self._texts[column].append(part)
                self._text_rows[column].append((start, self.rows))
            else:
                self._cells[start : self.rows, self._places[column]] = part.values
                self._missing.setdefault(column, set()).update(part.missing)

    def _resize(self, rows: int) -> None:
        # In place: the system moves a large array's pages, and needs no room for a copy.
        self._cells.resize((rows, len(self._places)), refcheck=False)

    def text(self, column: int) -> str:
        """The column's cells that are held as text."""
        texts = self._texts[column]
        texts[:] = [SEPARATOR.join(texts)]
        return texts[0]

    def finish(self) -> tuple[Positions, list[str | PartlyRead], Array]:
        """The rows' lines, their columns, and the array that holds the numbers read so far."""
        self._resize(self.rows)
        columns: list[str | PartlyRead] = []
        for column in range(self.span):
            if self._dialect is None or column not in self._missing:
                columns.append(self.text(column))
                continue
            ranges = [np.arange(*ends) for ends in self._text_rows[column]]
            rows = np.concatenate([np.empty(0, np.intp), *ranges])
            values, missing = self._cells[:, self._places[column]], self._missing[column]
            columns.append(PartlyRead(values, missing, self._dialect.mark, self.text(column), rows))
        return np.concatenate(self._lines), columns, self._cells
