"""Linear models: (1/m) Σ_own rows w·loss(a·x, y) + penalty(x), with m the rows of all agents.

A row's weight w is 1 unless `weights` gives it.
"""

import math
from abc import abstractmethod
from copy import copy
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.objective import BATCH_SIZE, Sample, draw_rows
from proxpda.objectives.design import Features, as_features, is_tall
from proxpda.objectives.joint import JointObjective
from proxpda.objectives.penalty import Penalty

#: A row whose residual is this many times a robust loss's scale is an outlier.
OUTLIER_SCALES = 3


class _Model(JointObjective):
    """One agent's rows, a target for each, and a penalty."""

    has_hessian = has_minibatches = True
    weights: Array | None = None
    #: The most that one row's loss curves; None if there is no such bound.
    _curvature_max: float | None = 1.0

    def __init__(
        self,
        features: ArrayLike | Features,
        targets: ArrayLike,
        total_rows: int,
        penalty: Penalty | None = None,
        *,
        weights: ArrayLike | None = None,
    ) -> None:
        self.features = as_features(features)
        self.targets: Array = np.asarray(targets, dtype=np.float64)
        self.rows, self.dim = self.features.shape
        if self.targets.shape != (self.rows,):
            raise InputError(
                f"{self.rows} rows of features need {self.rows} labels, "
                f"not an array of shape {self.targets.shape}"
            )
        if total_rows < max(self.rows, 1):
            raise InputError(
                f"total_rows is {total_rows}, but counts the rows of all agents: "
                f"it must be at least {max(self.rows, 1)}"
            )
        self.total_rows = total_rows
        self.penalty = penalty or Penalty()
        if weights is not None:
            self.weights = self._for_each_row(weights, "weights")
            if (self.weights < 0).any():
                raise InputError("a row's weight can't be negative")
        with np.errstate(all="ignore"):
            squared_norm = self.features.squared_norm(self.weights)
        if not (math.isfinite(squared_norm) and np.isfinite(self.targets).all()):
            raise InputError("the rows hold NaN, infinite or huge values; clean or rescale them")
        if self._curvature_max is not None:
            loss_bound = self._curvature_max * squared_norm / total_rows
            self.lipschitz = loss_bound + self.penalty.lipschitz

    def sample_minibatch(
        self, x: Array, rng: np.random.Generator, batch_size: int | None = None
    ) -> Sample:
        batch = copy(self)
        if self.rows:
            batch._keep_rows(draw_rows(rng, self.rows, batch_size or BATCH_SIZE))
        return Sample(*batch.value_and_gradient(x))

    def _keep_rows(self, rows: NDArray[np.int64]) -> None:
        """Let these rows stand for all. A subclass cuts down its own arrays of rows too."""
        weights = np.ones(len(rows)) if self.weights is None else self.weights[rows]
        self.weights = weights * (self.rows / len(rows))
        self.features, self.targets = self.features.take(rows), self.targets[rows]
        self.rows = len(rows)

    def _for_each_row(self, values: ArrayLike, name: str) -> Array:
        numbers = np.asarray(values, dtype=np.float64)
        if numbers.shape != (self.rows,) or not np.isfinite(numbers).all():
            raise InputError(f"the {name} must be {self.rows} finite numbers, one for each row")
        return numbers

    def _weighted(self, values: Array) -> Array:
        """Each row's number, or numbers, times its weight."""
        return values if self.weights is None else (values.T * self.weights).T


class _OneOutput(_Model):
    """A model that predicts one number for each row."""

    @abstractmethod
    def _loss(self, predictions: Array) -> tuple[float, Array]:
        """The weighted sum of the losses, and each row's derivative before its weight."""

    @abstractmethod
    def _curvatures(self, predictions: Array) -> Array:
        """Each row's second derivative."""

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        loss, slopes = self._loss(self.features.times(x))
        gradient = self.features.transposed_times(self._weighted(slopes)) / self.total_rows
        return self.penalty.add_to(loss / self.total_rows, gradient, x), gradient

    def hessian(self, x: Array) -> Array:
        hessian = self.features.gram(self._row_curvatures(x))
        hessian.flat[:: self.dim + 1] += self.penalty.curvature(x)
        return hessian

    def hessian_diagonal(self, x: Array) -> Array:
        return self.features.gram_diagonal(self._row_curvatures(x)) + self.penalty.curvature(x)

    def _row_curvatures(self, x: Array) -> Array:
        return self._weighted(self._curvatures(self.features.times(x))) / self.total_rows


