"""What the coordinator keeps on disk in order to go on after a crash.

The models here and in `coordinator.stored` are the schema of these files: their fields' names are
the stored keys. tests/stored/keys.txt lists every key.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import Field
from xxhash import xxh3_64_intdigest

from coordinator import upgrades
from coordinator.history import WIDTH
from coordinator.stored import (
    StoredChangeRecord,
    StoredPlan,
    StoredPooled,
    StoredShare,
    StoredStartingPoint,
)
from protocol.codec import FLOAT, DecodeError, Floats, Format, VersionError
from protocol.messages import Count, Tag
from protocol.model import AgentId, FrozenModel
from proxhost.storage import Disk
from proxpda.arrays import Array
from proxpda.errors import InputError

FORMAT_VERSION = 2

#: Written in turn, so that a damaged journal leaves the one before.
_SLOTS = ("journal.0", "journal.1")
_HISTORY = "history.f64"
_TALLY = "tally"
_CRASHES = "crashes"


class ClockState(FrozenModel):
    judged: Count
    sound: Count
    planned: tuple[StoredPlan, ...]
    #: In the keys of `proxpda.stored`.
    controller: dict[str, Any]
    held_open: bool = False


class Commit(FrozenModel):
    """A checkpoint that every agent has written, and the clock that goes with it."""

    tag: Tag
    clock: ClockState
    lost: tuple[AgentId, ...]
    history_checksum: int


class Member(FrozenModel):
    """What an agent brought to the run; it must bring the same when it returns."""

    summary_checksum: int
    share: StoredShare
    incarnation: Tag
    #: Of its rows; empty if it has no table, and None in format 1.
    fingerprint: str | None = None


class Generation(FrozenModel):
    """The rounds between two changes. No recovery goes back further than its beginning."""

    #: The round after which it began, and where; None is each objective's own start.
    round: Count = 0
    point: StoredStartingPoint | None = None
    #: The rows up to that round, which could not be worked out again.
    history: Floats = Field(default_factory=lambda: np.empty((0, WIDTH)))


class Journal(FrozenModel):
    run: Tag
    serial: Count
    epoch: Count
    identity: dict[str, Any]
    pooled: StoredPooled | None
    members: dict[AgentId, Member]
    lost: tuple[AgentId, ...]
    #: Oldest first.
    commits: tuple[Commit, ...]
    seconds: float
    bytes_sent: Count = 0
    changes: tuple[StoredChangeRecord, ...] = ()
    generation: Generation = Field(default_factory=Generation)


class Tally(FrozenModel):
    """The faults so far. It is kept apart from the journal, as a wipe must not fire twice."""

    fired: tuple[Count, ...] = ()
    counts: dict[str, Count] = Field(default_factory=dict)
    restarts: Count = 0
    #: Killed for good.
    gone: tuple[AgentId, ...] = ()
    #: How long a coordinator that finds this must stay away.
    stay_down: float = 0.0


class Crashes(FrozenModel):
    """How often the coordinator has crashed since it had a checkpoint of a new round."""

    checkpoint_round: Count = 0
    count: Count = 0


CRASHES: Format[Crashes] = Format(b"PXMR", 1, Crashes)
JOURNAL: Format[Journal] = Format(b"PXMJ", FORMAT_VERSION, Journal, {1: upgrades.from_version_1})
TALLY: Format[Tally] = Format(b"PXMT", 1, Tally)


def history_checksum(rows: Array) -> int:
    return xxh3_64_intdigest(rows.tobytes())


@dataclass
class Past:
    """What a starting coordinator finds."""

    journal: Journal | None = None
    history: Array | None = None
    tally: Tally = field(default_factory=Tally)
    crashes: Crashes = field(default_factory=Crashes)
    #: A line on each file that could not be used.
    damaged: list[str] = field(default_factory=list)


class JournalStore:
    """The journal and history on one disk, and the tally on another."""

    def __init__(self, disk: Disk, tally_disk: Disk) -> None:
        self.disk, self._tally_disk = disk, tally_disk
        self._rows_written = self._slot = 0

    def read(self) -> Past:
        past = Past()
        journals = {name: _read(JOURNAL, self.disk, name, past) for name in _SLOTS}
        whole = [(journal, name) for name, journal in journals.items() if journal is not None]
        if whole:
            journal, name = max(whole, key=lambda found: found[0].serial)
            self._slot = 1 - _SLOTS.index(name)
            past.history = history = self._read_history()
            self._rows_written, begun = len(history), journal.generation.history
            if history_checksum(history[: len(begun)]) != history_checksum(begun):
                past.history, self._rows_written = begun, 0
            commits = tuple(
                commit
                for commit in journal.commits
                if history_checksum(history[: commit.clock.judged]) == commit.history_checksum
            )
            if commits != journal.commits:
                past.damaged.append(f"the history {self.disk.where(_HISTORY)} is damaged")
            past.journal = journal.model_copy(update={"commits": commits})
        past.tally = _read(TALLY, self._tally_disk, _TALLY, past) or Tally()
        past.crashes = _read(CRASHES, self._tally_disk, _CRASHES, past) or Crashes()
        return past

    def write(self, journal: Journal, history: Array) -> str | None:
        """Returns what went wrong, if anything."""
        # A new epoch may have gone back, and after a loss the rows differ from there on.
        first = self._rows_written = min(self._rows_written, len(history))
        try:
            self.disk.write_at(_HISTORY, first * WIDTH * 8, history[first:].tobytes())
            self._rows_written = len(history)
            self.disk.write(_SLOTS[self._slot], JOURNAL.encode(journal))
        except OSError as error:
            return f"cannot write {self.disk.where(_SLOTS[self._slot])}: {error.strerror or error}"
        self._slot = 1 - self._slot
        return None

    def write_tally(self, tally: Tally | Crashes) -> str | None:
        if isinstance(tally, Tally):
            name, data = _TALLY, TALLY.encode(tally)
        else:
            name, data = _CRASHES, CRASHES.encode(tally)
        try:
            self._tally_disk.write(name, data)
        except OSError as error:
            return f"cannot write {self._tally_disk.where(name)}: {error.strerror or error}"
        return None

    def _read_history(self) -> Array:
        try:
            data = self.disk.read(_HISTORY)
        except OSError:
            data = b""
        return np.frombuffer(data, FLOAT, len(data) // (8 * WIDTH) * WIDTH).reshape(-1, WIDTH)


def _read(form: Format[Any], disk: Disk, name: str, past: Past) -> Any:
    try:
        return form.decode(disk.read(name))
    except FileNotFoundError:
        return None
    except VersionError as error:
        raise InputError(
            f"cannot read {disk.where(name)}: {error}; use the release that wrote it"
        ) from None
    except (OSError, DecodeError) as error:
        past.damaged.append(f"{disk.where(name)} is damaged: {error}")
        return None
