"""Stop the clock when an agent leaves, and decide what follows when one stays silent."""

from collections.abc import Mapping

from coordinator.actions import Action, Event, Tell
from coordinator.phases import collecting, running
from coordinator.phases.collecting import RESUMABLE
from coordinator.roster import Seat, Stage
from coordinator.silence import Loss
from coordinator.state import Phase, RunState
from protocol import exits
from protocol import messages as say


def on_left(state: RunState, seat: Seat) -> list[Action]:
    collection = state.collection
    was, seat.stage = seat.stage, Stage.ABSENT
    if was is not Stage.READY or seat.id not in state.roster.active or state.conclusion:
        return []
    state.checkpointing.abandon()
    if collection and not (collection.insists and seat.id in collection.awaited):
        collection.awaited.discard(seat.id)
        return collecting.conclude_if_over(state)
    state.phase, state.collection = Phase.GATHERING, None
    return [Event("disconnect", state.round, f"agent {seat.id!r} has gone away", seat.id)]


def watch(state: RunState, elapsed: float, arriving: Mapping[str, int]) -> list[Action]:
    """Let time pass, and act on an agent or an edge that has been silent for too long."""
    silence, begun = state.silence, bool(state.bootstrap.members)
    expected = state.clock is not None or (state.crashed and begun)
    # An agent that has given its answer is needed no more.
    needed = state.collection.awaited if state.collection else state.roster.active
    if silent := silence.of_agents(needed, elapsed, arriving, expected=expected):
        state.missing = silent
        if begun:
            return _lose(state, silence.loss(silent, state.round, silence.cause(silent)))
        return collecting.give_up(state, "failed", silence.never_joined(silent))
    edge = state.phase is Phase.RUNNING and silence.of_an_edge(elapsed, state.epoch)
    return collecting.give_up(state, "failed", f"{edge}; {RESUMABLE}") if edge else []


def _lose(state: RunState, loss: Loss) -> list[Action]:
    events: list[Action] = []
    for name in loss.agents:
        state.roster.seats[name].stage = Stage.ABSENT
        events.append(Event("lost", state.round, f"lost agent {name!r}: {loss.cause}", name))
    state.checkpointing.abandon()
    state.phase, state.collection = Phase.GATHERING, None
    if not loss.survivable:
        return events + collecting.give_up(state, "failed", f"{loss.text}; {RESUMABLE}")
    state.roster.lose(loss.agents)
    state.missing = ()
    reason = f"{loss.text}; the run goes on without it"
    refusal = Tell(loss.agents, say.Refuse(reason=reason, exit_status=exits.FAILED))
    return [*events, refusal, *running.open_epoch(state)]
