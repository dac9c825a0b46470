"""Prox-PDA for consensus: min Σ f_i(x_i) subject to x_i = x_j on every edge."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from proxpda.arrays import Array
from proxpda.linalg.subproblem import evaluate, norm
from proxpda.methods import Method
from proxpda.objective import Objective
from proxpda.state import without
from proxpda.steps import curvature, low_rank, metric
from proxpda.steps.base import Control, Neighbourhood, Profile, State
from proxpda.steps.exact import exact_step
from proxpda.steps.facts import Facts
from proxpda.steps.measures import Measures
from proxpda.steps.options import AutoOptions
from proxpda.steps.scaled import ScaledRound


def consensus_profile(objective: Objective) -> Profile:
    """An agent's profile. It measures the curvature at x⁰, because `lipschitz` may be wrong."""
    dim, x = objective.dim, objective.start
    with np.errstate(all="ignore"):
        gradient = evaluate(objective, x)[1]
        max_curvature = curvature.largest_curvature(objective, x, gradient, max(norm(x), 1.0))[0]
    facts, payload_max = Facts(curvature=max_curvature), dim
    if dim <= metric.DIAGONAL_DIM_MAX:
        facts, payload_max = replace(facts, diagonal_metric=True), 2 * dim
    if dim <= metric.DENSE_DIM_MAX and curvature.has_dense_hessian(objective):
        facts, payload_max = replace(facts, dense_metric=True), dim + dim * (dim + 1) // 2
    elif dim <= low_rank.DIM_MAX:
        with np.errstate(all="ignore"):
            facts = replace(facts, contrast=low_rank.contrast(objective, x, gradient))
        payload_max += low_rank.RANK * dim
    return Profile("consensus", dim, dim, payload_max, objective.lipschitz, facts.dump())


