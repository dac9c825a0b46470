"""Stop the clock when an agent leaves, and decide what follows if it stays away or loops."""

from collections.abc import Mapping
from dataclasses import replace

from coordinator.actions import Action, Event, Tell, WriteTally
from coordinator.crash_loops import RETURNS_MAX, count_crash, how_it_failed
from coordinator.failure_detector import Loss
from coordinator.journal import Crashes
from coordinator.phases import changing, collecting, gathering, running
from coordinator.phases.collecting import RESUMABLE
from coordinator.roster import AgentRecord, Stage
from coordinator.state import Phase, RunState
from protocol import exits
from protocol import messages as say
from protocol.changes import Change
from protocol.faults import COORDINATOR, Kill


def on_coordinator_restart(state: RunState, before: Crashes) -> list[Action]:
    crashes = count_crash(before, state.round)
    state.fault_scheduler.restarts += 1
    actions: list[Action] = [
        WriteTally(crashes),
        WriteTally(state.fault_scheduler.tally()),
        Event("restart", state.round, "the coordinator has restarted"),
    ]
    injected = sum(isinstance(f, Kill) and f.target == COORDINATOR for f in state.config.faults)
    if crashes.count < RETURNS_MAX + injected:
        return actions
    text = (
        f"the coordinator crashed {crashes.count} times without getting a checkpoint past round "
        f"{crashes.checkpoint_round}; look for the cause in its log, and then {RESUMABLE}"
    )
    return actions + collecting.give_up(state, "failed", text)


def on_hello(state: RunState, record: AgentRecord, hello: say.Hello) -> list[Action]:
    """Admit an agent, unless it has returned too often while the run got no further."""
    actions = on_left(state, record)
    # People may restart an agent as often as they like while it waits for the run to begin.
    was_waiting = not state.bootstrap.members and record.left_at in (Stage.SUMMARISED, Stage.READY)
    counts = record.hello and state.phase is Phase.GATHERING and not was_waiting
    limit, how = state.restart_limit, how_it_failed(record, hello)
    looping = limit.returned(record.id, state.fault_scheduler.outages) if counts else ()
    if not looping:
        return actions + gathering.greet(state, record, hello)
    agents = state.missing = tuple(name for name in state.roster.active if name in looping)
    cause = f"it failed {RETURNS_MAX} times without passing a new round; the last time, {how}"
    loss = state.failure_detector.loss(agents, limit.furthest, cause)
    # Before the first epoch there is no run for the others to go on with.
    return actions + _lose(
        state, loss if state.bootstrap.members else replace(loss, survivable=False)
    )


def on_left(state: RunState, record: AgentRecord) -> list[Action]:
    collection = state.collection
    was, record.stage = record.stage, Stage.ABSENT
    record.left_at = was or record.left_at
    if was is not Stage.READY or record.id not in state.roster.active or state.conclusion:
        return []
    state.checkpoint_scheduler.abandon()
    if collection and not (collection.insists and record.id in collection.awaited):
        collection.awaited.discard(record.id)
        return collecting.conclude_if_over(state)
    state.phase, state.collection = Phase.GATHERING, None
    return [Event("disconnect", state.round, f"agent {record.id!r} has gone away", record.id)]


def watch(state: RunState, elapsed: float, arriving: Mapping[str, int]) -> list[Action]:
    """Let time pass, and act on an agent or an edge that has been silent for too long."""
    failure_detector, begun = state.failure_detector, bool(state.bootstrap.members)
    expected = state.clock is not None or (state.crashed and begun)
    # An agent that has given its answer is needed no more.
    needed = state.collection.awaited if state.collection else state.roster.active
    if silent := failure_detector.of_agents(needed, elapsed, arriving, expected=expected):
        state.missing = silent
        if begun:
            return _lose(
                state, failure_detector.loss(silent, state.round, failure_detector.cause(silent))
            )
        return collecting.give_up(state, "failed", failure_detector.never_joined(silent))
    edge = state.phase is Phase.RUNNING and failure_detector.of_an_edge(elapsed, state.epoch)
    return collecting.give_up(state, "failed", f"{edge}; {RESUMABLE}") if edge else []


def _lose(state: RunState, loss: Loss) -> list[Action]:
    events: list[Action] = []
    for name in loss.agents:
        state.roster.records[name].stage = Stage.ABSENT
        events.append(Event("lost", state.round, f"lost agent {name!r}: {loss.cause}", name))
    state.checkpoint_scheduler.abandon()
    state.phase, state.collection = Phase.GATHERING, None
    if not loss.survivable:
        return events + collecting.give_up(state, "failed", f"{loss.text}; {RESUMABLE}")
    _, regrouping = changing.go_on_without(state, Change(at_round=0, lost=loss.agents), loss.agents)
    reason = f"{loss.text}; the run goes on without it"
    refusal = Tell(loss.agents, say.Refuse(reason=reason, exit_status=exits.FAILED))
    return [*events, refusal, *regrouping, *running.open_epoch(state)]
