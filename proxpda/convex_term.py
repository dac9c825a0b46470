"""A convex term h: bounds, a weighted ℓ1 norm, and perhaps a user's proximal operator."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from proxpda.arrays import Array
from proxpda.errors import InputError

Mask = NDArray[np.bool_]

#: With so short a step, a proximal operator only projects onto the set where h is finite.
PROJECTION_STEP = 1e-30
DYKSTRA_ITERATIONS_MAX = 2000


class Operator(NamedTuple):
    """A function known by `prox(v, step)`, and perhaps by its value."""

    prox: Callable[[Array, float], Array]
    value: Callable[[Array], float] | None


@dataclass(frozen=True)
class ConvexTerm:
    """h(x) = Σ l1_k·|x_k| + the operator's function, for lower ≤ x ≤ upper, and ∞ elsewhere.

    A *kink* of a variable is one of its bounds, or 0 if it has a weight.
    """

    lower: Array
    upper: Array
    l1: Array
    operator: Operator | None = None

    @classmethod
    def zero(cls, dim: int) -> "ConvexTerm":
        return cls(np.full(dim, -np.inf), np.full(dim, np.inf), np.zeros(dim))

    def __add__(self, other: "ConvexTerm") -> "ConvexTerm":
        if self.operator and other.operator:
            raise InputError("one objective has two `prox` operators; write the one of their sum")
        lower, upper = np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper)
        require_uncrossed(lower, upper)
        return ConvexTerm(lower, upper, self.l1 + other.l1, self.operator or other.operator)

    @cached_property
    def separable(self) -> "ConvexTerm":
        """The bounds and the norm alone."""
        return replace(self, operator=None)

    @cached_property
    def has_bounds(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @cached_property
    def has_l1(self) -> bool:
        return bool(self.l1.any())

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def value(self, x: Array) -> float:
        """h(x), for an x at which it is finite. An operator without a value counts as 0."""
        own = self.operator.value(x) if self.operator and self.operator.value else 0.0
        return float(self.l1 @ np.abs(x)) + own

    def prox(self, v: Array, step: float | Array) -> Array:
        """argmin_z h(z) + Σ (z_k − v_k)²/(2·step_k). An operator needs one step for all k."""
        if self.operator is None:
            if self.has_l1:
                threshold = step * self.l1
                v = v - np.minimum(np.maximum(v, -threshold), threshold)
            return self.clip(v)
        if not (self.has_bounds or self.has_l1):
            return self.operator.prox(v, float(step))
        return self._prox_of_sum(self.operator, v, float(step))

    def project(self, v: Array) -> Array:
        """The nearest point at which h is finite."""
        return self.prox(v, PROJECTION_STEP) if self.operator else self.clip(v)

    def slopes(self, x: Array) -> tuple[Array, Array]:
        """The least and the largest subgradient of the separable part, variable by variable."""
        least = np.where(x <= self.lower, -np.inf, np.where(x > 0.0, self.l1, -self.l1))
        largest = np.where(x >= self.upper, np.inf, np.where(x < 0.0, -self.l1, self.l1))
        return least, largest

    def subgradient(self, x: Array, slope: Array) -> Array:
        """The separable part's subgradient at x that comes nearest to cancelling `slope`."""
        least, largest = self.slopes(x)
        return np.minimum(np.maximum(-slope, least), largest)

    def at_kink(self, x: Array) -> Mask:
        return np.asarray((x <= self.lower) | (x >= self.upper) | ((x == 0.0) & (self.l1 > 0.0)))

    def binding(self, x: Array) -> Array:
        """−1 for a variable on its lower bound, otherwise 1 on its upper bound, and else 0."""
        return np.where(x <= self.lower, -1.0, 1.0 * (x >= self.upper))

    def checksum(self) -> float:
        """A positive number that changes with the bounds and the weights."""
        bounds = np.concatenate([self.lower, self.upper])
        # The shift tells a bound of 0 from none, and one of −b from b.
        shifted = np.where(np.isfinite(bounds), np.arcsinh(bounds) + np.pi, 0.0)
        entries = np.concatenate([shifted, np.arcsinh(self.l1)])
        return 1.0 + abs(float(entries @ (2.0 + np.sin(np.arange(len(entries))))))

    def bounds_hash(self) -> int:
        """Changes with any bit of a bound. It has 53 bits, as a float holds."""
        return xxh3_64_intdigest(np.concatenate([self.lower, self.upper]).data) >> 11

    def _prox_of_sum(self, operator: Operator, v: Array, step: float) -> Array:
        """Bauschke and Combettes' form of Dykstra's method; NaN if it doesn't settle.

        The separable part comes last, so that bounds and zeros are exact.
        """
        z, first, second = v, np.zeros_like(v), np.zeros_like(v)
        for _ in range(DYKSTRA_ITERATIONS_MAX):
            y = operator.prox(z + first, step)
            first = first + z - y
            z = self.separable.prox(y + second, step)
            second = second + y - z
            if not np.abs(y - z).max() > 1e-15 * max(np.abs(v).max(), np.abs(z).max()):
                return z
        return z if np.abs(y - z).max() <= 1e-9 * np.abs(z).max() else np.full_like(v, np.nan)


def common_point(copies: Array, on_kink: Mask) -> Array:
    """The mean of the agents' rows, except that a variable on a kink in some row stays on it."""
    mean = np.clip(copies.mean(axis=0), copies.min(axis=0), copies.max(axis=0))
    nearest = np.where(on_kink, np.abs(copies - mean), np.inf).argmin(axis=0)
    kinks = np.take_along_axis(copies, nearest[None], axis=0)[0]
    return np.asarray(np.where(on_kink.any(axis=0), kinks + 0.0, mean))


def require_uncrossed(lower: Array, upper: Array) -> None:
    crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if crossed.any():
        k = int(crossed.argmax())
        raise InputError(
            f"the bounds of x[{k}] are crossed, so the problem is infeasible: no number is at "
            f"least {lower[k]:.15g} and at most {upper[k]:.15g}; give each pair as (low, high)"
        )
