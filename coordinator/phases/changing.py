"""Change the members or the links, which ends one generation and begins the next.

The rounds stop at the change's round, and the agents that stay hand over their x. All then join
again, as they do after a fault, and the method starts anew from that point. A generation depends
on nothing older, so no recovery needs an agent that has left.
"""

import math
from collections.abc import Iterator
from functools import reduce

from coordinator.actions import Action, Event, Tell
from coordinator.change_log import REQUESTS_MAX, ChangeRecord
from coordinator.final_states import HandedStates
from coordinator.journal import Generation
from coordinator.membership import Membership, named
from coordinator.phases import collecting, saving, vetting
from coordinator.phases.collecting import RESUMABLE
from coordinator.roster import AgentRecord, Stage
from coordinator.starting_point import StartingPoint, point_of
from coordinator.state import Phase, RunState
from protocol import exits
from protocol import messages as say
from protocol.changes import Change
from protocol.codec import DecodeError
from proxpda.control.plan import HISTORY_COLUMNS
from proxpda.errors import InputError

_BETA = HISTORY_COLUMNS.index("beta")


# Giving a change its round.


def on_request(state: RunState, change: Change) -> tuple[ChangeRecord, list[Action]]:
    """An operator asks for a change. Raises `InputError` to refuse it at once."""
    log, roster = state.change_log, state.roster
    if state.collection or state.conclusion or state.config.confirming:
        raise InputError("the run is ending; plan the change in the run file, and use --resume")
    if len(log.requested) >= REQUESTS_MAX:
        raise InputError(f"{REQUESTS_MAX} changes are waiting already; let them be made first")
    if change.join is not None and log.joining(change.join):
        raise InputError(f"the id {change.join!r} belongs to an agent that is about to join")
    leaver = roster.active.get(change.leave or "")
    stalled = leaver is not None and (leaver.stage is Stage.ABSENT or leaver.is_silent)
    if leaver is not None and stalled and change.join is None and not change.unlink:
        remaining = log.check(roster.membership, change, state.round, first=True)
        if all(record.summary for record in roster.active.values()):
            vetting.pooled_for(state, remaining)
        return go_on_without(state, change, (leaver.id,))
    log.check(roster.membership, change, state.free_round)
    if change.join is not None:
        roster.expect(change.join)
        state.strangers.discard(change.join)
        if state.fault_scheduler.down.get(change.join) == math.inf:
            del state.fault_scheduler.down[change.join]
    return log.request(change), saving.write_journal(state)


def go_on_without(
    state: RunState, change: Change, absent: tuple[str, ...]
) -> tuple[ChangeRecord, list[Action]]:
    """Stop waiting for agents. The change gets the round of the newest checkpoint of the others."""
    record = state.change_log.request(change, absent)
    state.roster.drop(absent, lost=bool(change.lost))
    state.checkpoint_scheduler.abandon()
    state.restart_limit.reset()
    state.phase, state.collection, state.missing = Phase.GATHERING, None, ()
    if state.bootstrap.enrolled:
        return record, []
    state.change_log.schedule_urgent(state.generation.round)
    return record, _apply(state, state.generation.point)


def tick(state: RunState, elapsed: float) -> list[Action]:
    """While the run runs, fix the round of each request that is ready for it."""
    state.waited_for = {name: state.waited_for.get(name, 0.0) + elapsed for name in _awaited(state)}
    actions: list[Action] = []
    for record in list(state.change_log.requested) if state.handover is None else ():
        joiner = record.change.join
        if joiner is None or state.roster.records[joiner].stage is Stage.READY:
            actions += _schedule(state, record)
        elif _is_late(state, joiner):
            actions += vetting.refuse(state, record, _lateness(state, joiner))
    return actions


def _schedule(state: RunState, record: ChangeRecord) -> list[Action]:
    round_, limit = state.free_round, state.config.max_rounds
    try:
        if round_ >= limit:
            raise InputError(f"the run ends at round {limit:,}; resume it with more rounds first")
        vetting.pooled_for(
            state, state.change_log.check(state.roster.membership, record.change, round_)
        )
    except InputError as error:
        return vetting.refuse(state, record, str(error))
    change = state.change_log.schedule(record, round_).change
    assert state.clock is not None
    state.clock.until = state.change_log.next_round
    event = Event("scheduled", state.round, f"after round {round_:,}, {change}")
    return [event, *saving.write_journal(state)]


# Waiting for newcomers.


def _awaited(state: RunState) -> set[str]:
    requested = (record.change.join for record in state.change_log.requested)
    names = {*requested, *(record.change.join for record in _blocking(state))}
    return {name for name in names if name is not None}


