"""Tables that a Python program holds: DataFrames and arrays. No DataFrame library is imported."""

import math
import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from proxmesh.data.tables.cells import SEPARATOR
from proxmesh.data.tables.columns import assemble, code_columns
from proxmesh.data.tables.extras import typed_cells
from proxmesh.data.tables.table import Table, row_numbers
from proxpda.arrays import Array
from proxpda.errors import InputError

if TYPE_CHECKING:
    from proxmesh.runfile.problem import Reading


def frame_names(frame: Any) -> list[Any]:
    """A pandas index is no column."""
    return list(frame.column_names if hasattr(type(frame), "column_names") else frame.columns)


def read_frame(frame: Any, origin: str, options: "Reading") -> Table:
    names = frame_names(frame)
    if hasattr(frame, "iloc"):  # Its names may repeat.
        columns = [frame.iloc[:, place] for place in range(len(names))]
    else:
        columns = [frame[name] for name in names]
    return from_columns(list(map(str, names)), columns, origin, options)


def from_columns(
    names: Sequence[str], columns: Sequence[Any], origin: str, options: "Reading"
) -> Table:
    if not columns:
        raise InputError(f"{origin} has no columns")
    codes = code_columns(names, options)
    cells = [_cells(column, place in codes, options) for place, column in enumerate(columns)]
    if not (rows := len(columns[0])):
        raise InputError(f"{origin} has no rows")
    plain = options.model_copy(update={"decimal": options.decimal or "."})
    return assemble(origin, names, cells, row_numbers(rows), "row", plain)


def _cells(column: Any, is_code: bool, options: "Reading") -> str | Array:
    array = np.asarray(column)
    if array.ndim == 1 and array.dtype.kind in "biuf" and not is_code:
        return array
    # As an array, whole codes with a gap among them would lose digits.
    listed = getattr(column, "to_list", None) or getattr(column, "to_pylist", array.tolist)
    values = [None if _is_null(value) else value for value in listed()]
    if not is_code and all(value is None or isinstance(value, numbers.Real) for value in values):
        return np.array(values, dtype=float)
    return SEPARATOR.join(typed_cells(values, options))


def _is_null(value: Any) -> bool:
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")
