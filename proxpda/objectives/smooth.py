"""The smooth nonconvex functions that the paper lists (section 3.1), and sums of objectives."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.inputs import finite_array
from proxpda.linalg.lanczos import largest_eigenvalue
from proxpda.objective import Sample
from proxpda.objectives.custom import as_objective
from proxpda.objectives.design import Features, as_features
from proxpda.objectives.joint import JointObjective

#: φ, φ′ and φ″.
Derivatives = tuple[Array, Array, Array]


def _tanh(t: Array) -> Derivatives:
    value = np.tanh(t)
    slope = 1 - value * value
    return value, slope, -2 * value * slope


def _sigmoid(t: Array) -> Derivatives:
    value, slope, curvature = _tanh(t / 2)
    return (1 + value) / 2, slope / 4, curvature / 8


def _arctan(t: Array) -> Derivatives:
    slope = 1 / (1 + t * t)
    return np.arctan(t), slope, -2 * t * slope * slope


def _log_square(t: Array) -> Derivatives:
    inverse = 1 / (1 + t * t)
    return np.log1p(t * t), 2 * t * inverse, 2 * inverse * (2 * inverse - 1)


def _sin(t: Array) -> Derivatives:
    return np.sin(t), np.cos(t), -np.sin(t)


def _cos(t: Array) -> Derivatives:
    return np.cos(t), -np.sin(t), -np.cos(t)


def _sinc(t: Array) -> Derivatives:
    value = np.sinc(t / np.pi)
    # The quotient for φ′/t cancels near 0, where its series takes over.
    near = np.abs(t) < 0.03
    square = t * t
    series = -1 / 3 + square * (1 / 30 - square / 840)
    ratio = np.where(near, series, (np.cos(t) - value) / np.where(near, 1.0, square))
    return value, t * ratio, -value - 2 * ratio


#: Each function, and the largest |φ″|. The paper's "logit", eᵗ/(eᵗ + 1), is its sigmoid.
FUNCTIONS: dict[str, tuple[Callable[[Array], Derivatives], float]] = {
    "sigmoid": (_sigmoid, 1 / (6 * math.sqrt(3))),
    "logit": (_sigmoid, 1 / (6 * math.sqrt(3))),
    "arctan": (_arctan, 3 * math.sqrt(3) / 8),
    "tanh": (_tanh, 4 / (3 * math.sqrt(3))),
    "log-square": (_log_square, 2.0),
    "sin": (_sin, 1.0),
    "cos": (_cos, 1.0),
    "sinc": (_sinc, 1 / 3),
}


class Smooth(JointObjective):
    """Σ_k weights_k · φ(a_k·x − shift_k), with a_k the rows of `features` and φ in `FUNCTIONS`."""

    has_hessian = True

    def __init__(
        self,
        function: str,
        features: ArrayLike | Features,
        shift: ArrayLike = 0.0,
        weights: ArrayLike = 1.0,
    ) -> None:
        if function not in FUNCTIONS:
            raise InputError(f"unknown function {function!r}; choose one of {', '.join(FUNCTIONS)}")
        self._derivatives, curvature_max = FUNCTIONS[function]
        self.features = as_features(features)
        rows, self.dim = self.features.shape
        self.shift, self.weights = (
            finite_array(np.full(rows, given) if np.ndim(given) == 0 else given, name, (rows,))
            for name, given in (("shift", shift), ("weights", weights))
        )
        sizes = np.abs(self.weights)
        self.lipschitz = curvature_max * largest_eigenvalue(
            lambda x: self.features.transposed_times(sizes * self.features.times(x)), self.dim
        )

    def _at(self, x: Array) -> Derivatives:
        return self._derivatives(self.features.times(x) - self.shift)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        values, slopes, _ = self._at(x)
        return float(self.weights @ values), self.features.transposed_times(self.weights * slopes)

    def hessian(self, x: Array) -> Array:
        return self.features.gram(self.weights * self._at(x)[2])

    def hessian_diagonal(self, x: Array) -> Array:
        return self.features.gram_diagonal(self.weights * self._at(x)[2])


class Sum(JointObjective):
    """The sum of objectives, built-in or a user's own. It starts where the first does."""

    def __init__(self, first: Any, *others: Any) -> None:
        self.terms = [as_objective(term) for term in (first, *others)]
        self.dim = self.terms[0].dim
        if any(term.dim != self.dim for term in self.terms):
            dims = [term.dim for term in self.terms]
            raise InputError(f"the terms of a sum must have the same dim, not {dims}")
        self.has_hessian = all(term.has_hessian for term in self.terms)
        self.has_minibatches = any(term.has_minibatches for term in self.terms)
        self.takes_batch_size = all(t.takes_batch_size for t in self.terms if t.has_minibatches)
        self.frozen_checksum = max(term.frozen_checksum for term in self.terms)
        constants = [term.lipschitz for term in self.terms if term.lipschitz is not None]
        self.lipschitz = sum(constants) if len(constants) == len(self.terms) else None
        if convex := [term.convex_term for term in self.terms if term.convex_term]:
            self.convex_term = sum(convex[1:], convex[0])

    @property
    def start(self) -> Array:
        start = self.terms[0].start
        return self.convex_term.clip(start) if self.convex_term else start

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        values, gradients = zip(*(term.value_and_gradient(x) for term in self.terms), strict=True)
        return float(sum(values)), np.asarray(sum(gradients))

    def prefers_minibatches(self) -> bool:
        return any(term.prefers_minibatches() for term in self.terms)

    def sample_minibatch(
        self, x: Array, rng: np.random.Generator, batch_size: int | None = None
    ) -> Sample:
        """Terms without minibatches, such as a penalty, are exact."""
        samples = [
            term.sample_minibatch(x, rng, batch_size)
            if term.has_minibatches
            else Sample(*term.value_and_gradient(x))
            for term in self.terms
        ]
        values = [one.value for one in samples if one.value is not None]
        gradient = np.asarray(sum(one.gradient for one in samples))
        return Sample(sum(values) if len(values) == len(samples) else None, gradient)

    def hessian(self, x: Array) -> Array:
        return np.asarray(sum(term.hessian(x) for term in self.terms))

    def hessian_diagonal(self, x: Array) -> Array:
        return np.asarray(sum(term.hessian_diagonal(x) for term in self.terms))
