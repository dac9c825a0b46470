"""Writes down what the coordinator says: its events as they come, and its conclusion."""

import json
import logging
import time
from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from coordinator.actions import Conclusion, Event
from protocol import exits
from proxhost.storage import replacing
from proxmesh.data.job import Job
from proxmesh.results.assembly import assemble
from proxmesh.results.events import Entry, Timeline, append_event, read_events
from proxmesh.results.folder import REPORT_FILE, TOPOLOGY_FILE, RunFolder
from proxmesh.results.result import FORMAT, Result
from proxmesh.web.report.run import Run, drawn_part
from proxmesh.web.report.single import report_page
from proxpda.errors import InputError

log = logging.getLogger("proxmesh.run")

_WARNINGS = ("warning", "refused", "lost")


class StorageError(OSError):
    """The result could not be written."""


class Recorder:
    def __init__(self, job: Job, folder: RunFolder | None) -> None:
        self.job, self.folder = job, folder
        #: Runs a write to the event log; a host with an event loop takes it off that loop.
        self.write: Callable[[Callable[[], None]], None] = lambda work: work()
        #: The warnings that came before round 1, which the result repeats.
        self._said: set[str] = set()
        #: Whether the folder's report is that of this ending. It is written a little after the end.
        self.has_report = False
        # After a crash or a resume, the story goes on.
        self.timeline = Timeline(read_events(folder.path) if folder else ())

    def event(self, event: Event) -> None:
        entry = {"time": round(time.time(), 3), **asdict(event)}
        self.timeline.add(entry)
        if event.kind == "warning" and not event.round:
            self._said.add(event.text)
        if event.kind != "end":  # The command that ran it has the last word.
            level = logging.WARNING if event.kind in _WARNINGS else logging.INFO
            fields = {"kind": event.kind, "round": event.round, "agent": event.agent}
            log.log(level, "%s", event.text, extra={"fields": fields})
        if self.folder is not None and not self.job.confirming:
            self.write(partial(_append_if_possible, self.folder.path, entry))

    def conclude(self, conclusion: Conclusion) -> Result:
        """The result, written to the folder.

        Raises:
            InputError: the run never began, because of its input. Nothing is written.
            StorageError: the files could not be written.
        """
        if conclusion.finish.exit_status == exits.BAD_INPUT:
            if self.folder is not None and conclusion.method is not None and not conclusion.rounds:
                # The mended run can then use the same folder.
                self.folder.journal_store().disk.wipe()
            raise InputError(conclusion.finish.message)
        result = assemble(self.job, conclusion)
        if self.folder is not None and self.job.confirming:
            self.has_report = (self.folder.path / REPORT_FILE).exists()
            return _confirmed(result, self.folder)
        log_diagnoses(result, self._said)
        if self.folder is None:
            return result
        final = self.job.topology
        if any(r.state == "applied" and not r.change.lost for r in conclusion.changes):
            final = final.with_graph(conclusion.members, conclusion.links)
        result, topology = replace(result, out=self.folder.path), vars(final)
        try:
            with replacing(self.folder.path / TOPOLOGY_FILE) as file:
                file.write(json.dumps({"format": FORMAT, **topology}).encode())
            self._write_report(result, drawn_part(topology), self.folder.path)
            _write_result(result, self.folder.path)
        except OSError as error:
            raise StorageError(
                f"the run ended as {result.status}, but its result cannot be written to "
                f"{self.folder.path}: {error.strerror}; "
                "make room or make it writable, then use --resume"
            ) from None
        return result

    def _write_report(self, result: Result, topology: dict[str, Any], out: Path) -> None:
        try:
            page = report_page(Run(out.resolve().name, result, topology, self.timeline))
            with replacing(out / REPORT_FILE) as file:
                file.write(page)
            self.has_report = True
        except Exception as error:  # Whatever is wrong with the report, the result is kept.
            log.warning("cannot write %s: %s; try `proxmesh report`", out / REPORT_FILE, error)


def log_diagnoses(result: Result, said: Container[str] = ()) -> None:
    for note in result.details.get("notes", ()):
        log.info("note: %s", note)
    for warning in result.details.get("warnings", ()):
        if warning not in said:
            log.warning("%s", warning)


def _confirmed(check: Result, folder: RunFolder) -> Result:
    """The stored result if all agents showed the same data. Either way, nothing is written."""
    if check.success:
        stored = Result.load(folder.path)
        log_diagnoses(stored)
        return stored
    text = f"the stored result is kept, but its data could not be checked: {check.message}"
    return replace(check, message=text, out=folder.path)


def _append_if_possible(out: Path, entry: Entry) -> None:
    # A full disk is reported where it matters: by the journal and the result.
    with suppress(OSError):
        append_event(out, entry)


def _write_result(result: Result, out: Path) -> None:
    try:
        result.write(out)
    except OSError:
        # On a disk that is nearly full, the report may have taken the result's room.
        (out / REPORT_FILE).unlink(missing_ok=True)
        result.write(out)
        log.warning("left out %s to make room for the result", out / REPORT_FILE)
