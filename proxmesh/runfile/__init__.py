"""The run file: its schema, and how it is read."""

from proxmesh.runfile.loading import load, parse, parse_options
from proxmesh.runfile.schema import Algorithm, Clock, Options, Recovery, RunFile, Stop

__all__ = [
    "Algorithm",
    "Clock",
    "Options",
    "Recovery",
    "RunFile",
    "Stop",
    "load",
    "parse",
    "parse_options",
]