class Logistic(_OneOutput):
    """loss = log(1 + exp(−y·a·x)), for labels y = ±1."""

    _curvature_max = 0.25

    def __init__(
        self,
        features: ArrayLike | Features,
        labels: ArrayLike,
        total_rows: int,
        penalty: Penalty | None = None,
        *,
        weights: ArrayLike | None = None,
    ) -> None:
        super().__init__(features, labels, total_rows, penalty, weights=weights)
        if (np.abs(self.targets) != 1).any():
            raise InputError("logistic labels must be −1 or +1; for 0 and 1, pass 2 * labels - 1")
        self._opposites = -self.targets

    def _keep_rows(self, rows: NDArray[np.int64]) -> None:
        super()._keep_rows(rows)
        self._opposites = -self.targets

    def _loss(self, predictions: Array) -> tuple[float, Array]:
        mistakes = self._opposites * predictions
        if is_tall(self.rows, self.dim):  # Ten times as quick, once the rows outweigh the calls.
            losses = np.maximum(mistakes, 0.0) + np.log1p(np.exp(-np.abs(mistakes)))
        else:
            losses = np.logaddexp(0.0, mistakes)
        return float(self._weighted(losses).sum()), self._opposites * np.exp(mistakes - losses)

    def _curvatures(self, predictions: Array) -> Array:
        odds = np.exp(-np.abs(predictions))
        return np.asarray(odds / (1 + odds) ** 2)

    def scores(self, x: Array) -> dict[str, float]:
        correct = (self.features.times(x) > 0) == (self.targets > 0)
        return {"rows": float(self.rows), "correct": float(correct.sum())}


class LeastSquares(_OneOutput):
    """loss = r²/2, with r = a·x − y."""

    def _loss(self, predictions: Array) -> tuple[float, Array]:
        residuals = predictions - self.targets
        return float(self._weighted(residuals) @ residuals) / 2, residuals

    def _curvatures(self, predictions: Array) -> Array:
        return np.ones(self.rows)

    def scores(self, x: Array) -> dict[str, float]:
        residuals = self.features.times(x) - self.targets
        return {"rows": float(self.rows), "squared_error": float(residuals @ residuals)}


RobustLoss = Literal["cauchy", "welsch"]
DEFAULT_ROBUST_LOSS: RobustLoss = "cauchy"
DEFAULT_ROBUST_SCALE = 1.0


class Robust(LeastSquares):
    """Least squares for residuals r below `scale` s, flattening out beyond it.

    cauchy: loss = s²/2 · log(1 + r²/s²)        welsch: loss = s²/2 · (1 − exp(−r²/s²))
    """

    def __init__(
        self,
        features: ArrayLike | Features,
        targets: ArrayLike,
        total_rows: int,
        penalty: Penalty | None = None,
        loss: RobustLoss = DEFAULT_ROBUST_LOSS,
        scale: float = DEFAULT_ROBUST_SCALE,
        *,
        weights: ArrayLike | None = None,
    ) -> None:
        if loss not in get_args(RobustLoss):
            raise InputError(f"unknown robust loss {loss!r}; choose cauchy or welsch")
        if not 0 < scale < math.inf:
            raise InputError(f"the scale of a robust loss must be positive, not {scale}")
        super().__init__(features, targets, total_rows, penalty, weights=weights)
        self.loss, self.scale = loss, scale

    def _loss(self, predictions: Array) -> tuple[float, Array]:
        residuals = predictions - self.targets
        squares = (residuals / self.scale) ** 2
        if self.loss == "cauchy":
            losses, slopes = np.log1p(squares), residuals / (1 + squares)
        else:
            losses, slopes = -np.expm1(-squares), residuals * np.exp(-squares)
        return self.scale**2 / 2 * float(self._weighted(losses).sum()), slopes

    def _curvatures(self, predictions: Array) -> Array:
        squares = ((predictions - self.targets) / self.scale) ** 2
        if self.loss == "cauchy":
            return (1 - squares) / (1 + squares) ** 2
        return np.asarray((1 - 2 * squares) * np.exp(-squares))

    def scores(self, x: Array) -> dict[str, float]:
        far = np.abs(self.features.times(x) - self.targets) > OUTLIER_SCALES * self.scale
        return super().scores(x) | {"outliers": float(far.sum())}


