"""The coordinator's state machine: events in, actions out, and no socket, clock or file inside.

    GATHERING ⇄ RUNNING → COLLECTING → DONE

Whenever a link to an agent breaks, the clock stops and the machine gathers again. Once all are
ready, a new epoch replays from the newest checkpoint that all hold. Messages on those links
therefore need no acknowledgements, and there is one way to recover from everything.
"""

import math
from enum import StrEnum

from coordinator import admission
from coordinator.actions import Action, Conclusion, Event, Tell, WriteTally
from coordinator.bootstrap import Bootstrap
from coordinator.brief import Brief
from coordinator.checkpointing import Checkpointing
from coordinator.clock import RoundClock
from coordinator.collection import Collection
from coordinator.history import History
from coordinator.journal import Past
from coordinator.pilots import Pilots
from coordinator.roster import Roster, Seat, Stage
from coordinator.saboteur import Saboteur
from coordinator.scribe import Scribe
from coordinator.silence import Loss, Silence
from protocol import exits
from protocol import messages as say
from protocol.faults import COORDINATOR, Fault
from protocol.stopwatch import Stopwatch
from proxpda.errors import InputError

TICK_SECONDS = 0.1
_RESUMABLE = "the run can go on with --resume"


class Phase(StrEnum):
    GATHERING = "gathering"
    RUNNING = "running"
    COLLECTING = "collecting"
    DONE = "done"


