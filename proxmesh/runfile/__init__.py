"""The run file: its schema, and how it is read."""

from proxmesh.runfile.faults import check_faults
from proxmesh.runfile.loading import load, parse, parse_options
from proxmesh.runfile.schema import Algorithm, Clock, Options, Recovery, RunFile, Stop

__all__ = [
    "Algorithm",
    "Clock",
    "Options",
    "Recovery",
    "RunFile",
    "Stop",
    "check_faults",
    "load",
    "parse",
    "parse_options",
]
