"""Reads a table that a test has just written."""

from proxmesh.data.tables import read_table
from proxmesh.runfile.problem import Reading


def read(path, content=None, **options):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, Reading(**options))
