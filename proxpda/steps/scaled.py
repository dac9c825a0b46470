"""The consensus round that `beta: auto` runs: over-relaxed, in a metric made of curvature."""

from collections.abc import Sequence

import numpy as np

from proxpda.arrays import Array
from proxpda.methods import Method
from proxpda.objective import Objective
from proxpda.steps.base import Control, State
from proxpda.steps.exact import exact_step
from proxpda.steps.low_rank import LowRankMetric
from proxpda.steps.measures import Measures
from proxpda.steps.metric import (
    LOCAL_METRIC,
    Metric,
    PlainMetric,
    is_due,
)
from proxpda.steps.options import AutoOptions, MetricKind

_METRICS: dict[MetricKind | None, Metric] = {
    MetricKind.DIAGONAL: PlainMetric(dense=False),
    MetricKind.DENSE: PlainMetric(dense=True),
    MetricKind.LOW_RANK: LowRankMetric(),
}


class ScaledRound:
    """Algorithm 1 with edge j's rows of A and B multiplied by M_j^½, and over-relaxed by α.

        x⁺ = argmin_z f(z) + Σ_j (⟨μ_j, z⟩ + β‖z − m_j‖²_{M_j}) + kβ/2·‖z − x‖²_{M}
        μ_j += αβ·M_j(x⁺ − x_j⁺)
        m_j += α·((x⁺ + x_j⁺)/2 − m_j)

    M is the agent's local metric. With α = 1 and every metric I, this is the paper's round. The
    first round only exchanges local metrics. Later ones are appended to x⁺ in the payload.
    """

    def __init__(self, objective: Objective, method: Method, degree: int, extra: float) -> None:
        self._objective = objective
        self._method = method
        self._degree = degree
        self._extra = extra

    def propose(self, state: State, control: Control) -> tuple[State, Array]:
        x, options = state["x"], AutoOptions.of(control)
        metric = _METRICS[options.metric]
        if "age" in state:
            metrics, beta = state["metrics"], control.beta
            pulls = metric.times(metrics, x - state["midpoints"])
            linear = (state["duals"] + 2.0 * beta * pulls).sum(axis=0)
            weight = metric.weight(metrics, state[LOCAL_METRIC], beta, self._extra)
            proposed = exact_step(self._objective, self._method, state, linear, weight, control)
            proposed["age"] = state["age"] + 1.0
        else:
            proposed = state | {"age": np.ones(1)}
        proposed["step"] = proposed["x"] - x
        if not is_due(int(proposed["age"][0])):
            return proposed, proposed["x"]
        guard = max(options.guard / max(self._degree, 1), 1.0)
        proposed |= metric.refresh(self._objective, proposed, guard, options.curvature)
        return proposed, np.concatenate([proposed["x"], metric.pack(proposed[LOCAL_METRIC])])

    def absorb(
        self, state: State, payloads: Sequence[Array], control: Control
    ) -> tuple[State, Sequence[float]]:
        absorbed = state.copy()
        x, gradient, step = state["x"], state["gradient"], absorbed.pop("step")
        options = AutoOptions.of(control)
        dim, local_metric, metric = len(x), state[LOCAL_METRIC], _METRICS[options.metric]
        others = np.array([payload[:dim] for payload in payloads]).reshape(-1, dim)
        if is_due(int(state["age"][0])):
            absorbed["metrics"] = metric.of_edges(
                local_metric, [payload[dim:] for payload in payloads]
            )
        metrics, relaxation = absorbed["metrics"], options.relaxation

        gaps, middles = x - others, 0.5 * (x + others)
        midpoints = state.get("midpoints", middles)
        lags = middles - midpoints
        tensions = metric.times(metrics, gaps)
        duals = absorbed["duals"] = state["duals"] + relaxation * control.beta * tensions
        absorbed["midpoints"] = midpoints + relaxation * lags

        dual_sum = duals.sum(axis=0)
        residual = gradient + dual_sum
        violation, stationarity = 0.5 * _inner(gaps, gaps), _inner(residual, residual)
        move, metric_move = (
            2.0 * _inner(lags, lags),
            2.0 * _inner(lags, metric.times(metrics, lags)),
        )
        if self._extra:
            move += _inner(step, step)
            metric_move += _inner(step, metric.times(local_metric[None], step[None]))
        return absorbed, Measures(
            objective=float(state["value"][0]),
            gap=stationarity + violation,
            violation=violation,
            stationarity=stationarity,
            move=move,
            pairing=_inner(x, dual_sum),
            squared_gradient=_inner(gradient, gradient),
            size=_inner(x, x),
            metric_violation=0.5 * _inner(gaps, tensions),
            metric_move=metric_move,
        )


def _inner(left: Array, right: Array) -> float:
    return float(np.vdot(left, right))
