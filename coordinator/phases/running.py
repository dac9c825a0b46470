"""An epoch: start the agents from a checkpoint, grant leases, and judge their reports."""

import math

from coordinator import admission
from coordinator.actions import Action, Event, Judged, Tell
from coordinator.clock import RoundClock
from coordinator.controller_factory import ControllerFactory
from coordinator.journal import Commit
from coordinator.phases import collecting, saving
from coordinator.roster import AgentRecord, Stage
from coordinator.state import TICK_SECONDS, Phase, RunState, StepFailure
from protocol import exits
from protocol import messages as say


def open_epoch(state: RunState) -> list[Action]:
    """Once all are ready, go on from the newest checkpoint that all hold."""
    roster, config = state.roster, state.config
    if not roster.all_reached(Stage.READY):
        return []
    shares = state.bootstrap.enrol()
    if state.controller_factory is None:
        admission.check_agreement(shares)
        state.controller_factory = ControllerFactory(config, shares)
    commit = state.checkpoint_scheduler.go_back(roster.active.values(), config.max_rounds)
    controller, clock_state = state.controller_factory.restore(commit, roster.lost)
    state.clock = RoundClock(
        controller,
        list(roster.active),
        state.history,
        lagged=config.settings.lease != 1,
        max_rounds=config.max_rounds,
        state=clock_state,
    )
    state.epoch += 1
    state.phase, state.failure, state.next_grant = Phase.RUNNING, None, -math.inf
    state.restart_limit.begin_epoch(state.round, state.fault_scheduler.outages)
    state.journal_writer.begin(state.now)
    if state.epoch == 1 and not state.crashed:
        event = Event("start", 0, f"{len(roster.active)} agents begin {controller.method}")
    else:
        event = Event("recovery", state.round, f"all are ready; going on from round {state.round}")
    actions: list[Action] = [*saving.write_journal(state), event]
    if config.faults or state.epoch > 1:
        actions += state.fault_scheduler.disturbance()
    actions += _show_observer(state, since=state.round)
    return actions + _start_agents(state, commit, str(controller.method)) + _go_on(state)


def _start_agents(state: RunState, commit: Commit | None, method: str) -> list[Action]:
    actions: list[Action] = []
    triggers = state.fault_scheduler.triggers()
    for name, index, neighbours in state.roster.neighbourhoods():
        state.roster.records[name].reported = state.round
        start = say.Start(
            epoch=state.epoch,
            checkpoint=commit.tag if commit else None,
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
        return _go_on(state) + _judge(state)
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
        # The last whole lease before the round limit is where --resume goes on from.
        at_limit = clock.next_end > state.config.max_rounds
        if at_limit or state.checkpoint_scheduler.is_due(state.now):
            actions += saving.begin_checkpoint(state)
        actions += _go_on(state)
    return actions


def on_step_failure(state: RunState, record: AgentRecord, failure: say.Failure) -> list[Action]:
    text = f"agent {record.id!r} failed in round {failure.round}: {failure.message}"
    found = StepFailure(failure.round, record.index, text)
    state.failure = min(found, state.failure or found)
    return _go_on(state)


def _go_on(state: RunState) -> list[Action]:
    clock = state.clock
    assert clock is not None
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
    return grant(state)


def grant(state: RunState) -> list[Action]:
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
