"""Agents outside the run: those that are to join are tried out, and those that left are let go.

A newcomer summarises its table and builds its objective as a member would, while the rounds go
on. So one that doesn't fit is refused before it has cost the others anything.
"""

from coordinator import admission
from coordinator.actions import Action, Event, Tell
from coordinator.bootstrap import setup_for
from coordinator.change_log import ChangeRecord
from coordinator.crash_loops import RETURNS_MAX, how_it_failed
from coordinator.membership import Membership, named
from coordinator.phases import collecting, saving
from coordinator.roster import AgentRecord, Stage
from coordinator.state import Phase, RunState
from protocol import exits
from protocol import messages as say
from protocol.summary import Pooled
from proxpda.errors import InputError

_STRANGERS_MAX = 100


def on_hello(state: RunState, record: AgentRecord, hello: say.Hello) -> list[Action]:
    how, joining = how_it_failed(record, hello), state.change_log.joining(record.id)
    record.hello, record.incarnation, record.stage = hello, hello.incarnation, Stage.PARKED
    is_looping = record.trials >= RETURNS_MAX + state.fault_scheduler.outages
    if is_looping and joining and state.phase is Phase.RUNNING:
        why = f"agent {record.id!r} failed {record.trials} times to get ready; the last time, {how}"
        return _reject(state, record, joining, why, exits.FAILED)
    return [*stand_by(state, record), *tick(state)]


def on_stranger(state: RunState, agent: str) -> list[Action]:
    """One that holds the run's secret has dialled, and will keep doing so."""
    if agent in state.strangers or len(state.strangers) >= _STRANGERS_MAX:
        return []
    state.strangers.add(agent)
    text = f"agent {agent!r} is not a member, and waits; `proxmesh change --join` admits it"
    return [Event("waiting", state.round, text, agent)]


def stand_by(state: RunState, record: AgentRecord) -> list[Action]:
    joining = state.change_log.joining(record.id)
    if joining is None:
        reason = "no longer a member; staying in case the run has to go back"
    elif joining.state == "requested":
        reason = "admitted; waiting for the round at which to join"
    else:
        reason = f"waiting to join after round {joining.change.at_round:,}"
    return [Tell((record.id,), say.Wait(reason=reason))]


def tick(state: RunState) -> list[Action]:
    if state.phase is not Phase.RUNNING or state.change_log.has_urgent:
        return []
    actions: list[Action] = []
    for record in state.roster.outsiders():
        if record.stage is not Stage.PARKED or record.id in state.fault_scheduler.down:
            continue
        if joining := state.change_log.joining(record.id):
            actions += _welcome(state, record, joining)
        elif state.config.attended:
            actions += _dismiss(state, record)
    return actions


def heard(state: RunState, record: AgentRecord, message: say.FromAgent) -> list[Action]:
    joining = state.change_log.joining(record.id)
    if joining is None or state.collection:
        return []
    if state.change_log.has_urgent and record.stage < Stage.READY:
        record.stage = Stage.PARKED  # It is tried out once it is known who else is left.
        return []
    try:
        match message:
            case say.ShardSummary() if record.stage is Stage.WELCOMED:
                record.summary, record.stage = message.summary, Stage.BUILDING
                pooled = pooled_for(state, _outcome(state, joining))
                return [Tell((record.id,), setup_for(pooled))]
            case say.Ready() if record.stage is Stage.BUILDING:
                if record.summary is None:  # A table's dimension follows from the pooling.
                    members, settings = state.bootstrap.members, state.config.settings
                    admission.check_newcomer(record.id, message.share, members, settings)
                record.share, record.stage, record.trials = message.share, Stage.READY, 0
            case say.Failure(epoch=None) if record.stage > Stage.PARKED:
                raise InputError(f"agent {record.id!r}: {message.message}")
    except InputError as error:
        return _reject(state, record, joining, str(error))
    return []


def pooled_for(state: RunState, membership: Membership) -> Pooled | None:
    """Raises `InputError` if the tables don't fit. Today's members stand in for any yet to come."""
    roster = state.roster
    records = {name: roster.records[name] for name in membership.network.agents}
    if any(record.summary is None for record in records.values()):
        records = roster.active | records
    pooled = state.bootstrap.pool(records.values())
    if pooled and state.config.units:
        state.config.units.check(pooled)
    return pooled


def refuse(state: RunState, record: ChangeRecord, reason: str) -> list[Action]:
    """Drop a change. The run goes on as if it had never been asked for."""
    state.change_log.refuse(record, reason)
    change = record.change
    what = f"a change ({change})" if record.state == "requested" else named(change)
    actions: list[Action] = [
        Event("refused", state.round, f"refused {what}: {reason}", change.join)
    ]
    if change.join is not None and change.join not in state.roster.active:
        actions += _send_away(state.roster.records[change.join], reason, exits.BAD_INPUT)
    return actions + saving.write_journal(state)


def _outcome(state: RunState, joining: ChangeRecord) -> Membership:
    if joining.state == "scheduled":
        return state.change_log.outcome(state.roster.membership, joining)
    return state.change_log.check(state.roster.membership, joining.change, state.free_round)


def _welcome(state: RunState, record: AgentRecord, joining: ChangeRecord) -> list[Action]:
    record.trials += 1
    try:
        return state.bootstrap.welcome(record, _outcome(state, joining))
    except InputError as error:
        return _reject(state, record, joining, str(error))


def _reject(
    state: RunState,
    record: AgentRecord,
    joining: ChangeRecord,
    why: str,
    exit_status: int = exits.BAD_INPUT,
) -> list[Action]:
    record.summary = None
    if joining.number and joining.state == "requested":
        return refuse(state, joining, why)
    reason = f"{named(joining.change)}: {why}"
    if not (joining.number or state.config.attended):
        return collecting.give_up(state, "failed", reason, exit_status)
    # A mended one may come in time.
    event = Event("refused", state.round, reason, record.id)
    return [event, *_send_away(record, reason, exit_status)]


def _dismiss(state: RunState, record: AgentRecord) -> list[Action]:
    """Only once neither copy of the journal can take the run back to when it was a member."""
    if state.journal_writer.has_in_both_copies(len(state.change_log.applied)):
        return _send_away(record, f"agent {record.id!r} has left the run", exits.SUCCESS)
    return [] if state.checkpoint_scheduler.writing is not None else saving.write_journal(state)


def _send_away(record: AgentRecord, reason: str, exit_status: int) -> list[Action]:
    record.stage, record.trials = Stage.ABSENT, 0
    return [Tell((record.id,), say.Refuse(reason=reason, exit_status=exit_status))]