class Poisson(_OneOutput):
    """loss = exp(η) − y·η, with η = a·x + offset, for counts y. It has no Lipschitz constant.

    x⁰ is 0 but for its last number, `start_intercept`: the log of the usual rate is a good one.
    """

    _curvature_max = None

    def __init__(
        self,
        features: ArrayLike | Features,
        counts: ArrayLike,
        total_rows: int,
        penalty: Penalty | None = None,
        *,
        weights: ArrayLike | None = None,
        offsets: ArrayLike | None = None,
        start_intercept: float = 0.0,
    ) -> None:
        super().__init__(features, counts, total_rows, penalty, weights=weights)
        if (self.targets < 0).any():
            raise InputError("the counts of a Poisson model can't be negative")
        self.offsets = self._for_each_row(
            np.zeros(self.rows) if offsets is None else offsets, "offsets"
        )
        self._start_intercept = start_intercept

    @property
    def start(self) -> Array:
        return np.append(np.zeros(self.dim - 1), self._start_intercept)

    def _keep_rows(self, rows: NDArray[np.int64]) -> None:
        super()._keep_rows(rows)
        self.offsets = self.offsets[rows]

    def _loss(self, predictions: Array) -> tuple[float, Array]:
        means = self._curvatures(predictions)
        losses = means - self.targets * (predictions + self.offsets)
        return float(self._weighted(losses).sum()), means - self.targets

    def _curvatures(self, predictions: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(predictions + self.offsets))

    def scores(self, x: Array) -> dict[str, float]:
        return {"rows": float(self.rows)}


class Multinomial(_Model):
    """loss = log Σ_c exp(a·X_c) − a·X_y; x is X, features × classes, flattened row by row."""

    _curvature_max = 0.5

    def __init__(
        self,
        features: ArrayLike | Features,
        class_indices: ArrayLike,
        classes: int,
        total_rows: int,
        penalty: Penalty | None = None,
        *,
        weights: ArrayLike | None = None,
    ) -> None:
        super().__init__(features, class_indices, total_rows, penalty, weights=weights)
        if classes < 2 or not np.isin(self.targets, np.arange(classes)).all():
            raise InputError(
                f"a multinomial model needs at least 2 classes, numbered from 0; got {classes} "
                f"classes and the indices {np.unique(self.targets)[:10].tolist()}"
            )
        self.classes = classes
        self.dim *= classes
        self._own_class = np.arange(self.rows), self.targets.astype(np.intp)

    def _keep_rows(self, rows: NDArray[np.int64]) -> None:
        super()._keep_rows(rows)
        self._own_class = np.arange(self.rows), self.targets.astype(np.intp)

    def _logits(self, x: Array) -> Array:
        return self.features.times(x.reshape(-1, self.classes))

    def _log_probabilities(self, x: Array) -> Array:
        logits = self._logits(x)
        logits -= logits.max(axis=1, keepdims=True)
        return np.asarray(logits - np.log(np.exp(logits).sum(axis=1, keepdims=True)))

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        logs = self._log_probabilities(x)
        slopes = np.exp(logs)
        slopes[self._own_class] -= 1
        gradient = self.features.transposed_times(self._weighted(slopes)).ravel() / self.total_rows
        loss = -float(self._weighted(logs[self._own_class]).sum()) / self.total_rows
        return self.penalty.add_to(loss, gradient, x), gradient

    def hessian(self, x: Array) -> Array:
        shares = np.exp(self._log_probabilities(x)).T
        hessian = np.empty((self.dim, self.dim))
        step = self.classes
        for a in range(step):
            for b in range(a + 1):
                curvatures = self._weighted(shares[a] * ((a == b) - shares[b]))
                block = self.features.gram(curvatures / self.total_rows)
                hessian[a::step, b::step] = hessian[b::step, a::step] = block
        hessian.flat[:: self.dim + 1] += self.penalty.curvature(x)
        return hessian

    def hessian_diagonal(self, x: Array) -> Array:
        shares = np.exp(self._log_probabilities(x)).T
        columns = [
            self.features.gram_diagonal(self._weighted(p * (1 - p)) / self.total_rows)
            for p in shares
        ]
        return np.column_stack(columns).ravel() + self.penalty.curvature(x)

    def scores(self, x: Array) -> dict[str, float]:
        correct = self._logits(x).argmax(axis=1) == self.targets
        return {"rows": float(self.rows), "correct": float(correct.sum())}
