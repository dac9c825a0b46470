"""How a raw row becomes a model's features, and how coefficients go back to the file's units."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from protocol.model import FrozenModel
from protocol.summary import Pooled, indicator_name
from proxmesh.runfile.problem import Supervised, TableProblem
from proxpda.arrays import Array


class FeatureMap(FrozenModel):
    """The same at every agent, and plain JSON. A raw row goes through these steps:

    1. A numeric column is divided by `divide_by`. A column in `categories` becomes a feature
       `COLUMN=CATEGORY` for each category but its `reference`, which is 1 or 0.
    2. An empty cell takes its features' `fill`.
    3. Each feature becomes (value − shift)·scale.
    4. With `intercept`, a last feature is 1.
    """

    #: In the solver's order, without the intercept. `fill`, `shift` and `scale` follow it.
    features: tuple[str, ...]
    categories: dict[str, tuple[str, ...]]
    reference: dict[str, str]
    divide_by: float
    #: None where an empty cell is refused, or drops its row.
    fill: tuple[float, ...] | None
    shift: tuple[float, ...]
    scale: tuple[float, ...]
    intercept: bool
    label: str | None
    #: In the solver's order.
    classes: tuple[str, ...]
    positive: tuple[str, ...]
    #: The keys of the run file that say what a cell means.
    missing_values: tuple[str, ...] | None
    table_rules: int

    @classmethod
    def of(cls, problem: TableProblem, pooled: Pooled) -> "FeatureMap":
        count = len(pooled.features)
        shift, spread = np.zeros(count), np.ones(count)
        if problem.standardize == "scale":
            spread = np.hypot(pooled.means, pooled.deviations)
        elif problem.standardize:
            shift, spread = np.array(pooled.means), np.array(pooled.deviations)
        scale = np.divide(1.0, spread, out=np.zeros(count), where=spread > 0)
        # The parts are checked already, and a sparse table has millions of them.
        return cls.model_construct(
            features=pooled.features,
            categories=pooled.categories,
            reference=pooled.reference,
            divide_by=problem.divide_by,
            fill=pooled.means if problem.missing == "mean" else None,
            shift=tuple(shift.tolist()),
            scale=tuple(scale.tolist()),
            intercept=isinstance(problem, Supervised) and problem.intercept,
            label=pooled.label,
            classes=tuple(pooled.classes),
            positive=pooled.positive,
            missing_values=problem.missing_values,
            table_rules=problem.table_rules,
        )

    @cached_property
    def _arrays(self) -> tuple[Array, Array]:
        return np.array(self.shift), np.array(self.scale)

    def standardized(self, rows: Array) -> Array:
        """Steps 3 and 4, for dense rows. It overwrites them."""
        shift, scale = self._arrays
        rows -= shift
        rows *= scale
        return np.column_stack([rows, np.ones(len(rows))]) if self.intercept else rows

    def in_file_units(self, x: Array) -> Array:
        """The solver's x, features × outputs, for raw rows. Its last row is the intercept."""
        weights = x[: len(self.features)] * np.array(self.scale)[:, None]
        intercept = (x[-1] if self.intercept else 0.0) - np.array(self.shift) @ weights
        return np.vstack([weights / self.divisors()[:, None], intercept])

    def from_file_units(self, raw: Array) -> Array:
        """The x that `in_file_units` turns into `raw`, as far as any does."""
        weights, scale = raw[:-1] * self.divisors()[:, None], np.array(self.scale)[:, None]
        x = np.divide(weights, scale, out=np.zeros_like(weights), where=scale > 0)
        return np.vstack([x, raw[-1] + np.array(self.shift) @ weights]) if self.intercept else x

    def divisors(self) -> Array:
        return divisors(self.features, self.categories, self.divide_by)


def divisors(
    features: Sequence[str], categories: Mapping[str, Sequence[str]], divide_by: float
) -> Array:
    """What each feature is divided by: an indicator stays as it is."""
    indicators = {
        indicator_name(column, level) for column, levels in categories.items() for level in levels
    }
    return np.where([name in indicators for name in features], 1.0, divide_by)