class ConsensusStep:
    """One agent's round of the paper's Algorithms 1 to 5.

    With s = Σ_j (x − x_j), p = Σ_j μ_j and w = β(2d + k), where k is 1 for the -ip methods and
    for a lone agent, and otherwise 0:

        gradient step:  x⁺ = x − (∇f(x) + p + βs) / w
        exact step:     x⁺ = argmin_z f(z) + ⟨p + βs, z⟩ + w/2·‖z − x‖²
        dual step:      μ_j += β(x⁺ − x_j⁺)

    With `AutoOptions.metric`, `ScaledRound` takes the round instead.
    """

    def __init__(self, objective: Objective, method: Method, place: Neighbourhood) -> None:
        self._objective = objective
        self._method = method
        self._linearised = method.linearised
        degree = len(place.neighbours)
        extra = float(method.increasing or degree == 0)
        self._weight = 2.0 * degree + extra
        # The gradient step is stable while ∇²f ≺ β(D + 3/2·L₊ + 2kI).
        self._support = degree + 2.0 * extra if degree else 1.0
        self._shape = (degree, objective.dim)
        # Either adds rows in a third of the time that `sum` takes, or less.
        self._add_rows = _add_two_rows if degree == 2 else np.ones(degree).dot
        self._scaled = ScaledRound(objective, method, degree, extra)

    def start(self) -> tuple[State, Array]:
        x = np.array(self._objective.start, dtype=np.float64)
        return {"x": x}, x

    def meet(self, state: State, payloads: Sequence[Array]) -> State:
        x = state["x"]
        value, gradient = evaluate(self._objective, x)
        spread = self._add_rows(self._gaps(x, payloads))
        met: State = {"x": x, "duals": np.zeros(self._shape), "spread": spread}
        if self._linearised:
            return met | {"residual": gradient}
        return {**met, "value": np.array([value]), "gradient": gradient}

    def propose(self, state: State, control: Control) -> tuple[State, Array]:
        if "metric" in control.step_options:  # Quicker than `AutoOptions.of`.
            return self._scaled.propose(state, control)
        weight, spread = control.beta * self._weight, state["spread"]
        if self._linearised:
            step = spread * control.beta
            step += state["residual"]
            step *= -1.0 / weight
            proposed = state.copy()
            proposed["x"] = state["x"] + step
            # The same number as below, by the step's formula.
            proposed["move"] = step.dot(state["residual"]) / -control.beta
        else:
            linear = spread * control.beta + self._add_rows(state["duals"])
            proposed = exact_step(self._objective, self._method, state, linear, weight, control)
            step = proposed["x"] - state["x"]
            proposed["move"] = self._weight * step.dot(step) + step.dot(spread)
        proposed["step"] = step
        # Dropped now, the old arrays' memory is used again while it is in the cache.
        del proposed["spread"]
        if not control.last:
            proposed.pop("residual", None)
        return proposed, proposed["x"]

    def absorb(
        self, state: State, payloads: Sequence[Array], control: Control
    ) -> tuple[State, Sequence[float]]:
        if "metric" in control.step_options:
            return self._scaled.absorb(state, payloads, control)
        absorbed = state.copy()
        x, step = state["x"], absorbed.pop("step")
        gaps = self._gaps(x, payloads)
        flat = gaps.ravel()
        violation = 0.5 * float(flat.dot(flat))
        spread = absorbed["spread"] = self._add_rows(gaps)
        # Both ends of an edge do the same sums on numbers of opposite sign, so μ_ij = −μ_ji.
        duals = absorbed["duals"] = gaps
        duals *= control.beta
        duals += state["duals"]
        residual = self._add_rows(duals)
        pairing = float(x.dot(residual))
        if self._linearised:
            value, gradient = evaluate(self._objective, x)
            absorbed["residual"] = residual
        else:
            value, gradient = float(state["value"][0]), state["gradient"]
        residual += gradient
        stationarity = float(residual.dot(residual))
        # This agent's row of Δxᵀ(2D + kI − L₋)Δx.
        move = float(absorbed.pop("move") - step.dot(spread))
        squared_gradient = size = stiffness = 0.0
        if control.last:
            squared_gradient, size = float(gradient.dot(gradient)), float(x.dot(x))
            if AutoOptions.of(control).probe:
                stiffness, absorbed["sharpest"] = self._probe(state, gradient, control.beta)
        gap = stationarity + violation
        return absorbed, Measures(
            value, gap, violation, stationarity, move, pairing, squared_gradient, size, stiffness
        )

    def start_at(self, point: State) -> tuple[State, Array]:
        return {"x": point["x"]}, point["x"]

    def imbalance(self, state: State) -> tuple[Array, Measures]:
        x = state["x"]
        value, gradient = evaluate(self._objective, x)
        stationarity = float(gradient.dot(gradient))
        return gradient, Measures(value, stationarity, 0.0, stationarity, size=float(x.dot(x)))

    def balanced(self, state: State, flows: Array) -> State:
        if self._linearised:
            return {**state, "duals": flows, "residual": state["residual"] + flows.sum(axis=0)}
        return state | {"duals": flows}

    def solution(self, state: State) -> dict[str, Array]:
        return {"x": state["x"]}

    def scores(self, state: State) -> dict[str, float]:
        return self._objective.scores(state["x"])

    def _probe(self, proposed: State, gradient: Array, beta: float) -> tuple[float, Array]:
        """The gradient step's stiffness at x⁺, and the direction in which f curves most."""
        x, step, guess = proposed["x"], proposed["step"], proposed.get("sharpest")
        stride, secant = norm(step), 0.0
        if stride > 0.0 and guess is not None:
            # Whatever has become unstable shows in the step.
            guess = guess + step * (0.1 / stride)
        length = max(norm(x), norm(gradient) / (beta * self._weight))
        if stride > curvature.SPAN * length:
            # A long step can jump a sharp turn that neither of its ends shows.
            before = proposed["residual"] - self._add_rows(proposed["duals"])
            secant = norm(gradient - before) / stride
        max_curvature, direction = curvature.largest_curvature(
            self._objective, x, gradient, length, guess
        )
        return max(max_curvature, secant) / self._support, direction

    def _gaps(self, x: Array, payloads: Sequence[Array]) -> Array:
        """A new array with a row x − x_j for each neighbour."""
        gaps = np.empty(self._shape)
        for row, payload in enumerate(payloads):
            np.subtract(x, payload, gaps[row])
        return gaps


def restarted(state: State, x: Array, value: float, gradient: Array, duals: Array) -> State:
    """An agent's state once every agent has moved to the same x."""
    moved = without(state, "inverse", "midpoints")
    moved.update({"x": x, "value": np.array([value]), "gradient": gradient, "duals": duals})
    moved["spread"] = np.zeros_like(x)
    if "residual" in state:
        moved["residual"] = gradient + duals.sum(axis=0)
    if "midpoints" in state:
        moved["midpoints"] = np.tile(x, (len(duals), 1))
    return moved


def _add_two_rows(rows: Array) -> Array:
    total: Array = rows[0] + rows[1]
    return total
