"""The consensus round of an agent that has a convex term h."""

from collections.abc import Sequence

import numpy as np

from proxpda.arrays import Array
from proxpda.convex_term import ConvexTerm
from proxpda.methods import Method
from proxpda.objective import Objective
from proxpda.steps.base import Control, Neighbourhood, State
from proxpda.steps.consensus import ConsensusStep
from proxpda.steps.exact import subgradient_at
from proxpda.steps.measures import Measures


class CompositeStep(ConsensusStep):
    """`ConsensusStep`, whose exact step already minimises over f + h. The dual step is the same.

        gradient step:  x⁺ = prox_{h/w}(x − (∇f(x) + p + βs) / w)

    In the gap, ‖∇f + p‖ becomes the distance of −(∇f + p) from the subgradients of h.
    """

    def __init__(
        self, objective: Objective, term: ConvexTerm, method: Method, place: Neighbourhood
    ) -> None:
        super().__init__(objective, method, place)
        self._term = term

    def start_at(self, point: State) -> tuple[State, Array]:
        return super().start_at({"x": self._term.clip(point["x"])})

    def imbalance(self, state: State) -> tuple[Array, Measures]:
        gradient, measures = super().imbalance(state)
        least = gradient + self._term.subgradient(state["x"], gradient)
        return least, with_term(measures, self._term, state, gradient)

    def propose(self, state: State, control: Control) -> tuple[State, Array]:
        proposed, payload = super().propose(state, control)
        if not self._linearised:
            return proposed, payload
        weight, v = control.beta * self._weight, proposed["x"]
        x = self._term.prox(v, 1.0 / weight)
        step = x - state["x"]
        move = self._weight * step.dot(step) + step.dot(state["spread"])
        return proposed | {"x": x, "step": step, "move": move, "subgradient": weight * (v - x)}, x

    def absorb(
        self, state: State, payloads: Sequence[Array], control: Control
    ) -> tuple[State, Sequence[float]]:
        absorbed, row = super().absorb(state, payloads, control)
        slope = absorbed["residual"] if self._linearised else priced_gradient(absorbed)
        return absorbed, with_term(Measures(*row), self._term, absorbed, slope)

    def solution(self, state: State) -> dict[str, Array]:
        return super().solution(state) | {"binding": self._term.binding(state["x"])}


def priced_gradient(state: State) -> Array:
    """∇f + p, in the state of an exact step."""
    return np.asarray(state["gradient"] + state["duals"].sum(axis=0))


def with_term(measures: Measures, term: ConvexTerm, state: State, slope: Array) -> Measures:
    """The measures of f + h, from those of f and its `slope`, ∇f + p."""
    subgradient = subgradient_at(term, state, slope)
    stationarity = float((slope + subgradient) @ (slope + subgradient))
    return measures._replace(
        objective=measures.objective + term.value(state["x"]),
        gap=stationarity + measures.violation,
        stationarity=stationarity,
        squared_gradient=measures.squared_gradient + float(subgradient @ subgradient),
    )
