"""What a process shows on standard error: plain or JSON logs, and a live line on a terminal."""

import json
import logging
import sys
import time
from dataclasses import dataclass

from coordinator.machine import CoordinatorMachine, Phase
from coordinator.roster import Stage, agents_named
from proxmesh.files.progress import want_bar
from proxmesh.runtime.import_path import PACKAGES
from proxpda.wording import printable

log = logging.getLogger("proxmesh")

_CLEAR_LINE = "\r\x1b[K"
_LIVE_SECONDS = 0.1
_PLAIN_SECONDS = 5.0
#: A step this long is worth a mention.
_SLOW_SECONDS = 2.0


@dataclass(frozen=True)
class Display:
    """Handed to child processes, so that all of a run's processes speak alike."""

    level: int = logging.WARNING
    as_json: bool = False

    @property
    def live(self) -> bool:
        return self.level <= logging.INFO and not self.as_json and sys.stderr.isatty()

    def apply(self) -> None:
        want_bar(self.live)
        handler = logging.StreamHandler()
        handler.setFormatter(_JsonFormatter() if self.as_json else _PlainFormatter(self.live))
        for name in PACKAGES:
            logger = logging.getLogger(name)
            logger.handlers, logger.propagate = [handler], False
            logger.setLevel(self.level)


class _PlainFormatter(logging.Formatter):
    def __init__(self, live: bool) -> None:
        super().__init__()
        self._live = live

    def format(self, record: logging.LogRecord) -> str:
        text = printable(super().format(record))
        if record.levelno >= logging.WARNING:
            text = f"{record.levelname.lower()}: {text}"
        return _CLEAR_LINE + text if self._live else f"{self.formatTime(record, '%X')} {text}"


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": round(record.created, 3),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": super().format(record),
        }
        return json.dumps(entry | getattr(record, "fields", {}))


class ProgressLine:
    """Call `show` as often as convenient; it keeps its own rhythm."""

    def __init__(self, display: Display) -> None:
        self._live = display.live
        self._every = _LIVE_SECONDS if self._live else _PLAIN_SECONDS
        self._due = time.monotonic() + self._every

    def show(self, machine: CoordinatorMachine) -> None:
        if time.monotonic() < self._due or machine.conclusion:
            return
        self._due = time.monotonic() + self._every
        line = _progress_line(machine)
        if self._live:
            from shutil import get_terminal_size

            self._draw(printable(line)[: get_terminal_size().columns - 1])
        else:
            log.info("%s", line)

    def clear(self) -> None:
        if self._live:
            self._draw("")

    @staticmethod
    def _draw(line: str) -> None:
        sys.stderr.write(_CLEAR_LINE + line)
        sys.stderr.flush()


def _progress_line(machine: CoordinatorMachine) -> str:
    records = machine.roster.active.values()
    if machine.phase is Phase.GATHERING:
        last = min(record.stage for record in records)
        late = [record.id for record in records if record.stage <= max(last, Stage.PARKED)]
        return f"waiting for {agents_named(late)}"
    line = f"round {machine.round:,}"
    if machine.round:
        _, beta, objective, gap, *_ = machine.history.rows[machine.round - 1]
        line += f"  objective {objective:.8g}  gap {gap:.2e}  β {beta:.3g}"
    slowest = machine.roster.straggler()
    if slowest and slowest.heartbeat and slowest.heartbeat.busy > _SLOW_SECONDS:
        line += f"  waiting for agent {slowest.id!r}, {slowest.heartbeat.busy:.0f} s into a step"
    return line
