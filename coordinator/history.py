"""The run's totals, a row for each round."""

import numpy as np

from proxpda.arrays import Array
from proxpda.control.plan import HISTORY_COLUMNS

WIDTH = len(HISTORY_COLUMNS)


class History:
    """Row r − 1 belongs to round r."""

    def __init__(self, rows: Array | None = None) -> None:
        self._table = np.empty((0, WIDTH)) if rows is None else rows.copy()
        self._count = len(self._table)

    @property
    def rows(self) -> Array:
        return self._table[: self._count]

    def extend(self, rows: Array) -> None:
        count = self._count + len(rows)
        if count > len(self._table):
            grown = np.empty((2 * count, WIDTH))
            grown[: self._count] = self.rows
            self._table = grown
        self._table[self._count : count] = rows
        self._count = count

    def rewind(self, round_: int) -> None:
        self._count = round_
