"""The coordinator's state machine: events in, actions out, and no socket, clock or file inside.

    GATHERING ⇄ RUNNING → COLLECTING → DONE

Whenever a link to an agent breaks, the clock stops and the machine gathers again. Once all are
ready, a new epoch replays from the newest checkpoint that all hold. Messages on those links
therefore need no acknowledgements, and there is one way to recover from everything.

This module hands each event to the function in `coordinator.phases` that deals with it.
"""

from collections.abc import Mapping

from coordinator.actions import Action, Event, Tell, WriteTally
from coordinator.change_log import ChangeRecord
from coordinator.config import RunConfig
from coordinator.journal import Crashes, Past
from coordinator.phases import changing, collecting, gathering, recovering, running, saving, vetting
from coordinator.phases.collecting import RESUMABLE
from coordinator.roster import AgentRecord, Stage
from coordinator.state import TICK_SECONDS, Phase, RunState
from protocol import messages as say
from protocol.changes import Change
from protocol.faults import COORDINATOR, Fault
from proxhost.stopwatch import Stopwatch

__all__ = ["TICK_SECONDS", "CoordinatorMachine", "Phase"]


class CoordinatorMachine(RunState):
    def __init__(
        self, config: RunConfig, new_run: str, past: Past, *, crashed: bool = False
    ) -> None:
        super().__init__(config, new_run, past, crashed=crashed)
        self._damaged, self._crashes = past.damaged, past.crashes
        self._stopwatch = Stopwatch()

    def started(self, now: float) -> list[Action]:
        self.now = now
        actions: list[Action] = [Event("warning", self.round, line) for line in self._damaged]
        if self.fault_scheduler.down.pop(COORDINATOR, None):
            text = f"the coordinator was killed for good by an injected fault; {RESUMABLE}"
            return collecting.give_up(self, "failed", text)
        if self.crashed:
            return actions + recovering.on_coordinator_restart(self, self._crashes)
        return [*actions, WriteTally(Crashes())] if self._crashes.count else actions

    def heard(self, agent: str, message: say.FromAgent, now: float) -> list[Action]:
        """Raises `DecodeError` for a message that fits no lease; the host then drops the link."""
        self.now = now
        record = self.roster.records[agent]
        if isinstance(message, say.Hello):
            return self._hello(record, message)
        # An agent in a long step cannot join again before it ends, but is heard meanwhile.
        joined = record.stage > Stage.PARKED or (
            isinstance(message, say.Heartbeat) and message.standby
        )
        if not joined or self.conclusion:
            return []
        if agent not in self.roster.active:
            return vetting.heard(self, record, message) + self._go_on()
        record.silent_seconds = 0.0
        if isinstance(message, say.Report | say.Heartbeat):
            self.accounts.count_bytes(record, message.bytes_sent)
        match message:
            case say.Report() if self.is_current(message.epoch):
                return running.on_report(self, record, message)
            case say.Heartbeat():
                return self._heartbeat(record, message)
            case say.ShardSummary() | say.Ready() if self.phase is Phase.GATHERING:
                return gathering.on_joining(self, record, message)
            case say.Saved():
                return saving.on_saved(self, record, message) + collecting.conclude_if_over(self)
            case say.Trigger() if message.epoch == self.epoch and not self.collection:
                return self.fault_scheduler.triggered(message.number)
            case say.Failure(epoch=None) if not self.collection:
                return gathering.on_setup_failure(self, record, message)
            case say.Failure() if self.is_current(message.epoch):
                return running.on_step_failure(self, record, message)
            case say.Point() if self.is_current(message.epoch):
                changing.on_point(self, record, message)
                return self._go_on()
            case say.Answer() | say.Evaluation() if self.collection:
                self.collection.file(agent, message)
                return collecting.conclude_if_over(self)
        return []

    def left(self, agent: str, now: float) -> list[Action]:
        """The link to an agent has closed, or is about to be replaced."""
        self.now = now
        return recovering.on_left(self, self.roster.records[agent])

    def tick(self, now: float, arriving: Mapping[str, int] | None = None) -> list[Action]:
        """`arriving` has the agents of whom a message is partly here, and their new bytes."""
        self.now = now
        elapsed = self._stopwatch.lap(now)
        if self.conclusion:
            return []
        actions = self.fault_scheduler.tick(elapsed, self.round) + gathering.welcome_parked(self)
        collection = self.collection
        if collection:
            collection.tick(elapsed, arriving or {})
        if collection is None or (collection.insists and collection.awaited):
            actions += recovering.watch(self, elapsed, arriving or {})
        if self.phase is Phase.RUNNING:
            actions += vetting.tick(self) + changing.tick(self, elapsed)
        return actions + collecting.conclude_if_over(self) + self._go_on()

    def request(self, change: Change, now: float) -> tuple[ChangeRecord, list[Action]]:
        """An operator asks for a change. Raises `InputError` to refuse it at once."""
        self.now = now
        record, actions = changing.on_request(self, change)
        if self.phase is Phase.GATHERING and record.absent:
            return record, actions + running.open_epoch(self)
        if self.phase is Phase.RUNNING:
            actions += changing.tick(self, 0.0)
        return record, actions + self._go_on()

    def expects(self, agent: str) -> bool:
        """Whether the run has a place, or a last word, for an agent."""
        return agent in self.roster.membership.indices or bool(self.change_log.joining(agent))

    def has_given_up(self, agent: str) -> bool:
        log = self.change_log
        return agent in self.roster.lost and log.gave_up(agent) and not log.joining(agent)

    def turned_away(self, agent: str) -> list[Action]:
        """An agent that the run has no place for has dialled, and waits to be admitted."""
        return vetting.on_stranger(self, agent)

    def interrupt(self, now: float) -> list[Action]:
        self.now = now
        if self.conclusion or (self.collection and not self.collection.insists):
            return []
        text = f"interrupted after round {self.round}; {RESUMABLE}"
        return collecting.give_up(self, "interrupted", text)

    def inject(self, fault: Fault) -> list[Action]:
        """Fire a fault now, as the dashboard's buttons do."""
        return self.fault_scheduler.inject(fault, self.round) if self.phase is Phase.RUNNING else []

    def journaled(self, error: str | None) -> list[Action]:
        return saving.on_journaled(self, error)

    def _go_on(self) -> list[Action]:
        return running.go_on(self) if self.phase is Phase.RUNNING else []

    def _hello(self, record: AgentRecord, hello: say.Hello) -> list[Action]:
        if self.conclusion:
            return [Tell((record.id,), self.conclusion.finish)]
        if refusal := self.bootstrap.refusal(
            record.id, hello, given_up=self.has_given_up(record.id)
        ):
            joining = self.change_log.joining(record.id)
            if joining and joining.state == "requested" and record.id not in self.roster.active:
                return vetting.refuse(self, joining, refusal.reason)
            return gathering.refuse(self, record, refusal)
        if record.id not in self.roster.active:
            return vetting.on_hello(self, record, hello)
        return recovering.on_hello(self, record, hello)

    def _heartbeat(self, record: AgentRecord, heartbeat: say.Heartbeat) -> list[Action]:
        self.roster.note(record, heartbeat)
        self.failure_detector.note(record, heartbeat)
        self.fault_scheduler.count(heartbeat.fired)
        # An agent in a long step hears only on the standby link that this heartbeat came by.
        collection = self.collection if heartbeat.standby else None
        if collection and record.id in collection.awaited and collection.model is None:
            return [Tell((record.id,), collection.collect)]
        return []
