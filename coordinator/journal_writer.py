"""Composes each journal, and keeps the run's own time."""

from coordinator.actions import Action, Event, WriteJournal, WriteTally
from coordinator.bootstrap import Bootstrap
from coordinator.config import RunConfig
from coordinator.history import History
from coordinator.journal import Commit, Journal, Tally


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
    ) -> list[Action]:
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
        )
        history = self._history.rows[: commits[-1].clock.judged if commits else 0]
        eventful = tally.counts or tally.restarts
        return [WriteJournal(journal, history), *([WriteTally(tally)] if eventful else [])]

    def unwritten(self, agent: str | None, error: str, round_: int) -> list[Action]:
        """Warn, once for each disk, that a write failed. None is the coordinator."""
        if agent in self._warned:
            return []
        self._warned.add(agent)
        who = "the coordinator" if agent is None else f"agent {agent!r}"
        text = f"{who} {error}; the run goes on, but a crash would take it further back"
        return [Event("warning", round_, text, agent)]
