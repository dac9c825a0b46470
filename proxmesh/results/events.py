"""Read a run's event log back."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from proxmesh.results.folder import EVENTS_FILE


def read_events(out: Path) -> Iterator[dict[str, Any]]:
    """Oldest first, without the lines that a crash or a full disk cut short."""
    with suppress(OSError), (out / EVENTS_FILE).open("rb") as file:
        for line in file:
            with suppress(ValueError):
                match event := json.loads(line):
                    case {"time": float() | int(), "kind": str(), "round": int(), "text": str()}:
                        yield event
