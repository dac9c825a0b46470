"""NumPy's .npy and .npz files, among them the shards that proxmesh writes for its agents."""

import io
import json
import math
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from proxmesh.data.tables.cells import SEPARATOR
from proxmesh.data.tables.columns import assemble
from proxmesh.data.tables.table import Table, positional_names, require_shape, row_numbers
from proxmesh.files.reading import reading
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.wording import listing

if TYPE_CHECKING:
    from proxmesh.runfile.problem import Reading

#: The array of a shard that holds, as JSON, all of a `Table` but its numbers.
_DESCRIPTION = "proxmesh_table"
_FEATURE_NAMES = ("x", "data", "features", "arr_0")
_LABEL_NAMES = ("y", "target", "targets", "label", "labels", "arr_1")


def read_npy(content: bytes, origin: str, options: "Reading", verbatim: Collection[str]) -> Table:
    return _from_arrays(_array(content, origin), None, origin, options, verbatim)


def read_npz(content: bytes, origin: str, options: "Reading", verbatim: Collection[str]) -> Table:
    with reading(origin, ".npz file"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        arrays = {
            name.removesuffix(".npy"): _array(archive.read(name), origin)
            for name in archive.namelist()
        }
    if _DESCRIPTION in arrays:
        return _shard(arrays, origin)
    if {"format", "shape", "data"} <= arrays.keys():
        from scipy import sparse

        rows, columns = arrays["shape"].tolist()
        require_shape(rows, columns, origin, sparse=True)
        cells = _checked(sparse.load_npz(io.BytesIO(content)))
        return Table(origin, positional_names(columns), cells, row_numbers(rows), unit="row")
    if len(arrays) == 1:
        return _from_arrays(next(iter(arrays.values())), None, origin, options, verbatim)
    features, labels = (
        [array for name, array in arrays.items() if name.lower() in names]
        for names in (_FEATURE_NAMES, _LABEL_NAMES)
    )
    if len(features) != 1 or len(labels) > 1 or (not labels and "feature_names" not in arrays):
        raise InputError(
            f"{origin} holds the arrays {listing(arrays)}; save one table, or two arrays X and y"
        )
    return _from_arrays(
        features[0],
        labels[0] if labels else None,
        origin,
        options,
        verbatim,
        arrays.get("feature_names"),
    )


def write_shard(table: Table, path: Path) -> None:
    """Save a table so that reading it gives the same bits."""
    description = {
        "format": 2,
        "names": table.names,
        "words": table.words,
        "indexed": table.indexed,
        "taken_as_missing": table.taken_as_missing,
        "dropped_rows": table.dropped_rows,
        "dealt": table.dealt,
    }
    cells = table.cells
    parts = ("data", "indices", "indptr")
    arrays = {part: getattr(cells, part) for part in parts} if table.sparse else {"cells": cells}
    arrays[_DESCRIPTION] = np.frombuffer(json.dumps(description).encode(), np.uint8)
    np.savez(path, **arrays)


def _shard(arrays: dict[str, Any], origin: str) -> Table:
    description = json.loads(arrays[_DESCRIPTION].tobytes())
    if description["format"] not in (1, 2):
        raise InputError(f"{origin} was written by a newer proxmesh; upgrade this one")
    names = tuple(description["names"])
    if "cells" in arrays:
        cells = arrays["cells"].astype(float).reshape(-1, len(names))
    else:
        from scipy.sparse import csr_array

        shape = len(arrays["indptr"]) - 1, len(names)
        cells = _checked(csr_array((arrays["data"], arrays["indices"], arrays["indptr"]), shape))
    words = {int(column): tuple(known) for column, known in description["words"].items()}
    lines = row_numbers(cells.shape[0])
    missing = description.get("taken_as_missing", {})
    return Table(
        origin,
        names,
        cells,
        lines,
        words,
        description["indexed"],
        "row",
        taken_as_missing={name: tuple(spellings) for name, spellings in missing.items()},
        dropped_rows=description.get("dropped_rows", 0),
        dealt=description.get("dealt", True),
    )


def _checked(matrix: Any) -> Any:
    """A CSR array whose indices are in range: scipy's C code trusts them."""
    from scipy.sparse import csr_array

    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    if matrix.dtype.kind not in "biuf":
        raise ValueError("its numbers are not real")
    cells = csr_array(matrix, dtype=np.float64)
    cells.sum_duplicates()
    return cells


def _array(content: bytes, origin: str) -> Any:
    stream = io.BytesIO(content)
    with reading(origin, "NumPy file"):
        npy = np.lib.format
        first_version = npy.read_magic(stream) == (1, 0)
        header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, dtype = header(stream)
        if dtype.hasobject:
            raise InputError(
                f"{origin} holds pickled objects, which are never loaded, as they could run "
                "code; save it with astype(float) or astype(str)"
            )
        if math.prod(shape) * max(dtype.itemsize, 1) > len(content):
            raise InputError(f"{origin} is too short for its stated shape {shape}; copy it again")
        return np.load(io.BytesIO(content), allow_pickle=False)


def _from_arrays(
    table: Any,
    label: Any,
    origin: str,
    options: "Reading",
    verbatim: Collection[str],
    given_names: Any = None,
) -> Table:
    if table.dtype.names and table.ndim == 1:
        names, columns = list(table.dtype.names), [table[name] for name in table.dtype.names]
    elif table.ndim == 2:
        require_shape(len(table), table.shape[1], origin)
        names, columns = list(positional_names(table.shape[1])), list(table.T)
    else:
        raise InputError(f"{origin} holds an array of shape {table.shape}; save rows × columns")
    if given_names is not None and given_names.shape == (len(names),):
        names = given_names.astype(str).tolist()
    if label is not None:
        if label.shape not in ((len(table),), (len(table), 1)):
            raise InputError(
                f"{origin} has {len(table):,} rows, but labels of shape {label.shape}; "
                "give one label for each row"
            )
        names, columns = [*names, "y"], [*columns, label.ravel()]
    return assemble(
        origin,
        names,
        [_column(column, origin) for column in columns],
        row_numbers(len(table)),
        "row",
        options,
        verbatim=verbatim,
    )


def _column(values: Any, origin: str) -> str | Array:
    if values.dtype.kind in "biuf" and values.ndim == 1:
        return np.asarray(values)
    if values.dtype.kind in "US" and values.ndim == 1:
        return SEPARATOR.join(values.astype(str).tolist())
    raise InputError(f"{origin} holds values of type {values.dtype}; save real numbers or text")
