"""From a run file's `problem` to each agent's objective."""

from proxmesh.data.problems.dealing import public_settings, row_order, sources
from proxmesh.data.problems.source import Source, export_shard, own_source

__all__ = [
    "Source",
    "export_shard",
    "own_source",
    "public_settings",
    "row_order",
    "sources",
]
