"""Smooth penalties on a model's coefficients."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from proxpda.arrays import Array
from proxpda.errors import InputError

PenaltyKind = Literal["none", "ridge", "log", "nonconvex"]


@dataclass(frozen=True)
class Penalty:
    """weight · Σ ρ(x_k) over all but the last `free` coordinates.

    ridge: ρ = x²/2        log: ρ = log(1 + αx²)        nonconvex: ρ = αx²/(1 + αx²)
    """

    kind: PenaltyKind = "none"
    weight: float = 0.0
    alpha: float = 1.0
    free: int = 0

    def __post_init__(self) -> None:
        if self.kind not in get_args(PenaltyKind):
            kinds = ", ".join(get_args(PenaltyKind))
            raise InputError(f"unknown penalty {self.kind!r}; choose one of {kinds}")
        if not (0 <= self.weight < math.inf and 0 < self.alpha < math.inf and self.free >= 0):
            raise InputError(f"a penalty needs weight ≥ 0, alpha > 0 and free ≥ 0; got {self}")

    @property
    def lipschitz(self) -> float:
        """Every ρ curves most at 0."""
        if self.kind == "none":
            return 0.0
        return self.weight * (1.0 if self.kind == "ridge" else 2 * self.alpha)

    def add_to(self, value: float, gradient: Array, x: Array) -> float:
        """Add the penalty's gradient into `gradient`, and return `value` plus the penalty."""
        if self.kind == "none":
            return value
        held = x[: x.size - self.free]
        if self.kind == "ridge":
            total, slope = held @ held / 2, held
        elif self.kind == "log":
            squares = self.alpha * held * held
            total, slope = np.log1p(squares).sum(), held / (1 + squares)
        else:
            inverse = 1 / (1 + self.alpha * held * held)
            damped = held * inverse
            total, slope = self.alpha * (held @ damped), damped * inverse
        gradient[: held.size] += self.lipschitz * slope
        return value + self.weight * float(total)

    def curvature(self, x: Array) -> Array:
        """The diagonal Hessian."""
        second = np.ones(x.size)
        if self.kind in ("log", "nonconvex"):
            inverse = 1 / (1 + self.alpha * x * x)
            second = inverse * (
                2 * inverse - 1 if self.kind == "log" else inverse * (4 * inverse - 3)
            )
        second[x.size - self.free :] = 0.0
        return self.lipschitz * second
