"""Composes each journal, and keeps the run's own time."""

from collections import deque

from coordinator.actions import Action, Event, WriteJournal, WriteTally
from coordinator.bootstrap import Bootstrap
from coordinator.change_log import ChangeRecord
from coordinator.config import RunConfig
from coordinator.history import History
from coordinator.journal import Commit, Generation, Journal, Tally


class JournalWriter:
    def __init__(
        self,
        config: RunConfig,
        run: str,
        bootstrap: Bootstrap,
        history: History,
        last: Journal | None,
    ) -> None:
        self._identity, self._run = config.identity(), run
        self._bootstrap, self._history = bootstrap, history
        self._serial = last.serial if last else 0
        self._seconds_before = last.seconds if last else 0.0
        self._began: float | None = None
        #: The changes in the journal that is being written, and in the two copies on disk.
        self._writing: tuple[ChangeRecord, ...] = ()
        self._copies = deque([(), last.changes if last else ()], maxlen=2)
        self._warned: set[str | None] = set()

    def begin(self, now: float) -> None:
        if self._began is None:
            self._began = now

    def seconds(self, now: float) -> float:
        """From the first round on, without the time between a stop and its resume."""
        return self._seconds_before + (0.0 if self._began is None else now - self._began)

    def write(
        self,
        epoch: int,
        commits: tuple[Commit, ...],
        lost: tuple[str, ...],
        tally: Tally,
        now: float,
        bytes_sent: int,
        changes: tuple[ChangeRecord, ...],
        generation: Generation,
    ) -> list[Action]:
        self._writing = changes
        self._serial += 1
        journal = Journal(
            run=self._run,
            serial=self._serial,
            epoch=epoch,
            identity=self._identity,
            pooled=self._bootstrap.pooled,
            members=self._bootstrap.members,
            lost=lost,
            commits=commits,
            seconds=self.seconds(now),
            bytes_sent=bytes_sent,
            changes=changes,
            generation=generation,
        )
        history = self._history.rows[: commits[-1].clock.judged if commits else generation.round]
        eventful = tally.counts or tally.restarts
        return [WriteJournal(journal, history), *([WriteTally(tally)] if eventful else [])]

    def written(self) -> None:
        self._copies.append(self._writing)

    def has(self, record: ChangeRecord) -> bool:
        """Whether a change outlives a crash, with its round if it has one."""
        return any(
            (one.number, one.change) == (record.number, record.change)
            and (one.state != "requested" or record.state == "requested")
            for one in self._copies[-1]
        )

    def has_in_both_copies(self, applied: int) -> bool:
        return all(sum(r.state == "applied" for r in copy) >= applied for copy in self._copies)

    def unwritten(self, agent: str | None, error: str, round_: int) -> list[Action]:
        """Warn, once for each disk, that a write failed. None is the coordinator."""
        if agent in self._warned:
            return []
        self._warned.add(agent)
        who = "the coordinator" if agent is None else f"agent {agent!r}"
        text = f"{who} {error}; the run goes on, but a crash would take it further back"
        return [Event("warning", round_, text, agent)]
