"""The end of a run: ask the agents for their answers, send them the model, and conclude."""

from collections.abc import Mapping
from typing import TypeVar

from coordinator.actions import Action, Conclusion, Event, Tell
from coordinator.final_states import Collection
from coordinator.phases import saving
from coordinator.roster import Stage, agents_named
from coordinator.state import Phase, RunState
from protocol import exits
from protocol import messages as say

T = TypeVar("T")

RESUMABLE = "the run can go on with --resume"


def give_up(
    state: RunState, status: say.Status, message: str, exit_status: int | None = None
) -> list[Action]:
    """End the run without a verdict, with the answers of those who are there."""
    actions = saving.begin_checkpoint(state) if state.phase is Phase.RUNNING else []
    exit_status = exits.BY_STATUS[status] if exit_status is None else exit_status
    finish = say.Finish(status=status, message=message, exit_status=exit_status)
    return actions + collect(state, finish, insists=False)


def collect(state: RunState, finish: say.Finish, *, insists: bool) -> list[Action]:
    # In the middle of a change, the agents' states belong to the generation before.
    agents = state.roster.connected() if state.clock and state.bootstrap.enrolled else ()
    sound = state.clock.sound if state.clock else 0
    request = say.Collect(epoch=state.epoch, round=sound, finish=finish)
    state.phase, state.collection = Phase.COLLECTING, Collection(request, set(agents), insists)
    state.ended_seconds = state.seconds
    return [Tell(agents, request), *conclude_if_over(state)]


def conclude_if_over(state: RunState) -> list[Action]:
    collection, clock = state.collection, state.clock
    if collection is None or not collection.is_over(state.checkpoint_scheduler.under_way):
        return []
    if model := _next_model(state, collection):
        return _deliver(state, collection, model)
    finish, sound = _finish(state, collection), collection.collect.round
    history = state.history.rows[: clock.judged if clock else 0]
    state.phase, state.collection = Phase.DONE, None
    state.conclusion = Conclusion(
        run=state.run,
        finish=finish,
        method=str(clock.controller.method) if clock else None,
        rounds=len(history) if finish.status == "max_rounds" else sound,
        row=history[sound - 1] if sound else None,
        history=history,
        answers=_in_order(state, collection.answers),
        pooled=state.bootstrap.pooled,
        lost=state.roster.lost + state.missing,
        faults=dict(state.fault_scheduler.counts),
        restarts=state.fault_scheduler.restarts,
        seconds=state.ended_seconds,
        accounts=state.accounts,
        members=tuple(state.roster.active),
        links=state.roster.links(),
        changes=state.change_log.records,
        held_open=bool(clock and state.bootstrap.enrolled and clock.held_open),
        started_from=state.generation.point.started_from if state.generation.point else None,
        statistics=tuple(_in_order(state, state.bootstrap.statistics).values()),
        model=collection.model,
        evaluations=collection.evaluations,
    )
    end = Event("end", state.round, f"{finish.status}: {finish.message}")
    return [*state.fault_scheduler.log_counts(state.round), end, state.conclusion]


def _in_order(state: RunState, by_agent: Mapping[str, T]) -> dict[str, T]:
    return {name: by_agent[name] for name in state.roster.active if name in by_agent}


def _next_model(state: RunState, collection: Collection) -> say.Evaluate | None:
    """A model is sent once, and once more if its scores need finer bins."""
    maker = state.config.model_maker
    pooled, answers = state.bootstrap.pooled, _in_order(state, collection.answers)
    if not (maker and pooled and answers and collection.collect.round):
        return None
    if collection.model is not None:
        evaluations = [*_in_order(state, collection.evaluations).values()]
        may_refine = len(evaluations) == len(answers) and not collection.is_refined
        return maker.refine(collection.model, evaluations) if may_refine else None
    ending = collection.collect.model_copy(update={"finish": _finish(state, collection)})
    statistics = _in_order(state, state.bootstrap.statistics)
    return maker.make(pooled, ending, [*answers.values()], [*statistics.values()])


def _deliver(state: RunState, collection: Collection, model: say.Evaluate) -> list[Action]:
    """Every agent must get the model, so one that has left since its answer means a replay."""
    answered, records = _in_order(state, collection.answers), state.roster.records
    gone = [name for name in answered if records[name].stage is not Stage.READY]
    if gone and collection.insists:
        state.phase, state.collection = Phase.GATHERING, None
        return [
            Event("disconnect", state.round, f"agent {name!r} has gone away", name) for name in gone
        ]
    agents = tuple(name for name in answered if name not in gone)
    collection.deliver(model, agents)
    return [Tell(agents, model), *conclude_if_over(state)]


def _finish(state: RunState, collection: Collection) -> say.Finish:
    """A result that lacks an agent names it, and is no success."""
    finish, round_ = collection.collect.finish, collection.collect.round
    named = {*collection.answers, *state.missing}
    lacking = [name for name in state.roster.active if name not in named]
    succeeded = finish.status in exits.FINISHED
    never_began = state.clock is None or not (succeeded or round_ or collection.answers)
    if not lacking or never_began:
        return finish
    text = f"the result lacks {agents_named(lacking)}, whose state of round {round_} did not come"
    if not succeeded:
        return finish.model_copy(update={"message": f"{finish.message}; {text}"})
    return say.Finish(status="failed", message=f"{text}; {RESUMABLE}", exit_status=exits.FAILED)
