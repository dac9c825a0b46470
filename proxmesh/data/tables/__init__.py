"""Reads a table in any supported format, which is told from the content."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

from proxmesh.data.rows import split_rows
from proxmesh.data.tables.arrays import read_npy, read_npz
from proxmesh.data.tables.cells import marking_quoted
from proxmesh.data.tables.delimited import table_from_rows
from proxmesh.data.tables.extras import read_parquet, workbook_rows
from proxmesh.data.tables.libsvm import is_libsvm, read_libsvm
from proxmesh.data.tables.table import Table
from proxmesh.files.limits import TABLE_BYTES_MAX
from proxmesh.files.reading import decode, open_archive, read_bytes, reading
from proxpda.errors import InputError
from proxpda.wording import listing

if TYPE_CHECKING:
    from proxmesh.runfile.problem import Reading

__all__ = ["Table", "read_table"]

_FOREIGN = {
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded, as it could run code",
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    rb"\x89HDF|MATLAB \d": "an HDF5 or MATLAB file",
    rb"version https://git-lfs": "a Git LFS pointer, not the data (run `git lfs pull`)",
    rb"\s*<(!doctype|html|\?xml)": "a web page or XML",
    rb'\s*(\{\s*"|\[\s*[\[{])': "JSON",
}


def read_table(path: Path, options: "Reading") -> Table:
    with reading(str(path), "table"):
        table = _parse(read_bytes(path, TABLE_BYTES_MAX), str(path), options)
    if table.rows == 0 or not table.names:
        raise InputError(f"{path} has no rows of data; check the file")
    return table


def _parse(content: bytes, origin: str, options: "Reading") -> Table:
    if content.startswith(b"\x93NUMPY"):
        return read_npy(content, origin, options)
    if content.startswith(b"PAR1") and content.endswith(b"PAR1"):
        return read_parquet(content, origin, options)
    if content.startswith(b"PK\x03\x04"):
        return _parse_archive(content, origin, options)
    for signature, what in _FOREIGN.items():
        if re.match(signature, content[:200], re.IGNORECASE):
            raise InputError(f"{origin} is {what}; save the table as CSV, .npz, Parquet or .xlsx")
    text = decode(content, origin, options.encoding)
    del content  # A large file would otherwise be held twice.
    if options.skip:
        *skipped, rest = (text + "\n").split("\n", options.skip)
        text = "\n" * len(skipped) + rest
    if options.delimiter is None and is_libsvm(text):
        return read_libsvm(text, origin, options.missing_values)
    if options.table_rules > 1:
        text = marking_quoted(text)
    rows, delimiter = split_rows(text, origin, options.delimiter)
    return table_from_rows(rows, origin, options, delimiter)


def _parse_archive(content: bytes, origin: str, options: "Reading") -> Table:
    members = open_archive(content, origin, TABLE_BYTES_MAX).namelist()
    if "[Content_Types].xml" in members:
        return table_from_rows(workbook_rows(content, origin, options), origin, options, None)
    if all(name.endswith(".npy") for name in members):
        return read_npz(content, origin, options)
    raise InputError(
        f"{origin} is an archive of {listing(members, 3)}; unpack it, or save the table as CSV"
    )
