"""What an agent hands over of its state: at a change, and at the end of a run."""

import math

from node_service import actions as do
from node_service.actions import Action, Tell
from node_service.exchange import Exchange
from node_service.workload import Workload, explain
from protocol import messages as say

#: What the coordinator gets at a change. A factorisation's codes stay private.
_HANDED_OVER = ("x", "multipliers")


def holds(exchange: Exchange | None, collect: say.Collect) -> bool:
    return bool(exchange and exchange.epoch == collect.epoch and collect.round in exchange.states)


def point(exchange: Exchange, request: say.HandOver) -> list[Action]:
    arrays = exchange.step.solution(exchange.states[request.round])
    shared = {name: arrays[name] for name in _HANDED_OVER if name in arrays}
    return [Tell(say.Point(epoch=request.epoch, arrays=shared))]


def answer(
    run: str, exchange: Exchange | None, collect: say.Collect, *, shares_private: bool
) -> list[Action]:
    state = exchange.states.get(collect.round) if exchange else None
    if exchange is None or exchange.epoch != collect.epoch or state is None:
        return [Tell(say.Answer(epoch=collect.epoch, arrays={}, scores={}))]
    arrays = exchange.step.solution(state)
    scores = {k: v for k, v in exchange.step.scores(state).items() if math.isfinite(v)}
    shared = arrays if shares_private else {"x": arrays["x"]}
    return [
        do.Keep(run, collect, arrays),
        Tell(say.Answer(epoch=collect.epoch, arrays=shared, scores=scores)),
    ]


def evaluation(
    run: str, exchange: Exchange | None, workload: Workload | None, request: say.Evaluate
) -> list[Action]:
    """The model is kept first, so the reply also tells that it has arrived."""
    collect = request.collect
    if exchange is None or workload is None or workload.pooled is None:
        return []
    try:
        reply = workload.evaluate(request)
    except Exception as error:
        reply = say.Evaluation(epoch=collect.epoch, error=explain(error))
    arrays = exchange.step.solution(exchange.states[collect.round])
    model = do.Delivered(workload.welcome.problem, workload.pooled, request.coefficients, reply)
    return [do.Keep(run, collect, arrays, model), Tell(reply)]
