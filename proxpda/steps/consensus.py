"""Prox-PDA for consensus: min Σ f_i(x_i) subject to x_i = x_j on every edge."""

from collections.abc import Sequence

import numpy as np

from proxpda.arrays import Array
from proxpda.methods import Method
from proxpda.objective import Objective
from proxpda.steps.base import Control, Neighbourhood, Profile, State
from proxpda.steps.measures import Measures
from proxpda.subproblem import evaluate, solve_subproblem


def consensus_profile(objective: Objective) -> Profile:
    dim = objective.dim
    return Profile("consensus", dim, dim, dim, objective.lipschitz)


class ConsensusStep:
    """One agent's round of the paper's Algorithms 1 to 5."""

    def __init__(self, objective: Objective, method: Method, place: Neighbourhood) -> None:
        self._objective = objective
        self._method = method
        self._degree = len(place.neighbours)
        self._weight = 2.0 * self._degree + (method.increasing or not self._degree)

    def start(self) -> tuple[State, Array]:
        x = np.array(self._objective.start, dtype=float)
        return {"x": x}, x

    def meet(self, state: State, payloads: Sequence[Array]) -> State:
        x = state["x"]
        value, gradient = evaluate(self._objective, x)
        gaps = x - np.array(payloads).reshape(-1, len(x))
        return {
            "x": x,
            "value": np.array([value]),
            "gradient": gradient,
            "gaps": gaps,
            "duals": np.zeros_like(gaps),
        }

    def propose(self, state: State, control: Control) -> tuple[State, Array]:
        linear = state["duals"].sum(0) + control.beta * state["gaps"].sum(0)
        weight = control.beta * self._weight
        if self._method.linearised:
            x = state["x"] - (state["gradient"] + linear) / weight
            value, gradient = evaluate(self._objective, x)
        else:
            x, value, gradient, _ = solve_subproblem(self._objective, state["x"], linear, weight)
        return state | {
            "x": x,
            "step": x - state["x"],
            "value": np.array([value]),
            "gradient": gradient,
        }, x

    def absorb(
        self, state: State, payloads: Sequence[Array], control: Control
    ) -> tuple[State, Sequence[float]]:
        x, step, gradient = state["x"], state["step"], state["gradient"]
        gaps = x - np.array(payloads).reshape(-1, len(x))
        duals = state["duals"] + control.beta * gaps
        residual = gradient + duals.sum(0)
        violation, stationarity = 0.5 * np.vdot(gaps, gaps), residual.dot(residual)
        move = self._weight * step.dot(step) - step.dot((gaps - state["gaps"]).sum(0))
        measures = Measures(
            state["value"][0],
            violation + stationarity,
            violation,
            stationarity,
            move,
            0.5 * np.vdot(duals, gaps),
            gradient.dot(gradient),
            x.dot(x),
        )
        return state | {"gaps": gaps, "duals": duals}, measures

    def restrict(self, state: State, kept: Sequence[int]) -> State:
        return state | {name: state[name][list(kept)] for name in ("gaps", "duals")}

    def solution(self, state: State) -> dict[str, Array]:
        return {"x": state["x"]}

    def scores(self, state: State) -> dict[str, float]:
        return self._objective.scores(state["x"])
