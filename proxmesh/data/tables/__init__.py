"""Reads a table in any supported format, which is told from the content."""

import io
import itertools
import os
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from proxmesh.data.rows import row_reader, start_of
from proxmesh.data.tables.arrays import read_npy, read_npz
from proxmesh.data.tables.cells import marking_quoted
from proxmesh.data.tables.columns import Selective
from proxmesh.data.tables.delimited import RowsToTables
from proxmesh.data.tables.extras import is_parquet, read_parquet, workbook_rows
from proxmesh.data.tables.libsvm import is_libsvm, read_libsvm
from proxmesh.data.tables.table import Table
from proxmesh.files.limits import TABLE_BYTES_MAX
from proxmesh.files.pieces import ReadWhole, cut, decode_pieces, skipping
from proxmesh.files.reading import byte_blocks, decode, joined, open_archive, reading, require_file
from proxpda.errors import InputError
from proxpda.wording import listing

if TYPE_CHECKING:
    from proxmesh.runfile.problem import Reading

__all__ = ["Table", "read_blocks", "read_table"]

#: The size of the tables that `read_blocks` gives.
BLOCK_CELLS = 2**20

_FOREIGN = {
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded, as it could run code",
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    rb"\x89HDF|MATLAB \d": "an HDF5 or MATLAB file",
    rb"version https://git-lfs": "a Git LFS pointer, not the data (run `git lfs pull`)",
    rb"\s*<(!doctype|html|\?xml)": "a web page or XML",
    rb'\s*(\{\s*"|\[\s*[\[{])': "JSON",
}


def read_table(path: Path, options: "Reading") -> Table:
    (table,) = _read(path, options, (), None)
    return table


def read_blocks(
    path: Path,
    options: "Reading",
    verbatim: Collection[str] = (),
    used: Collection[str] | None = None,
) -> Iterator[Table]:
    """The rows in order, as tables with the same names. Each has `words` of its own.

    Delimited text and Parquet come in blocks of a bounded size, and other formats whole. The
    columns named in `verbatim` are also in `Table.texts`. If `used` is given, other named columns
    are left empty. A row of empty cells among the others is kept, so that none loses its place.
    """
    if used is not None:
        keys = {key: getattr(options, key) for key in Selective.model_fields.keys() - {"used"}}
        options = Selective.model_construct(**keys, used=frozenset(used))
    return _read(path, options, verbatim, BLOCK_CELLS)


def _read(
    path: Path, options: "Reading", verbatim: Collection[str], block_cells: int | None
) -> Iterator[Table]:
    require_file(path)
    given = False
    # A pipe can't be read twice, so nothing is assumed of it.
    for in_bulk in (True, False) if path.is_file() else (False,):
        try:
            with reading(str(path), "table"), ExitStack() as stack:
                for table in _open(path, options, verbatim, block_cells, in_bulk, stack):
                    if table.rows and table.names:
                        given = True
                        yield table
            break
        except ReadWhole:
            if given or not in_bulk:
                raise
    if not given:
        raise InputError(f"{path} has no rows of data; check the file")


def _open(
    path: Path,
    options: "Reading",
    verbatim: Collection[str],
    block_cells: int | None,
    in_bulk: bool,
    stack: ExitStack,
) -> Iterable[Table]:
    if (
        in_bulk
        and os.access(path, os.R_OK)
        and is_parquet(file := stack.enter_context(path.open("rb")))
    ):
        return read_parquet(file, str(path), options, verbatim, block_cells)
    blocks = stack.enter_context(closing(byte_blocks(path, TABLE_BYTES_MAX)))
    return _parse(blocks, str(path), options, verbatim, block_cells, in_bulk)


def _parse(
    blocks: Iterator[bytes],
    origin: str,
    options: "Reading",
    verbatim: Collection[str],
    block_cells: int | None,
    in_bulk: bool,
) -> Iterable[Table]:
    start = next(blocks, b"")
    blocks = itertools.chain([start], blocks)
    if start.startswith(b"\x93NUMPY"):
        return [read_npy(joined(blocks, origin), origin, options, verbatim)]
    if start.startswith(b"PK\x03\x04"):
        return [_parse_archive(joined(blocks, origin), origin, options, verbatim)]
    if start.startswith(b"PAR1"):
        content = joined(blocks, origin)
        if is_parquet(file := io.BytesIO(content)):
            return read_parquet(file, origin, options, verbatim, block_cells)
        blocks = iter([content])
    for signature, what in _FOREIGN.items():
        if re.match(signature, start[:200], re.IGNORECASE):
            raise InputError(f"{origin} is {what}; save the table as CSV, .npz, Parquet or .xlsx")
    if in_bulk:
        pieces = decode_pieces(blocks, origin, options.encoding)
    else:
        pieces = cut(decode(joined(blocks, origin), origin, options.encoding))
    pieces = skipping(pieces, options.skip)
    text = start_of(pieces)
    pieces = itertools.chain([text], pieces)
    if options.delimiter is None and is_libsvm(text):
        return [read_libsvm("".join(pieces), origin, options.missing_values)]
    if options.table_rules > 1:
        pieces = map(marking_quoted, pieces)
    reader = row_reader(pieces, origin, options.delimiter)
    return RowsToTables(origin, options, verbatim, block_cells).of_text(reader, in_bulk=in_bulk)


def _parse_archive(
    content: bytes, origin: str, options: "Reading", verbatim: Collection[str]
) -> Table:
    members = open_archive(content, origin, TABLE_BYTES_MAX).namelist()
    if "[Content_Types].xml" in members:
        rows = workbook_rows(content, origin, options)
        return RowsToTables(origin, options, verbatim).of_rows(rows)
    if all(name.endswith(".npy") for name in members):
        return read_npz(content, origin, options, verbatim)
    raise InputError(
        f"{origin} is an archive of {listing(members, 3)}; unpack it, or save the table as CSV"
    )
