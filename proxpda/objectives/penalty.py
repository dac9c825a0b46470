"""Smooth penalties on a model's coefficients: a class for each ρ, listed in `_SHAPES`."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from proxpda.arrays import Array
from proxpda.errors import InputError


class _Shape(ABC):
    """An even function ρ that curves most at 0. Its derivatives are given over ρ″(0)."""

    def curvature_at_zero(self, alpha: float) -> float:
        return 2 * alpha

    @abstractmethod
    def sum_and_slopes(self, x: Array, alpha: float) -> tuple[float, Array]:
        """Σ ρ(x_k), and ρ′(x_k)/ρ″(0)."""

    @abstractmethod
    def curvatures(self, x: Array, alpha: float) -> Array:
        """ρ″(x_k)/ρ″(0), as a new array."""


class _Ridge(_Shape):
    def curvature_at_zero(self, alpha: float) -> float:
        return 1.0

    def sum_and_slopes(self, x: Array, alpha: float) -> tuple[float, Array]:
        return float(x @ x / 2), x

    def curvatures(self, x: Array, alpha: float) -> Array:
        return np.ones(x.size)


class _Log(_Shape):
    def sum_and_slopes(self, x: Array, alpha: float) -> tuple[float, Array]:
        squares = alpha * x * x
        return float(np.log1p(squares).sum()), x / (1 + squares)

    def curvatures(self, x: Array, alpha: float) -> Array:
        inverse = 1 / (1 + alpha * x * x)
        return inverse * (2 * inverse - 1)


class _Nonconvex(_Shape):
    def sum_and_slopes(self, x: Array, alpha: float) -> tuple[float, Array]:
        inverse = 1 / (1 + alpha * x * x)
        damped = x * inverse
        return float(alpha * (x @ damped)), damped * inverse

    def curvatures(self, x: Array, alpha: float) -> Array:
        inverse = 1 / (1 + alpha * x * x)
        return inverse * (inverse * (4 * inverse - 3))


_SHAPES: dict[str, _Shape | None] = {
    "none": None,
    "ridge": _Ridge(),
    "log": _Log(),
    "nonconvex": _Nonconvex(),
}


@dataclass(frozen=True)
class Penalty:
    """weight · Σ ρ(x_k) over all but the last `free` coordinates.

    ridge: ρ = x²/2        log: ρ = log(1 + αx²)        nonconvex: ρ = αx²/(1 + αx²)
    """

    kind: str = "none"
    weight: float = 0.0
    alpha: float = 1.0
    free: int = 0

    def __post_init__(self) -> None:
        if self.kind not in _SHAPES:
            kinds = ", ".join(_SHAPES)
            raise InputError(f"unknown penalty {self.kind!r}; choose one of {kinds}")
        if not (0 <= self.weight < math.inf and 0 < self.alpha < math.inf and self.free >= 0):
            raise InputError(f"a penalty needs weight ≥ 0, alpha > 0 and free ≥ 0; got {self}")

    @property
    def lipschitz(self) -> float:
        shape = _SHAPES[self.kind]
        return self.weight * shape.curvature_at_zero(self.alpha) if shape else 0.0

    def add_to(self, value: float, gradient: Array, x: Array) -> float:
        """Add the penalty's gradient into `gradient`, and return `value` plus the penalty."""
        shape = _SHAPES[self.kind]
        if shape is None:
            return value
        total, slopes = shape.sum_and_slopes(x[: x.size - self.free], self.alpha)
        gradient[: slopes.size] += self.lipschitz * slopes
        return value + self.weight * total

    def curvature(self, x: Array) -> Array:
        """The diagonal Hessian."""
        shape = _SHAPES[self.kind]
        second = shape.curvatures(x, self.alpha) if shape else np.zeros(x.size)
        second[x.size - self.free :] = 0.0
        return self.lipschitz * second
