"""Every change of a run: those that were made, those still to come, and those refused."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import takewhile
from typing import Literal

from coordinator.membership import Membership, in_order, named
from protocol.changes import Change
from protocol.messages import Count
from protocol.model import AgentId, FrozenModel
from proxpda.errors import InputError

#: A `requested` change has no round yet.
ChangeState = Literal["requested", "scheduled", "applied", "refused"]

REQUESTS_MAX = 64
_REFUSALS_KEPT = 100


class ChangeRecord(FrozenModel):
    change: Change
    state: ChangeState
    #: Counts operators' changes and losses from 1. A change of the run file has 0.
    number: Count = 0
    #: The members that it goes on without, as they are lost or do not answer.
    absent: tuple[AgentId, ...] = ()
    #: Why it was refused.
    reason: str = ""


class ChangeLog:
    def __init__(self, planned: Iterable[Change], stored: Sequence[ChangeRecord] = ()) -> None:
        def in_state(state: ChangeState) -> list[ChangeRecord]:
            return [record for record in stored if record.state == state]

        self.applied, self.refused = in_state("applied"), in_state("refused")
        self.requested = in_state("requested")
        dealt_with = Counter(r.change for r in self.applied + self.refused if not r.number)
        # An operator's change may have been pasted into the run file since.
        dealt_with.update(r.change for r in self.applied if r.number)
        #: In the order in which they will be made.
        self.scheduled: list[ChangeRecord] = []
        for change in in_order(planned):
            dealt_with[change] -= 1
            if dealt_with[change] < 0:
                self.scheduled.append(ChangeRecord(change=change, state="scheduled"))
        self.scheduled = _by_round([*self.scheduled, *in_state("scheduled")])
        self._numbered = max((record.number for record in stored), default=0)

    @property
    def next_round(self) -> int | None:
        return self.scheduled[0].change.at_round if self.scheduled else None

    @property
    def records(self) -> tuple[ChangeRecord, ...]:
        return (*self.applied, *self.scheduled, *self.requested, *self.refused)

    def stored(self) -> tuple[ChangeRecord, ...]:
        """What is still planned is read from the run file, so that a resume may edit it."""
        return tuple(r for r in self.records if r.number or r.state != "scheduled")

    def joining(self, agent: str) -> ChangeRecord | None:
        """The change by which this agent is to join."""
        return next((r for r in self.pending() if r.change.join == agent), None)

    def pending(self) -> list[ChangeRecord]:
        return self.scheduled + self.requested

    @property
    def has_urgent(self) -> bool:
        return any(record.absent for record in self.pending())

    def gave_up(self, agent: str) -> bool:
        """Whether it was really lost, and not by a line of the run file."""
        return any(record.number and agent in record.change.lost for record in self.records)

    def request(self, change: Change, absent: tuple[str, ...] = ()) -> ChangeRecord:
        self._numbered += 1
        self.requested.append(
            ChangeRecord(change=change, state="requested", number=self._numbered, absent=absent)
        )
        return self.requested[-1]

    def schedule(self, record: ChangeRecord, round_: int) -> ChangeRecord:
        """Give a request its round, in which it comes last."""
        self.requested.remove(record)
        fixed = _at(record, round_)
        self.scheduled = _by_round([*self.scheduled, fixed])
        return fixed

    def schedule_urgent(self, round_: int) -> None:
        """The changes that drop absent members come first, at the round where the run stands.

        They are made together, since none of those members can hand over its x for another's.
        """
        dropping = [record for record in self.pending() if record.absent]
        urgent = [_at(record, round_, together=at > 0) for at, record in enumerate(dropping)]
        self.requested = [record for record in self.requested if not record.absent]
        self.scheduled = urgent + [record for record in self.scheduled if not record.absent]

    def next_step(self) -> list[ChangeRecord]:
        """The next change, and those that are made together with it."""
        first, *later = self.scheduled
        at_round = first.change.at_round
        along = takewhile(lambda r: r.change.together and r.change.at_round == at_round, later)
        return [first, *along]

    def apply(self) -> list[Change]:
        step = self.next_step()
        del self.scheduled[: len(step)]
        self.applied += [record.model_copy(update={"state": "applied"}) for record in step]
        return [record.change for record in step]

    def refuse(self, record: ChangeRecord, reason: str) -> None:
        (self.requested if record.state == "requested" else self.scheduled).remove(record)
        self.refused.append(record.model_copy(update={"state": "refused", "reason": reason}))
        if len(live := [each for each in self.refused if each.number]) > _REFUSALS_KEPT:
            self.refused.remove(live[0])

    def outcome(self, now: Membership, record: ChangeRecord) -> Membership:
        """The members after a scheduled change."""
        for each in self.scheduled[: self.scheduled.index(record) + 1]:
            now = now.after(each.change)
        return now

    def check(
        self, now: Membership, change: Change, round_: int, *, first: bool = False
    ) -> Membership:
        """The members after a further change. Raises `InputError` if it, or a later one, fails."""
        before = [record for record in self.pending() if record.absent]
        others = [record for record in self.scheduled if not record.absent]
        if not first:
            before += [record for record in others if record.change.at_round <= round_]
        for record in before:
            now = now.after(record.change)
        changed = later = now.after(change)
        for record in (each for each in others if each not in before):
            try:
                later = later.after(record.change)
            except InputError as error:
                raise InputError(f"it would spoil {named(record.change)}: {error}") from None
        return changed

    def impossible(self, now: Membership) -> list[tuple[ChangeRecord, str]]:
        """The scheduled changes that can no longer be made, as after a loss, and why."""
        found = []
        for record in self.scheduled:
            try:
                now = now.after(record.change)
            except InputError as error:
                found.append((record, str(error)))
        return found


def _at(record: ChangeRecord, round_: int, *, together: bool = False) -> ChangeRecord:
    change = record.change.model_copy(update={"at_round": round_, "together": together})
    return record.model_copy(update={"change": change, "state": "scheduled"})


def _by_round(records: Iterable[ChangeRecord]) -> list[ChangeRecord]:
    return sorted(records, key=lambda record: record.change.at_round)
