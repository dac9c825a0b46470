"""Sends records from one agent's state into another's, as a fixed count of numbers."""

from collections.abc import Sequence

import numpy as np

from proxpda.arrays import Array
from proxpda.records import Record
from proxpda.state import State, arrays_of, as_state, without
from proxpda.stored import RECORDS


class RecordCodec:
    """The numbers are each field's rows and columns, then all entries, then zeros.

    `entries` bounds those of the fields that are not scalars.
    """

    def __init__(self, records: Sequence[type[Record]], entries: int) -> None:
        prefixes = [record.prefix for record in records]
        self._names = [prefix + key for prefix in prefixes for key in RECORDS[prefix].values()]
        self.size = 3 * len(self._names) + entries

    def packed(self, state: State) -> Array:
        """A vector has 0 columns, and a field that the state lacks has 0 rows too."""
        arrays = [arrays_of(state).get(name, np.empty(0)) for name in self._names]
        shapes = [(*array.shape, 0)[:2] for array in arrays]
        numbers = np.concatenate([np.ravel(shapes), *(array.ravel() for array in arrays)])
        return np.pad(numbers, (0, self.size - numbers.size))

    def dropped(self, state: State) -> State:
        return without(state, *self._names)

    def unpacked(self, state: State, numbers: Array) -> State:
        """`state` with these records in place of its own."""
        arrays, at = {}, 2 * len(self._names)
        shapes = numbers[:at].astype(int).reshape(-1, 2)
        for name, (rows, columns) in zip(self._names, shapes, strict=True):
            if rows:
                array = numbers[at : at + rows * max(columns, 1)].copy()
                arrays[name] = array.reshape(rows, columns) if columns else array
                at += array.size
        return self.dropped(state) | as_state(arrays)
