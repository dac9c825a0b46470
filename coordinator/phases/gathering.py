"""Admit agents, at the start or after a fault, until all are ready for an epoch."""

from coordinator import admission
from coordinator.actions import Action, Event, Tell
from coordinator.phases import collecting, running
from coordinator.roster import Seat, Stage
from coordinator.state import Phase, RunState
from protocol import exits
from protocol import messages as say
from proxpda.errors import InputError


def greet(state: RunState, seat: Seat, hello: say.Hello) -> list[Action]:
    if state.clock is None and not state.crashed:
        seat.life = hello.life  # Starting again to resume is no restart.
    actions = state.bootstrap.greet(seat, hello, state.round)
    if state.phase is not Phase.GATHERING:
        return actions  # It stays parked while the run ends without it.
    return actions + state.bootstrap.welcome(seat) + state.saboteur.reached(0)


def welcome_parked(state: RunState) -> list[Action]:
    seats = state.roster.active.values() if state.phase is Phase.GATHERING else ()
    return [action for seat in seats for action in state.bootstrap.welcome(seat)]


def on_joining(state: RunState, seat: Seat, message: say.Shard | say.Ready) -> list[Action]:
    try:
        if isinstance(message, say.Shard):
            due = seat.stage is Stage.WELCOMED
            return state.bootstrap.summarised(seat, message) if due else []
        if seat.stage is not Stage.BUILDING:
            return []
        state.epoch = max(state.epoch, message.epoch)
        return state.bootstrap.ready(seat, message, state.round) + running.open_epoch(state)
    except admission.Misfit as error:
        return _reject(state, seat, str(error), exits.BAD_INPUT)
    except InputError as error:
        return collecting.give_up(state, "failed", str(error), exits.BAD_INPUT)


def on_setup_failure(state: RunState, seat: Seat, failure: say.Failure) -> list[Action]:
    if not failure.bad_input:
        text = f"agent {seat.id!r} failed in round 0: {failure.message}"
        return _reject(state, seat, text, exits.FAILED)
    text = f"agent {seat.id!r}: {failure.message}"
    if state.phase is Phase.RUNNING:  # Its form cannot take the method.
        return collecting.give_up(state, "failed", text, exits.BAD_INPUT)
    return _reject(state, seat, text, exits.BAD_INPUT)


def refuse(state: RunState, seat: Seat, refusal: say.Refuse) -> list[Action]:
    state.restart_limit.excuse(seat.id)
    return [Event("refused", state.round, refusal.reason, seat.id), Tell((seat.id,), refusal)]


def _reject(state: RunState, seat: Seat, reason: str, exit_status: int) -> list[Action]:
    """Send an unfit agent away if a mended one may come, and else end the run."""
    if state.brief.attended or state.clock is not None:
        return refuse(state, seat, say.Refuse(reason=reason, exit_status=exit_status))
    return collecting.give_up(state, "failed", reason, exit_status)
