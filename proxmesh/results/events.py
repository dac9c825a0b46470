"""A run's event log: write it, read it back, and keep as much of it as a page can show."""

import json
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from protocol.faults import StandingFault, kinds_of
from proxmesh.results.folder import EVENTS_FILE
from proxpda.wording import counted

#: A line of the log.
Entry = dict[str, Any]

#: Events that come in floods, and must not push the others out.
_ROUTINE = ("disconnect", "refused", *kinds_of(StandingFault))
_ROUTINE_MAX, _NOTABLE_MAX = 30, 150


class Timeline:
    """The latest events of a log of any length."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self._routine: deque[tuple[int, Entry]] = deque(maxlen=_ROUTINE_MAX)
        self._notable: deque[tuple[int, Entry]] = deque(maxlen=_NOTABLE_MAX)
        self._count = 0
        for entry in entries:
            self.add(entry)

    def add(self, entry: Entry) -> None:
        kept = self._routine if entry["kind"] in _ROUTINE else self._notable
        kept.append((self._count, entry))
        self._count += 1

    @property
    def entries(self) -> list[Entry]:
        """Oldest first."""
        return [entry for _, entry in sorted([*self._routine, *self._notable])]

    @property
    def left_out(self) -> int:
        return self._count - len(self._routine) - len(self._notable)


def fault_counts(faults: Mapping[str, int], restarts: int) -> list[str]:
    """`3 × drop`, `1 × kill`, `1 restart`."""
    fired = [f"{count:,} × {kind}" for kind, count in sorted(faults.items())]
    return [*fired, counted(restarts, "restart")]


def append_event(out: Path, entry: Entry) -> None:
    """On a line of its own, even if the one before was cut short."""
    with (out / EVENTS_FILE).open("a+b") as file:
        file.seek(max(0, file.tell() - 1))
        opening = b"" if file.read(1) in (b"", b"\n") else b"\n"
        file.write(opening + json.dumps(entry).encode() + b"\n")


def read_events(out: Path) -> Iterator[Entry]:
    """Oldest first, without the lines that a crash or a full disk cut short."""
    with suppress(OSError), (out / EVENTS_FILE).open("rb") as file:
        for line in file:
            with suppress(ValueError):
                match event := json.loads(line):
                    case {"time": float() | int(), "kind": str(), "round": int(), "text": str()}:
                        yield event
