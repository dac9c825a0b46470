"""An epoch: start the agents from a checkpoint, grant leases, and judge their reports."""

import math
from collections.abc import Mapping

from coordinator import admission
from coordinator.actions import Action, Event, Judged, Tell
from coordinator.clock import RoundClock
from coordinator.controller_factory import ControllerFactory
from coordinator.journal import Commit
from coordinator.phases import changing, collecting, saving, vetting
from coordinator.roster import AgentRecord, Stage
from coordinator.starting_point import starts_of
from coordinator.state import TICK_SECONDS, Phase, RunState, StepFailure
from protocol import exits
from protocol import messages as say
from proxpda import tree
from proxpda.arrays import Array


def open_epoch(state: RunState) -> list[Action]:
    """Once all are ready, go on from the newest checkpoint that all hold."""
    roster, config = state.roster, state.config
    if not roster.all_reached(Stage.READY):
        return []
    fresh = not state.bootstrap.enrolled
    shares, generation, log = state.bootstrap.enrol(), state.generation, state.change_log
    if state.controller_factory is None:
        admission.check_agreement(shares)
        network = roster.membership.network
        state.controller_factory = ControllerFactory(config.settings, network, shares, generation)
    rounds = [record.change.at_round for record in log.scheduled if not record.absent]
    # No change is made after the last round.
    limit = min([config.max_rounds - log.has_urgent, *rounds])
    commit = state.checkpoint_scheduler.go_back(
        roster.active.values(), limit, change_to_come=bool(rounds) or log.has_urgent
    )
    starts = {}
    if commit is None and generation.point is not None:
        starts = starts_of(generation.point, shares, state.bootstrap.pooled, config.units)
    log.schedule_urgent(commit.clock.judged if commit else generation.round)
    controller = state.controller_factory.restore(commit)
    state.clock = RoundClock(
        controller,
        list(roster.active),
        state.history,
        lagged=config.settings.lease != 1,
        max_rounds=config.max_rounds,
        state=commit.clock if commit else None,
        began=generation.round,
        until=log.next_round,
    )
    state.handover = None
    state.epoch += 1
    state.phase, state.failure, state.next_grant = Phase.RUNNING, None, -math.inf
    state.restart_limit.begin_epoch(state.round, state.fault_scheduler.outages)
    state.journal_writer.begin(state.now)
    if fresh and (log.applied or (state.epoch == 1 and not state.crashed)):
        event = Event(
            "start", state.round, f"{len(roster.active)} agents begin {controller.method}"
        )
    else:
        event = Event("recovery", state.round, f"all are ready; going on from round {state.round}")
    actions: list[Action] = [*saving.write_journal(state), event]
    if config.faults or state.epoch > 1:
        actions += state.fault_scheduler.disturbance()
    actions += _show_observer(state, since=state.round)
    actions += _start_agents(state, commit, str(controller.method), starts)
    return actions + vetting.tick(state) + go_on(state)


def _start_agents(
    state: RunState, commit: Commit | None, method: str, starts: Mapping[str, dict[str, Array]]
) -> list[Action]:
    actions: list[Action] = []
    triggers = state.fault_scheduler.triggers()
    agents, edges = state.roster.membership.network.agents, state.roster.membership.network.edges
    depths = {}
    if state.generation.point is not None:
        depths = dict(zip(agents, tree.depths(len(agents), edges), strict=True))
    for name, index, neighbours in state.roster.neighbourhoods(depths):
        state.roster.records[name].reported = state.round
        start = say.Start(
            epoch=state.epoch,
            checkpoint=commit.tag if commit else None,
            round=state.generation.round,
            point=starts.get(name),
            depth=depths.get(name, (0, 0)),
            method=method,
            index=index,
            neighbours=neighbours,
            triggers=triggers.get(name, {}),
        )
        actions.append(Tell((name,), start))
    return actions


def on_report(state: RunState, record: AgentRecord, report: say.Report) -> list[Action]:
    clock = state.clock
    assert clock is not None
    clock.file(record.id, report)
    state.accounts.file(record, report, state.roster.active)
    record.reported = report.last
    return _judge(state)


def on_released(state: RunState, round_: int, now: float, *, stop: bool) -> list[Action]:
    """The observer has seen the rounds up to `round_`."""
    if not (state.held and state.phase is Phase.RUNNING and round_ == state.round):
        return []
    state.now, state.held = now, False
    if not stop:
        return go_on(state) + _judge(state)
    text = f"stopped by the callback after round {state.round}"
    finish = say.Finish(status="interrupted", message=text, exit_status=exits.INTERRUPTED)
    return saving.begin_checkpoint(state) + collecting.collect(state, finish, insists=True)


def _show_observer(state: RunState, since: int) -> list[Action]:
    """Waiting for its answer makes a callback stop the run at the same round on every back end."""
    state.held = state.observed
    return [Judged(state.round, state.history.rows[since:].copy())] if state.held else []


def _judge(state: RunState) -> list[Action]:
    clock, shown = state.clock, state.round
    assert clock is not None
    actions: list[Action] = []
    while state.phase is Phase.RUNNING and not state.held and clock.judge():
        actions += _show_observer(state, since=shown)
        state.restart_limit.passed(clock.judged)
        actions += state.fault_scheduler.reached(clock.judged)
        # The last whole lease before the limit is where --resume goes on from.
        at_limit = clock.next_end > clock.limit
        if at_limit or state.checkpoint_scheduler.is_due(state.now):
            actions += saving.begin_checkpoint(state)
        actions += go_on(state)
    return actions


def on_step_failure(state: RunState, record: AgentRecord, failure: say.Failure) -> list[Action]:
    text = f"agent {record.id!r} failed in round {failure.round}: {failure.message}"
    found = StepFailure(failure.round, record.index, text)
    state.failure = min(found, state.failure or found)
    return go_on(state)


def go_on(state: RunState) -> list[Action]:
    clock = state.clock
    assert clock is not None
    if state.phase is not Phase.RUNNING:
        return []
    if clock.at_change or changing.is_waiting(state):
        actions = [] if state.held else changing.advance(state)
        return actions + (open_epoch(state) if _is_gathering(state) else [])
    if clock.has_converged and state.change_log.requested:
        return []
    if clock.ending is not None:
        status, message = clock.ending
        asked_for = status == "max_rounds" and state.config.settings.tolerance == 0
        if asked_for:
            message = f"ran the {clock.judged} rounds asked for"
        exit_status = exits.SUCCESS if asked_for else exits.BY_STATUS[status]
        finish = say.Finish(status=status, message=message, exit_status=exit_status)
        return collecting.collect(state, finish, insists=True)
    # Agents run ahead of the judging: a failure counts only if no lease before it passes.
    if state.failure is not None and state.failure.round <= clock.next_end and not state.held:
        return collecting.give_up(state, "failed", state.failure.text)
    return _grant(state)


def _is_gathering(state: RunState) -> bool:
    return state.phase is Phase.GATHERING


def _grant(state: RunState) -> list[Action]:
    """Send out the leases that are planned, as far as the pace allows."""
    actions: list[Action] = []
    while state.phase is Phase.RUNNING and state.clock and state.now >= state.next_grant:
        lease = state.clock.grant()
        if lease is None:
            break
        actions.append(Tell(tuple(state.roster.active), lease))
        due = max(state.next_grant, state.now - TICK_SECONDS)
        state.next_grant = due + state.pace * len(lease.betas)
    return actions
