"""Takes each agent from its hello to ready, whether it is new or returns."""

import math
from collections.abc import Iterable

from coordinator import admission
from coordinator.actions import Action, Event, Tell
from coordinator.config import RunConfig
from coordinator.fault_scheduler import FaultScheduler
from coordinator.journal import Journal, Member
from coordinator.membership import Membership
from coordinator.pooling import describe, pool
from coordinator.roster import AgentRecord, Roster, Stage
from protocol import exits
from protocol.messages import Hello, Ready, Refuse, Setup, ShardSummary, Share, Welcome
from protocol.summary import ColumnStatistics, Pooled


def setup_for(pooled: Pooled | None) -> Setup:
    """The warnings give one agent's own figures, which the others are not told."""
    return Setup(pooled=pooled and pooled.model_copy(update={"warnings": ()}))


class Bootstrap:
    def __init__(
        self,
        config: RunConfig,
        run: str,
        roster: Roster,
        fault_scheduler: FaultScheduler,
        journal: Journal | None,
    ) -> None:
        self._config = config
        self._run = run
        self._roster = roster
        self._fault_scheduler = fault_scheduler
        self.pooled: Pooled | None = journal.pooled if journal else None
        #: Empty until the first epoch. From then on agents are held to it.
        self.members: dict[str, Member] = dict(journal.members) if journal else {}
        #: Agents send these whenever they join, so the journal need not keep them.
        self.statistics: dict[str, ColumnStatistics] = {}
        self._is_pooled = journal is not None
        #: Whether all members of this generation have been ready.
        self.enrolled = journal is not None
        for name, member in self.members.items():
            roster.expect(name).incarnation = member.incarnation

    def refusal(self, agent: str, hello: Hello, *, given_up: bool) -> Refuse | None:
        """Why this agent may not join, if so."""
        if self._fault_scheduler.down.get(agent) == math.inf:
            # Success, so that no restart policy brings it back again.
            reason = f"agent {agent!r} was killed for good by an injected fault"
            return Refuse(reason=reason, exit_status=exits.SUCCESS)
        if given_up:
            reason = f"agent {agent!r} was given up as lost, and the run has gone on without it"
            return Refuse(reason=reason, exit_status=exits.FAILED)
        if self._config.faults and not hello.allows_faults:
            reason = f"this run injects faults; start agent {agent!r} with --allow-faults"
            return Refuse(reason=reason, exit_status=exits.BAD_INPUT)
        return None

    def greet(self, record: AgentRecord, hello: Hello, round_: int) -> list[Action]:
        actions: list[Action] = []
        if record.id in self.members and record.incarnation != hello.incarnation:
            self._fault_scheduler.restarts += 1
            actions.append(
                Event("restart", round_, f"agent {record.id!r} has restarted", record.id)
            )
        record.hello = hello
        record.incarnation = hello.incarnation
        record.stage = Stage.PARKED
        record.heartbeat = None
        record.setups_unanswered = 0
        return actions

    def regroup(self, *, pool_again: bool) -> None:
        """Have the members of a new generation join. Those that stay must bring the same rows."""
        self.enrolled, self._is_pooled = False, self._is_pooled and not pool_again
        staying = self._roster.membership.network.agents
        self.members = {name: self.members[name] for name in staying if name in self.members}
        for record in self._roster.active.values():
            record.stage, record.setups_unanswered = min(record.stage, Stage.PARKED), 0
            record.silent_seconds = 0.0

    def pool(self, records: Iterable[AgentRecord]) -> Pooled | None:
        summaries = {one.id: one.summary for one in records if one.summary is not None}
        return pool(summaries, self._config.problem) if summaries else None

    def welcome(self, record: AgentRecord, membership: Membership | None = None) -> list[Action]:
        """`membership` is the one that a newcomer will be part of."""
        membership = membership or self._roster.membership
        if record.stage is not Stage.PARKED or record.id in self._fault_scheduler.down:
            return []
        record.stage, record.silent_seconds = Stage.WELCOMED, 0.0
        welcome = Welcome(
            run=self._run,
            problem=dict(self._config.problem),
            index=membership.indices[record.id],
            count=membership.count,
            seed=self._config.seed,
            loss_timeout=self._config.loss_timeout,
            method=self._config.settings.method,
            minibatches=self._config.minibatches,
        )
        return [Tell((record.id,), welcome)]

    def summarised(self, record: AgentRecord, shard: ShardSummary, round_: int) -> list[Action]:
        if record.id in self.members:
            admission.check_same_summary(record.id, self.members[record.id], shard.summary)
        elif shard.summary != record.summary:
            self._is_pooled = False
        record.summary, record.stage = shard.summary, Stage.SUMMARISED
        if self._is_pooled:
            return self._set_up([record])
        if not self._roster.all_reached(Stage.SUMMARISED):
            return []
        records, pooled = self._roster.active, self._roster.membership.pooled
        before, self.pooled = self.pooled, self.pool(self._roster.records[name] for name in pooled)
        self._is_pooled = True
        events: list[Action] = []
        if self.pooled and self.pooled != before:
            events += [Event("table", round_, line) for line in describe(self.pooled)]
            events += [Event("warning", round_, line) for line in self.pooled.warnings]
        return events + self._set_up(list(records.values()))

    def _set_up(self, records: list[AgentRecord]) -> list[Action]:
        for record in records:
            record.stage = Stage.BUILDING
            record.setups_unanswered += 1
        return [Tell(tuple(record.id for record in records), setup_for(self.pooled))]

    def ready(self, record: AgentRecord, ready: Ready, round_: int) -> list[Action]:
        record.setups_unanswered -= 1
        if record.setups_unanswered:
            return []  # Built on pooled values that another agent's new data has since changed.
        if self.enrolled:
            admission.check_same_share(record.id, self.members[record.id], ready.share)
        if ready.statistics is not None:
            if self.pooled is None or not ready.statistics.fits(self.pooled):
                raise admission.AgentRejected(
                    f"agent {record.id!r} describes other columns than the run's"
                )
            self.statistics[record.id] = ready.statistics
        record.share = ready.share
        record.checkpoints = set(ready.checkpoints)
        record.stage = Stage.READY
        return [Event("warning", round_, line, record.id) for line in ready.damaged]

    def enrol(self) -> dict[str, Share]:
        """Fix or refresh the members, now that all are ready; returns the shares of all."""
        for name, record in self._roster.active.items():
            assert record.share is not None
            assert record.incarnation is not None
            known = self.members.get(name) if self.enrolled else None
            self.members[name] = Member(
                summary_checksum=admission.summary_checksum(record.summary),
                share=known.share if known else record.share,
                incarnation=record.incarnation,
                fingerprint=record.summary.fingerprint if record.summary else "",
            )
        self.enrolled = True
        return {name: member.share for name, member in self.members.items()}
