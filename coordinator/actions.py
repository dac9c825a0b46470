"""What the coordinator's state machine asks of its host."""

from dataclasses import dataclass, field

from coordinator.accounts import Accounts
from coordinator.change_log import ChangeRecord
from coordinator.journal import Crashes, Journal, Tally
from protocol.faults import ProcessFault
from protocol.messages import Answer, Evaluate, Evaluation, Finish, ToAgent
from protocol.summary import ColumnStatistics, Pooled
from proxpda.arrays import Array


@dataclass(slots=True)
class Tell:
    to: tuple[str, ...]
    message: ToAgent


@dataclass(slots=True)
class WriteJournal:
    """Write it in the background, then call `journaled`."""

    journal: Journal
    history: Array


@dataclass(slots=True)
class WriteTally:
    tally: Tally | Crashes


@dataclass(slots=True)
class InjectFault:
    fault: ProcessFault


@dataclass(frozen=True, slots=True)
class Event:
    """A line of the event log."""

    #: A fault's kind, or: table, start, recovery, restart, disconnect, lost, waiting,
    #: scheduled, change, refused, warning, end.
    kind: str
    round: int
    text: str
    agent: str | None = None
    #: The links that a fault struck, if it named any.
    edges: tuple[tuple[str, str], ...] | None = None


@dataclass(frozen=True, slots=True)
class Judged:
    """For a run's observer. No further lease is judged until the host calls `release`."""

    round: int
    #: The rows of the history that end at `round`; none at the start of an epoch.
    rows: Array


@dataclass(frozen=True, slots=True)
class Conclusion:
    """The run's outcome. The host stores it, and then tells the agents `finish`."""

    run: str
    finish: Finish
    method: str | None
    rounds: int
    #: The row of `history` that belongs to the answers; None if no lease had passed.
    row: Array | None
    history: Array
    answers: dict[str, Answer]
    pooled: Pooled | None
    lost: tuple[str, ...]
    faults: dict[str, int]
    restarts: int
    seconds: float
    accounts: Accounts
    #: The graph at the end, and every change that was made, refused or never reached.
    members: tuple[str, ...]
    links: tuple[tuple[str, str], ...]
    changes: tuple[ChangeRecord, ...]
    #: Whether it would have ended sooner, but for a change that it never reached.
    held_open: bool
    #: The id of the run whose result was the warm start.
    started_from: str | None
    statistics: tuple[ColumnStatistics, ...] = ()
    #: The model that the agents were sent, and what they said of it.
    model: Evaluate | None = None
    evaluations: dict[str, Evaluation] = field(default_factory=dict)


Action = Tell | WriteJournal | WriteTally | InjectFault | Event | Judged | Conclusion
