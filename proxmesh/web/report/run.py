"""A finished run, with all that a report draws of it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from proxmesh.results.events import Timeline, read_events
from proxmesh.results.folder import TOPOLOGY_FILE
from proxmesh.results.result import Result
from proxpda.errors import InputError


@dataclass(frozen=True)
class Run:
    name: str
    result: Result
    #: As in topology.json; the result that a single agent keeps has none.
    topology: dict[str, Any] | None
    timeline: Timeline

    @classmethod
    def load(cls, out: Path) -> "Run":
        result, topology = Result.load(out), _read_topology(out / TOPOLOGY_FILE)
        return cls(out.resolve().name, result, topology, Timeline(read_events(out)))

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.result.details.get("settings", {}))

    @property
    def problem(self) -> str | None:
        kind: str | None = self.settings.get("problem", {}).get("kind")
        return kind


def drawn_part(topology: Mapping[str, Any]) -> dict[str, Any]:
    return {key: topology[key] for key in ("agents", "edges", "labels", "positions")}


def _read_topology(path: Path) -> dict[str, Any] | None:
    try:
        return drawn_part(json.loads(path.read_bytes()))
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"cannot read {path}: {error!r}; remove it to do without") from None