def _blocking(state: RunState) -> Iterator[ChangeRecord]:
    """The changes whose newcomers the rounds wait for. A launcher's are all checked at once."""
    assert state.clock is not None
    scheduled = state.change_log.scheduled
    if state.clock.at_change:
        scheduled = scheduled[:1]
    elif state.config.attended or state.round:
        return
    for record in scheduled:
        joiner = state.roster.records.get(record.change.join or "")
        if joiner and joiner.stage is not Stage.READY and joiner.id not in state.roster.active:
            yield record


def is_waiting(state: RunState) -> bool:
    return any(_blocking(state))


def _is_late(state: RunState, joiner: str) -> bool:
    return state.waited_for.get(joiner, 0.0) > state.config.join_timeout


def _lateness(state: RunState, joiner: str) -> str:
    return (
        f"agent {joiner!r} did not come, with data that fits, within "
        f"{state.config.join_timeout:g} s; start it, or raise recovery.join_timeout"
    )


# Making a change.


def advance(state: RunState) -> list[Action]:
    """The rounds have stopped for a change. This may leave the run gathering."""
    clock = state.clock
    assert clock is not None
    for record in _blocking(state):
        joiner = record.change.join or ""
        if _is_late(state, joiner):
            return _abandon(state, record, _lateness(state, joiner), exits.FAILED)
        if clock.at_change and state.announced != record:
            state.announced = record
            return [Event("waiting", state.round, f"waiting for agent {joiner!r} to join", joiner)]
        return []
    if state.handover is None:
        step = state.change_log.next_step()
        membership = state.change_log.outcome(state.roster.membership, step[-1])
        try:
            if membership.pools_its_members:
                vetting.pooled_for(state, membership)
        except InputError as error:
            return _abandon(state, step[0], str(error), exits.BAD_INPUT)
        staying = tuple(name for name in membership.network.agents if name in state.roster.active)
        if clock.sound == state.generation.round or not staying:
            return _apply(state, state.generation.point)
        state.handover = HandedStates(staying)
        return [Tell(staying, say.HandOver(epoch=state.epoch, round=clock.sound))]
    return _apply(state, _point(state, state.handover)) if state.handover.is_complete else []


def on_point(state: RunState, record: AgentRecord, point: say.Point) -> None:
    assert record.share is not None
    sizes = {"x": record.share.dim}
    if record.share.form == "coupled":
        sizes["multipliers"] = record.share.shared_dim
    if {name: array.size for name, array in point.arrays.items()} != sizes:
        raise DecodeError(f"its arrays should have the sizes {sizes}")
    if state.handover is not None:
        state.handover.file(record.id, point.arrays)


def _abandon(state: RunState, record: ChangeRecord, reason: str, exit_status: int) -> list[Action]:
    if not record.number or record.absent:
        text = f"{named(record.change)} cannot be made: {reason}; then {RESUMABLE}"
        return collecting.give_up(
            state, "failed", text, exits.FAILED if state.round else exit_status
        )
    # The last lease may have been cut short for the change, so the run goes back.
    state.checkpoint_scheduler.abandon()
    state.phase = Phase.GATHERING
    return vetting.refuse(state, record, reason) + _refuse_impossible(state)


def _point(state: RunState, handover: HandedStates) -> StartingPoint:
    assert state.clock is not None
    point = point_of(handover.solutions(), state.bootstrap.pooled, state.config.units)
    beta = float(state.history.rows[state.clock.sound - 1, _BETA])
    started_from = state.generation.point and state.generation.point.started_from
    return point.model_copy(update={"beta": beta, "started_from": started_from})


def _apply(state: RunState, point: StartingPoint | None) -> list[Action]:
    roster, changes = state.roster, state.change_log.apply()
    before, round_ = dict(roster.active), changes[0].at_round
    history = state.history.rows[:round_].copy()
    state.generation = Generation(round=round_, point=point, history=history)
    membership = reduce(Membership.after, changes, roster.membership)
    roster.regroup(membership)
    state.bootstrap.regroup(pool_again=membership.pools_its_members)
    state.checkpoint_scheduler.forget()
    state.phase, state.handover, state.controller_factory = Phase.GATHERING, None, None
    text = f"{len(roster.active):,} go on from round {round_:,}"
    actions: list[Action] = [
        Event("change", round_, f"{change}; {text}", change.join or change.leave)
        for change in changes
    ]
    actions += _refuse_impossible(state)
    for record in before.values():
        if record.id not in roster.active and record.stage is not Stage.ABSENT:
            record.stage = Stage.PARKED
            actions += vetting.stand_by(state, record)
    return actions + [a for one in roster.active.values() for a in state.bootstrap.welcome(one)]


def _refuse_impossible(state: RunState) -> list[Action]:
    impossible = state.change_log.impossible(state.roster.membership)
    return [action for record, why in impossible for action in vetting.refuse(state, record, why)]
