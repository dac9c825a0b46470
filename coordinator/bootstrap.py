"""Takes each agent from its hello to ready, whether it is new or returns."""

import math

from coordinator import admission
from coordinator.actions import Action, Event, Tell
from coordinator.config import Brief
from coordinator.fault_scheduler import Saboteur
from coordinator.journal import Journal, Member
from coordinator.pooling import pool
from coordinator.roster import Roster, Seat, Stage
from protocol import exits
from protocol.messages import Hello, Ready, Refuse, Setup, Shard, Share, Welcome
from protocol.summary import Pooled


class Bootstrap:
    def __init__(
        self, brief: Brief, run: str, roster: Roster, saboteur: Saboteur, journal: Journal | None
    ) -> None:
        self._brief, self._run, self._roster, self._saboteur = brief, run, roster, saboteur
        self.pooled: Pooled | None = journal.pooled if journal else None
        #: Empty until the first epoch. From then on agents are held to it.
        self.members: dict[str, Member] = dict(journal.members) if journal else {}
        self._is_pooled = journal is not None
        for name, member in self.members.items():
            roster.seats[name].life = member.life

    def refusal(self, agent: str, hello: Hello) -> Refuse | None:
        """Why this agent may not join, if so."""
        if self._saboteur.down.get(agent) == math.inf:
            # Success, so that no restart policy brings it back again.
            reason = f"agent {agent!r} was killed for good by an injected fault"
            return Refuse(reason=reason, exit_status=exits.SUCCESS)
        if agent in self._roster.lost:
            reason = f"agent {agent!r} was given up as lost, and the run has gone on without it"
            return Refuse(reason=reason, exit_status=exits.FAILED)
        if self._brief.faults and not hello.allows_faults:
            reason = f"this run injects faults; start agent {agent!r} with --allow-faults"
            return Refuse(reason=reason, exit_status=exits.BAD_INPUT)
        return None

    def greet(self, seat: Seat, hello: Hello, round_: int) -> list[Action]:
        actions: list[Action] = []
        if self.members and seat.life != hello.life:
            self._saboteur.restarts += 1
            actions.append(Event("restart", round_, f"agent {seat.id!r} has restarted", seat.id))
        seat.hello, seat.life, seat.stage, seat.pulse = hello, hello.life, Stage.PARKED, None
        seat.setups_unanswered = 0
        return actions

    def welcome(self, seat: Seat) -> list[Action]:
        if seat.stage is not Stage.PARKED or seat.id in self._saboteur.down:
            return []
        seat.stage, seat.silent_seconds = Stage.WELCOMED, 0.0
        welcome = Welcome(
            run=self._run,
            problem=dict(self._brief.problem),
            index=seat.index,
            count=len(self._roster.seats),
            seed=self._brief.seed,
            loss_timeout=self._brief.loss_timeout,
        )
        return [Tell((seat.id,), welcome)]

    def summarised(self, seat: Seat, shard: Shard) -> list[Action]:
        if self.members:
            admission.check_same_summary(seat.id, self.members[seat.id], shard.summary)
        elif shard.summary != seat.summary:
            self._is_pooled = False
        seat.summary, seat.stage = shard.summary, Stage.SUMMARISED
        if self._is_pooled:
            return self._set_up([seat])
        if not self._roster.all_reached(Stage.SUMMARISED):
            return []
        seats = self._roster.active
        summaries = {name: one.summary for name, one in seats.items() if one.summary is not None}
        self.pooled = pool(summaries, self._brief.problem) if summaries else None
        self._is_pooled = True
        return self._set_up(list(seats.values()))

    def _set_up(self, seats: list[Seat]) -> list[Action]:
        for seat in seats:
            seat.stage = Stage.BUILDING
            seat.setups_unanswered += 1
        return [Tell(tuple(seat.id for seat in seats), Setup(pooled=self.pooled))]

    def ready(self, seat: Seat, ready: Ready, round_: int) -> list[Action]:
        seat.setups_unanswered -= 1
        if seat.setups_unanswered:
            return []  # Built on pooled values that another agent's new data has since changed.
        if self.members:
            admission.check_same_share(seat.id, self.members[seat.id], ready.share)
        seat.share, seat.checkpoints, seat.stage = ready.share, set(ready.checkpoints), Stage.READY
        return [Event("warning", round_, line, seat.id) for line in ready.damaged]

    def enrol(self) -> dict[str, Share]:
        """Fix or refresh the members, now that all are ready; returns the shares of all."""
        for name, seat in self._roster.active.items():
            assert seat.share is not None
            assert seat.life is not None
            known = self.members.get(name)
            self.members[name] = Member(
                summary_checksum=admission.summary_checksum(seat.summary),
                share=known.share if known else seat.share,
                life=seat.life,
            )
        return {name: member.share for name, member in self.members.items()}
