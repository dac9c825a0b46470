"""How far a block of variables, and the rows of its linear constraint, are from a solution."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from proxpda.arrays import Array
from proxpda.differences import value_and_gradient_near
from proxpda.objective import Objective
from proxpda.optimality.criterion import Tolerance, ratio
from proxpda.optimality.model import Model
from proxpda.optimality.probes import SAMPLES, measure_hessian, measure_noise
from proxpda.records import Record
from proxpda.steps.base import State

#: A constraint is expected to hold to more digits than a model's weights agree.
PRICE_STRICTNESS, ROW_STRICTNESS = 0.1, 0.01
#: A variable that f ignores needs a price of zero: below this share of the tolerance, against
#: the highest price seen.
IGNORED_STRICTNESS = 1e-4


@dataclass
class Peaks(Record):
    """The only scales that a variable or a multiplier has if it starts and ends at zero."""

    prefix = "peaks."
    travel: Array | None = None
    multipliers: Array | None = None

    def including(self, travel: Array, multipliers: Array) -> tuple[Array, Array]:
        if self.travel is None or self.multipliers is None:
            return np.abs(travel), np.abs(multipliers)
        return np.fmax(self.travel, np.abs(travel)), np.fmax(self.multipliers, np.abs(multipliers))


@dataclass(frozen=True)
class Block:
    """f, and its part A·x − b of a constraint. A may be sparse."""

    objective: Objective
    matrix: Any
    target: Array
    start: Array

    def observe(self, state: State, multipliers: Array) -> State:
        peaks = Peaks.read(state).including(state["x"] - self.start, multipliers)
        return Peaks(*peaks).written(state)

    def model(
        self, state: State, x: Array, multipliers: Array, *, dense: bool
    ) -> tuple[Model, Array, State]:
        """The Lagrangian's model, without noise; ∇f; and the state with the spans found."""
        value, gradient = value_and_gradient_near(self.objective, x)
        hessian, error, state = measure_hessian(self.objective, x, gradient, state, dense=dense)
        zeros = np.zeros((1, len(x)))
        travel = np.abs(x - self.start)
        bare = Model(x, travel, value, gradient, hessian, np.abs(gradient), zeros, zeros, error)
        return self.priced(state, bare, multipliers), gradient, state

    def priced(self, state: State, bare: Model, multipliers: Array) -> Model:
        """The model of f + ⟨multipliers, Ax⟩, from that of f."""
        highest = Peaks.read(state).including(bare.travel, multipliers)[1]
        ignored = (bare.gradient == 0.0) & (bare.diagonal == 0.0)
        sizes = PRICE_STRICTNESS * np.abs(multipliers) @ abs(self.matrix) + np.where(
            ignored, IGNORED_STRICTNESS * highest @ abs(self.matrix), 0.0
        )
        terms = np.random.default_rng(0).normal(size=(SAMPLES if bare.dense else 1, len(sizes)))
        gradient = bare.gradient + multipliers @ self.matrix
        return replace(bare, gradient=gradient, sizes=sizes, terms=terms * sizes)

    def with_noise(self, model: Model, gradient: Array, step: Array) -> Model:
        noise = measure_noise(self.objective, model.x, gradient, model.travel, step)
        return replace(model, noise=noise)

    def rows(self, state: State, model: Model) -> Array:
        """Rows of A·x − b, the size of its terms, and how far the prices have moved it."""
        reach = Peaks.read(state).including(model.travel, self.target)[0]
        size = abs(self.matrix) @ np.maximum(np.abs(model.x), reach) + np.abs(self.target)
        moved = abs(self.matrix) @ np.minimum(ratio(model.sizes, model.diagonal), 1e100)
        return np.array([self.matrix @ model.x - self.target, size, moved / PRICE_STRICTNESS])


def row_errors(rows: Array, tolerance: Tolerance) -> Array:
    """The terms' size depends on the origin, so it counts only as far as prices have moved x."""
    residual, size, moved = rows
    share = ROW_STRICTNESS * tolerance.terms * np.minimum(size, moved)
    return ratio(residual, share + tolerance.digits * size)