class CoordinatorMachine:
    def __init__(self, brief: Brief, new_run: str, past: Past, *, crashed: bool = False) -> None:
        """`crashed` tells a restart after a crash from a first start or a `--resume`."""
        journal = past.journal
        if journal is not None:
            admission.check_same_run(brief, journal)
        self.brief, self.pace = brief, brief.pace
        self.run = journal.run if journal else new_run
        self.epoch = journal.epoch if journal else 0
        self.phase = Phase.GATHERING
        self.roster = Roster(brief)
        self.roster.lose(journal.lost if journal else ())
        tally = past.tally if crashed else past.tally.model_copy(update={"gone": ()})
        self.saboteur = Saboteur(brief.faults, self.roster, tally)
        self.history = History(past.history)
        self.clock: RoundClock | None = None
        self.conclusion: Conclusion | None = None
        self._bootstrap = Bootstrap(brief, self.run, self.roster, self.saboteur, journal)
        self._checkpointing = Checkpointing(
            brief.checkpoint_seconds, journal.commits if journal else ()
        )
        self._past, self._crashed = past, crashed
        self._scribe = Scribe(brief, self.run, self._bootstrap, self.history, journal)
        self._silence = Silence(brief, self.roster)
        self._ended_seconds = 0.0
        self._pilots: Pilots | None = None
        self._collection: Collection | None = None
        self._failure: tuple[int, int, str] | None = None
        self._missing: tuple[str, ...] = ()
        self._stopwatch = Stopwatch()
        self._now = 0.0
        self._next_grant = -math.inf

    @property
    def round(self) -> int:
        """The last round judged."""
        commits = self._checkpointing.commits
        return self.clock.judged if self.clock else commits[-1].clock.judged if commits else 0

    @property
    def seconds(self) -> float:
        return self._scribe.seconds(self._now)

    # Events.

    def started(self, now: float) -> list[Action]:
        self._now = now
        actions: list[Action] = [Event("warning", self.round, line) for line in self._past.damaged]
        if self.saboteur.down.pop(COORDINATOR, None):
            text = f"the coordinator was killed for good by an injected fault; {_RESUMABLE}"
            return self._give_up("failed", text)
        if self._crashed:
            self.saboteur.restarts += 1
            actions.append(WriteTally(self.saboteur.tally()))
            actions.append(Event("restart", self.round, "the coordinator has restarted"))
        return actions

    def heard(self, agent: str, message: say.FromAgent, now: float) -> list[Action]:
        """Raises `DecodeError` for a message that fits no lease; the host then drops the link."""
        self._now = now
        seat = self.roster.seats[agent]
        if isinstance(message, say.Hello):
            return self._hello(seat, message)
        # An agent in a long step cannot join again before it ends, but is heard meanwhile.
        joined = seat.stage > Stage.PARKED or (isinstance(message, say.Pulse) and message.standby)
        if not joined or agent not in self.roster.active or self.conclusion:
            return []
        seat.silent_seconds = 0.0
        match message:
            case say.Report() if self._is_current(message.epoch):
                return self._report(seat, message)
            case say.Pulse():
                return self._pulse(seat, message)
            case say.Shard() | say.Ready() if self.phase is Phase.GATHERING:
                return self._join(seat, message)
            case say.Saved():
                return self._saved(seat, message)
            case say.Trigger() if message.epoch == self.epoch and not self._collection:
                return self.saboteur.triggered(message.number)
            case say.Failure() if not self._collection:
                return self._agent_failed(seat, message)
            case say.Answer() if self._collection:
                self._collection.file(agent, message)
                return self._conclude_if_over()
        return []

    def left(self, agent: str, now: float) -> list[Action]:
        """The link to an agent has closed, or is about to be replaced."""
        self._now = now
        seat, collection = self.roster.seats[agent], self._collection
        was, seat.stage = seat.stage, Stage.ABSENT
        if was is not Stage.READY or agent not in self.roster.active or self.conclusion:
            return []
        self._checkpointing.abandon()
        if collection and not (collection.insists and agent in collection.awaited):
            collection.awaited.discard(agent)
            return self._conclude_if_over()
        self.phase, self._collection = Phase.GATHERING, None
        return [Event("disconnect", self.round, f"agent {agent!r} has gone away", agent)]

    def tick(self, now: float) -> list[Action]:
        self._now = now
        elapsed = self._stopwatch.lap(now)
        if self.conclusion:
            return []
        actions = self.saboteur.tick(elapsed, self.round)
        if self.phase is Phase.GATHERING:
            for seat in self.roster.active.values():
                actions += self._bootstrap.welcome(seat)
        collection = self._collection
        if collection:
            collection.tick(elapsed)
        if collection is None or (collection.insists and collection.awaited):
            actions += self._watch(elapsed)
        return actions + self._conclude_if_over() + self._grant()

    def interrupt(self, now: float) -> list[Action]:
        self._now = now
        if self.conclusion or (self._collection and not self._collection.insists):
            return []
        return self._give_up("interrupted", f"interrupted after round {self.round}; {_RESUMABLE}")

    def inject(self, fault: Fault) -> list[Action]:
        """Fire a fault now, as the dashboard's buttons do."""
        return self.saboteur.inject(fault, self.round) if self.phase is Phase.RUNNING else []

    def journaled(self, error: str | None) -> list[Action]:
        if error is None:
            self._checkpointing.durable = self._checkpointing.commits
            return []
        return self._scribe.unwritten(None, error, self.round)

    # Joining.

    def _hello(self, seat: Seat, hello: say.Hello) -> list[Action]:
        if self.conclusion:
            return [Tell((seat.id,), self.conclusion.finish)]
        if refusal := self._bootstrap.refusal(seat.id, hello):
            return self._refuse(seat, refusal)
        actions = self.left(seat.id, self._now)
        if self.clock is None and not self._crashed:
            seat.life = hello.life  # Starting again to resume is no restart.
        actions += self._bootstrap.greet(seat, hello, self.round)
        if self.phase is not Phase.GATHERING:
            return actions  # It stays parked while the run ends without it.
        return actions + self._bootstrap.welcome(seat) + self.saboteur.reached(0)

    def _refuse(self, seat: Seat, refusal: say.Refuse) -> list[Action]:
        return [Event("refused", self.round, refusal.reason, seat.id), Tell((seat.id,), refusal)]

    def _join(self, seat: Seat, message: say.Shard | say.Ready) -> list[Action]:
        try:
            if isinstance(message, say.Shard):
                due = seat.stage is Stage.WELCOMED
                return self._bootstrap.summarised(seat, message) if due else []
            if seat.stage is not Stage.BUILDING:
                return []
            self.epoch = max(self.epoch, message.epoch)
            return self._bootstrap.ready(seat, message, self.round) + self._open_epoch()
        except admission.Misfit as error:
            return self._misfit(seat, str(error), exits.BAD_INPUT)
        except InputError as error:
            return self._give_up("failed", str(error), exits.BAD_INPUT)

    def _misfit(self, seat: Seat, reason: str, exit_status: int) -> list[Action]:
        if self.brief.attended or self.clock is not None:
            return self._refuse(seat, say.Refuse(reason=reason, exit_status=exit_status))
        return self._give_up("failed", reason, exit_status)

    def _open_epoch(self) -> list[Action]:
        roster, brief = self.roster, self.brief
        if not roster.all_reached(Stage.READY):
            return []
        shares = self._bootstrap.enrol()
        if self._pilots is None:
            admission.check_agreement(shares)
            self._pilots = Pilots(brief, shares)
        commit = self._checkpointing.go_back(roster.active.values(), brief.max_rounds)
        pilot, state = self._pilots.restore(commit, roster.lost)
        lagged = brief.settings.lease != 1
        self.clock = RoundClock(
            pilot,
            list(roster.active),
            self.history,
            lagged=lagged,
            max_rounds=brief.max_rounds,
            state=state,
        )
        self.epoch += 1
        self.phase, self._failure, self._next_grant = Phase.RUNNING, None, -math.inf
        self._scribe.begin(self._now)
        if self.epoch == 1 and not self._crashed:
            event = Event("start", 0, f"{len(roster.active)} agents begin {pilot.method}")
        else:
            event = Event(
                "recovery", self.round, f"all are ready; going on from round {self.round}"
            )
        actions: list[Action] = [*self._write_journal(), event]
        if brief.faults or self.epoch > 1:
            actions += self.saboteur.disturbance()
        triggers = self.saboteur.triggers()
        for name, index, neighbours in roster.neighbourhoods():
            roster.seats[name].reported = self.round
            start = say.Start(
                epoch=self.epoch,
                checkpoint=commit.tag if commit else None,
                method=pilot.method.value,
                index=index,
                neighbours=neighbours,
                triggers=triggers.get(name, {}),
            )
            actions.append(Tell((name,), start))
        return actions + self._go_on()

    # Rounds.

    def _is_current(self, epoch: int | None) -> bool:
        return self.phase is Phase.RUNNING and epoch == self.epoch

    def _report(self, seat: Seat, report: say.Report) -> list[Action]:
        clock = self.clock
        assert clock is not None
        clock.file(seat.id, report)
        seat.reported = report.last
        actions: list[Action] = []
        while self.phase is Phase.RUNNING and clock.judge():
            actions += self.saboteur.reached(clock.judged)
            # The last whole lease before the round limit is where --resume goes on from.
            at_limit = clock.next_end > self.brief.max_rounds
            if at_limit or self._checkpointing.is_due(self._now):
                actions += self._checkpoint()
            actions += self._go_on()
        return actions

    def _go_on(self) -> list[Action]:
        clock = self.clock
        assert clock is not None
        if clock.ending is not None:
            status, message = clock.ending
            asked_for = status == "max_rounds" and self.brief.settings.tolerance == 0
            if asked_for:
                message = f"ran the {clock.judged} rounds asked for"
            exit_status = exits.SUCCESS if asked_for else exits.BY_STATUS[status]
            finish = say.Finish(status=status, message=message, exit_status=exit_status)
            return self._collect(finish, insists=True)
        # Agents run ahead of the judging: a failure counts only if no lease before it passes.
        if self._failure is not None and self._failure[0] <= clock.next_end:
            return self._give_up("failed", self._failure[2])
        return self._grant()

    def _grant(self) -> list[Action]:
        actions: list[Action] = []
        while self.phase is Phase.RUNNING and self.clock and self._now >= self._next_grant:
            lease = self.clock.grant()
            if lease is None:
                break
            actions.append(Tell(tuple(self.roster.active), lease))
            due = max(self._next_grant, self._now - TICK_SECONDS)
            self._next_grant = due + self.pace * len(lease.betas)
        return actions

    def _agent_failed(self, seat: Seat, failure: say.Failure) -> list[Action]:
        if failure.epoch is None:
            text = f"agent {seat.id!r}: {failure.message}"
            if failure.bad_input:
                if self.phase is Phase.RUNNING:  # Its form cannot take the method.
                    return self._give_up("failed", text, exits.BAD_INPUT)
                return self._misfit(seat, text, exits.BAD_INPUT)
            text = f"agent {seat.id!r} failed in round 0: {failure.message}"
            return self._misfit(seat, text, exits.FAILED)
        if not self._is_current(failure.epoch):
            return []
        text = f"agent {seat.id!r} failed in round {failure.round}: {failure.message}"
        found = failure.round, seat.index, text
        self._failure = min(found, self._failure or found)
        return self._go_on()

    # Checkpoints.

    def _checkpoint(self) -> list[Action]:
        assert self.clock is not None
        agents = tuple(self.roster.active)
        save = self._checkpointing.begin(
            self.clock, self.epoch, self.history.rows, agents, self.roster.lost, self._now
        )
        return [] if save is None else [Tell(agents, save)]

    def _saved(self, seat: Seat, saved: say.Saved) -> list[Action]:
        actions = self._scribe.unwritten(seat.id, saved.error, self.round) if saved.error else []
        if self._checkpointing.saved(seat, saved.tag, written=saved.error is None, now=self._now):
            actions += self._write_journal()
        return actions + self._conclude_if_over()

    def _write_journal(self) -> list[Action]:
        commits, tally = self._checkpointing.commits, self.saboteur.tally()
        return self._scribe.write(self.epoch, commits, self.roster.lost, tally, self._now)

    # Silence.

    def _pulse(self, seat: Seat, pulse: say.Pulse) -> list[Action]:
        self.roster.note(seat, pulse)
        self.saboteur.count(pulse.fired)
        # An agent in a long step hears only on the standby link that this pulse came by.
        if self._collection and seat.id in self._collection.awaited and pulse.standby:
            return [Tell((seat.id,), self._collection.collect)]
        return []

    def _watch(self, elapsed: float) -> list[Action]:
        begun = bool(self._bootstrap.members)
        expected = self.clock is not None or (self._crashed and begun)
        if silent := self._silence.of_agents(elapsed, expected=expected):
            self._missing = silent
            if begun:
                return self._lose(self._silence.loss(silent, self.round))
            return self._give_up("failed", self._silence.never_joined(silent))
        edge = self.phase is Phase.RUNNING and self._silence.of_an_edge(elapsed, self.epoch)
        return self._give_up("failed", f"{edge}; {_RESUMABLE}") if edge else []

    def _lose(self, loss: Loss) -> list[Action]:
        events: list[Action] = []
        for name in loss.agents:
            self.roster.seats[name].stage = Stage.ABSENT
            events.append(Event("lost", self.round, f"lost agent {name!r}", name))
        self._checkpointing.abandon()
        self.phase, self._collection = Phase.GATHERING, None
        if not loss.survivable:
            return events + self._give_up("failed", f"{loss.text}; {_RESUMABLE}")
        self.roster.lose(loss.agents)
        self._missing = ()
        reason = f"{loss.text}; the run goes on without it"
        refusal = Tell(loss.agents, say.Refuse(reason=reason, exit_status=exits.FAILED))
        return [*events, refusal, *self._open_epoch()]

    # The end.

    def _give_up(
        self, status: say.Status, message: str, exit_status: int | None = None
    ) -> list[Action]:
        actions = self._checkpoint() if self.phase is Phase.RUNNING else []
        exit_status = exits.BY_STATUS[status] if exit_status is None else exit_status
        finish = say.Finish(status=status, message=message, exit_status=exit_status)
        return actions + self._collect(finish, insists=False)

    def _collect(self, finish: say.Finish, *, insists: bool) -> list[Action]:
        agents = self.roster.connected() if self.clock else ()
        sound = self.clock.sound if self.clock else 0
        collect = say.Collect(epoch=self.epoch, round=sound, finish=finish)
        self.phase, self._collection = Phase.COLLECTING, Collection(collect, set(agents), insists)
        self._ended_seconds = self.seconds
        return [Tell(agents, collect), *self._conclude_if_over()]

    def _conclude_if_over(self) -> list[Action]:
        collection, clock = self._collection, self.clock
        if collection is None or not collection.is_over(self._checkpointing.under_way):
            return []
        finish, sound = collection.collect.finish, collection.collect.round
        history = self.history.rows[: clock.judged if clock else 0]
        answers = collection.answers
        self.phase, self._collection = Phase.DONE, None
        self.conclusion = Conclusion(
            run=self.run,
            finish=finish,
            method=clock.pilot.method.value if clock else None,
            rounds=len(history) if finish.status == "max_rounds" else sound,
            row=history[sound - 1] if sound else None,
            history=history,
            answers={name: answers[name] for name in self.roster.active if name in answers},
            pooled=self._bootstrap.pooled,
            lost=self.roster.lost + self._missing,
            faults=dict(self.saboteur.counts),
            restarts=self.saboteur.restarts,
            seconds=self._ended_seconds,
        )
        end = Event("end", self.round, f"{finish.status}: {finish.message}")
        return [*self.saboteur.log_counts(self.round), end, self.conclusion]
