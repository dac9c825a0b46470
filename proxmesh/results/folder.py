"""A run's folder: where each thing lies, and who may write there."""

import fcntl
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from urllib.parse import quote

from xxhash import xxh3_64_hexdigest

from coordinator.journal import JournalStore
from proxhost.storage import FolderDisk
from proxmesh.results.file_names import HISTORY_FILE, MODEL_FILE, RESULT_FILE, SOLUTION_FILE
from proxpda.errors import InputError

EVENTS_FILE, TOPOLOGY_FILE, REPORT_FILE = "events.jsonl", "topology.json", "report.html"
RUNS = Path("runs")
#: The processes of a run that has just been stopped take a moment to let go.
_LOCK_SECONDS = 5.0
_NAME_CHARS_MAX = 200


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @classmethod
    def under(cls, parent: Path, name: str, *, newest: bool) -> "RunFolder":
        """A new folder named for the time; or with `newest`, the last such one if there is any."""
        if newest and (last := cls.newest(parent, name)):
            return last
        earlier = _named_for_time(parent, name)
        stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
        names = (stem, *(f"{stem}-{number:02}" for number in range(2, len(earlier) + 2)))
        return cls(next(parent / each for each in names if parent / each not in earlier))

    @classmethod
    def newest(cls, parent: Path, name: str) -> "RunFolder | None":
        """The last folder that `under` named and that holds a run."""
        folders = map(cls, reversed(_named_for_time(parent, name)))
        return next((folder for folder in folders if folder.holds_run), None)

    @property
    def holds_run(self) -> bool:
        return bool(self._results() or self.journal_store().disk.names())

    @property
    def state(self) -> Path:
        return self.path / "state"

    @property
    def has_result(self) -> bool:
        return (self.path / RESULT_FILE).exists()

    def journal_store(self) -> JournalStore:
        return JournalStore(
            FolderDisk(self.state / "coordinator"), FolderDisk(self.state / "faults")
        )

    def agent_folder(self, agent: str) -> Path:
        """Where an agent of a local run leaves its model."""
        name = re.sub(r"^\.", "%2E", quote(agent, safe=""))
        if len(name) > _NAME_CHARS_MAX:
            name = f"{name[:_NAME_CHARS_MAX]}-{xxh3_64_hexdigest(agent.encode())}"
        return self.path / "agents" / name

    def agent_disk(self, index: int) -> FolderDisk:
        return FolderDisk(self.state / "agents" / str(index))

    def newcomer_disk(self, agent: str) -> FolderDisk:
        """For an agent that the run file doesn't name."""
        return FolderDisk(self.state / "agents" / f"new-{xxh3_64_hexdigest(agent.encode())}")

    @contextmanager
    def claimed(self, *, resume: bool) -> Iterator[int]:
        """Hold the folder for one run. Yields the lock, which child processes may inherit."""
        try:
            self.state.mkdir(parents=True, exist_ok=True)
            lock = os.open(self.state / "lock", os.O_CREAT | os.O_RDWR, 0o644)
        except OSError as error:
            raise InputError(
                f"cannot write to {self.path}: {error.strerror}; choose another --out"
            ) from None
        try:
            self._lock(lock, _LOCK_SECONDS if resume else 0.0)
            if not resume and self.holds_run:
                raise InputError(
                    f"{self.path} holds another run; go on with it by --resume, "
                    "or choose another --out"
                )
            aside = self.path / self.name_for_resume()
            try:
                yield lock
            except InputError:
                # A resume that is refused leaves the folder as it was.
                if aside.is_dir() and not self._results():
                    for path in aside.iterdir():
                        path.replace(self.path / path.name)
                    aside.rmdir()
                raise
        finally:
            os.close(lock)

    def name_for_resume(self) -> str:
        """Where the next resume puts the result that it replaces."""
        names = (f"before-resume-{number}" for number in count(1))
        return next(name for name in names if not (self.path / name).exists())

    def set_results_aside(self, name: str) -> None:
        """Move the result files into a folder beneath, so that new ones replace nothing."""
        for path in self._results():
            (self.path / name).mkdir(exist_ok=True)
            path.replace(self.path / name / path.name)

    def _results(self) -> list[Path]:
        names = (RESULT_FILE, SOLUTION_FILE, HISTORY_FILE, MODEL_FILE, REPORT_FILE)
        return [self.path / name for name in names if (self.path / name).exists()]

    def _lock(self, lock: int, patience: float) -> None:
        deadline = time.monotonic() + patience
        while True:
            try:
                return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if time.monotonic() >= deadline:
                    raise InputError(
                        f"another run is writing to {self.path}; stop it, or choose another --out"
                    ) from None
                time.sleep(0.05)


def _named_for_time(parent: Path, name: str) -> list[Path]:
    """Oldest first."""
    pattern = re.compile(rf"{re.escape(name)}-\d{{8}}-\d{{6}}(-\d+)?")
    return sorted(path for path in parent.glob("*") if pattern.fullmatch(path.name))
