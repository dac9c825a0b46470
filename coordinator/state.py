"""What the coordinator knows about a run. The functions in `coordinator.phases` change it."""

import math
from enum import StrEnum
from typing import NamedTuple

from coordinator import admission
from coordinator.accounts import Accounts
from coordinator.actions import Conclusion
from coordinator.bootstrap import Bootstrap
from coordinator.change_log import ChangeLog, ChangeRecord
from coordinator.checkpoint_scheduler import CheckpointScheduler
from coordinator.clock import RoundClock
from coordinator.config import RunConfig
from coordinator.controller_factory import ControllerFactory
from coordinator.crash_loops import RestartLimit
from coordinator.failure_detector import FailureDetector
from coordinator.fault_scheduler import FaultScheduler
from coordinator.final_states import Collection, HandedStates
from coordinator.history import History
from coordinator.journal import Generation, Past
from coordinator.journal_writer import JournalWriter
from coordinator.membership import Membership
from coordinator.roster import Roster

TICK_SECONDS = 0.1


class Phase(StrEnum):
    GATHERING = "gathering"
    RUNNING = "running"
    COLLECTING = "collecting"
    DONE = "done"


class StepFailure(NamedTuple):
    """An objective raised. The least of several is reported, whichever arrived first."""

    round: int
    agent_index: int
    text: str


class RunState:
    def __init__(
        self, config: RunConfig, new_run: str, past: Past, *, crashed: bool = False
    ) -> None:
        """`crashed` tells a restart after a crash from a first start or a `--resume`."""
        journal = past.journal
        if journal is not None:
            admission.check_same_run(config, journal)
        self.config, self.pace, self.crashed = config, config.pace, crashed
        self.run = journal.run if journal else new_run
        self.epoch = journal.epoch if journal else 0
        self.phase = Phase.GATHERING
        self.now = 0.0
        self.change_log = log = ChangeLog(config.changes, journal.changes if journal else ())
        self.generation = journal.generation if journal else Generation(point=config.start)
        self.roster = Roster(Membership.of(config.network, (r.change for r in log.applied)))
        for record in log.pending():
            if record.absent:
                self.roster.drop(record.absent, lost=bool(record.change.lost))
            if record.change.join is not None:
                self.roster.expect(record.change.join)
        tally = past.tally if crashed else past.tally.model_copy(update={"gone": ()})
        self.fault_scheduler = FaultScheduler(config.faults, self.roster, tally)
        self.history = History(past.history)
        self.bootstrap = Bootstrap(config, self.run, self.roster, self.fault_scheduler, journal)
        self.checkpoint_scheduler = CheckpointScheduler(
            config.checkpoint_seconds, journal.commits if journal else ()
        )
        self.journal_writer = JournalWriter(config, self.run, self.bootstrap, self.history, journal)
        self.failure_detector = FailureDetector(config, self.roster)
        self.restart_limit = RestartLimit()
        self.accounts = Accounts(journal.bytes_sent if journal else 0)
        # From the first epoch on.
        self.controller_factory: ControllerFactory | None = None
        self.clock: RoundClock | None = None
        self.failure: StepFailure | None = None
        self.next_grant = -math.inf
        #: Whether a caller watches the rounds, and whether it has yet to answer for the last.
        self.observed = self.held = False
        # Around a change.
        self.handover: HandedStates | None = None
        #: Newcomer → the seconds for which it has been awaited.
        self.waited_for: dict[str, float] = {}
        #: The change whose wait is in the event log, and the agents that nobody has admitted.
        self.announced: ChangeRecord | None = None
        self.strangers: set[str] = set()
        # At the end.
        self.collection: Collection | None = None
        #: The agents whose absence ends the run.
        self.missing: tuple[str, ...] = ()
        self.ended_seconds = 0.0
        self.conclusion: Conclusion | None = None

    @property
    def round(self) -> int:
        """The last round judged."""
        if self.clock and self.bootstrap.enrolled:
            return self.clock.judged
        commits = self.checkpoint_scheduler.commits
        return commits[-1].clock.judged if commits else self.generation.round

    @property
    def free_round(self) -> int:
        """The round that an operator's change would get now, after those asked for before."""
        earlier = [record.change.at_round for record in self.change_log.scheduled if record.number]
        running = self.clock is not None and self.phase is Phase.RUNNING
        return max([self.clock.free_round if self.clock and running else self.round, *earlier])

    @property
    def seconds(self) -> float:
        return self.journal_writer.seconds(self.now)

    def is_current(self, epoch: int | None) -> bool:
        return self.phase is Phase.RUNNING and epoch == self.epoch
