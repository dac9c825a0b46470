"""Admit agents, at the start or after a fault, until all are ready for an epoch."""

from coordinator import admission
from coordinator.actions import Action, Event, Tell
from coordinator.phases import collecting, running
from coordinator.roster import AgentRecord, Stage
from coordinator.state import Phase, RunState
from protocol import exits
from protocol import messages as say
from proxpda.errors import InputError


def greet(state: RunState, record: AgentRecord, hello: say.Hello) -> list[Action]:
    if state.clock is None and not state.crashed:
        record.incarnation = hello.incarnation  # Starting again to resume is no restart.
    actions = state.bootstrap.greet(record, hello, state.round)
    if state.phase is not Phase.GATHERING:
        return actions  # It stays parked while the run ends without it.
    return actions + state.bootstrap.welcome(record) + state.fault_scheduler.reached(0)


def welcome_parked(state: RunState) -> list[Action]:
    records = state.roster.active.values() if state.phase is Phase.GATHERING else ()
    return [action for record in records for action in state.bootstrap.welcome(record)]


def on_joining(
    state: RunState, record: AgentRecord, message: say.ShardSummary | say.Ready
) -> list[Action]:
    try:
        if isinstance(message, say.ShardSummary):
            due = record.stage is Stage.WELCOMED
            return state.bootstrap.summarised(record, message, state.round) if due else []
        if record.stage is not Stage.BUILDING:
            return []
        state.epoch = max(state.epoch, message.epoch)
        actions = state.bootstrap.ready(record, message, state.round)
        if state.config.confirming and state.roster.all_reached(Stage.READY):
            text = "the run had finished, and every agent still has the same data"
            return actions + collecting.give_up(state, "converged", text)
        return actions + running.open_epoch(state)
    except admission.AgentRejected as error:
        return _reject(state, record, str(error), exits.BAD_INPUT)
    except InputError as error:
        return collecting.give_up(state, "failed", str(error), exits.BAD_INPUT)


def on_setup_failure(state: RunState, record: AgentRecord, failure: say.Failure) -> list[Action]:
    if not failure.bad_input:
        text = f"agent {record.id!r} failed in round 0: {failure.message}"
        return _reject(state, record, text, exits.FAILED)
    text = f"agent {record.id!r}: {failure.message}"
    if state.phase is Phase.RUNNING:  # Its form cannot take the method.
        return collecting.give_up(state, "failed", text, exits.BAD_INPUT)
    return _reject(state, record, text, exits.BAD_INPUT)


def refuse(state: RunState, record: AgentRecord, refusal: say.Refuse) -> list[Action]:
    state.restart_limit.excuse(record.id)
    return [Event("refused", state.round, refusal.reason, record.id), Tell((record.id,), refusal)]


def _reject(state: RunState, record: AgentRecord, reason: str, exit_status: int) -> list[Action]:
    """Send an unfit agent away if a mended one may come, and else end the run."""
    if state.config.attended or (state.clock is not None and state.bootstrap.enrolled):
        return refuse(state, record, say.Refuse(reason=reason, exit_status=exit_status))
    return collecting.give_up(state, "failed", reason, exit_status)
