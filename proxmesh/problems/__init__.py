"""From a run file's `problem` to each agent's objective."""

from proxmesh.problems.dealing import public_settings, row_order, sources
from proxmesh.problems.models import describe_model
from proxmesh.problems.source import Source, export_shard, own_source

__all__ = [
    "Source",
    "describe_model",
    "export_shard",
    "own_source",
    "public_settings",
    "row_order",
    "sources",
]
