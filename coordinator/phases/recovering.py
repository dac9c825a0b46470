"""Stop the clock when an agent leaves, and decide what follows if it stays away or loops."""

from collections.abc import Mapping
from dataclasses import replace

from coordinator.actions import Action, Event, Tell, WriteTally
from coordinator.failure_detector import Loss
from coordinator.journal import Crashes
from coordinator.phases import collecting, gathering, running
from coordinator.phases.collecting import RESUMABLE
from coordinator.restarts import RETURNS_MAX, count_crash, how_it_failed
from coordinator.roster import Seat, Stage
from coordinator.state import Phase, RunState
from protocol import exits
from protocol import messages as say
from protocol.faults import COORDINATOR, Kill


def on_coordinator_restart(state: RunState, before: Crashes) -> list[Action]:
    crashes = count_crash(before, state.round)
    state.saboteur.restarts += 1
    actions: list[Action] = [
        WriteTally(crashes),
        WriteTally(state.saboteur.tally()),
        Event("restart", state.round, "the coordinator has restarted"),
    ]
    injected = sum(isinstance(f, Kill) and f.target == COORDINATOR for f in state.brief.faults)
    if crashes.count < RETURNS_MAX + injected:
        return actions
    text = (
        f"the coordinator crashed {crashes.count} times without getting a checkpoint past round "
        f"{crashes.checkpoint_round}; look for the cause in its log, and then {RESUMABLE}"
    )
    return actions + collecting.give_up(state, "failed", text)


def on_hello(state: RunState, seat: Seat, hello: say.Hello) -> list[Action]:
    """Admit an agent, unless it has returned too often while the run got no further."""
    actions = on_left(state, seat)
    # People may restart an agent as often as they like while it waits for the run to begin.
    was_waiting = not state.bootstrap.members and seat.left_at in (Stage.SUMMARISED, Stage.READY)
    counts = seat.hello and state.phase is Phase.GATHERING and not was_waiting
    limit, how = state.restart_limit, how_it_failed(seat, hello)
    looping = limit.returned(seat.id, state.saboteur.outages) if counts else ()
    if not looping:
        return actions + gathering.greet(state, seat, hello)
    agents = state.missing = tuple(name for name in state.roster.active if name in looping)
    cause = f"it failed {RETURNS_MAX} times without passing a new round; the last time, {how}"
    loss = state.silence.loss(agents, limit.furthest, cause)
    # Before the first epoch there is no run for the others to go on with.
    return actions + _lose(
        state, loss if state.bootstrap.members else replace(loss, survivable=False)
    )


def on_left(state: RunState, seat: Seat) -> list[Action]:
    collection = state.collection
    was, seat.stage = seat.stage, Stage.ABSENT
    seat.left_at = was or seat.left_at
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
    state.restart_limit.reset()
    state.missing = ()
    reason = f"{loss.text}; the run goes on without it"
    refusal = Tell(loss.agents, say.Refuse(reason=reason, exit_status=exits.FAILED))
    return [*events, refusal, *running.open_epoch(state)]
