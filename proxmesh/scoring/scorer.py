"""What every way of scoring a model has in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from proxpda.arrays import Array

#: What an agent sends of some rows. Its size does not depend on their number.
Sums = Mapping[str, Array]
Scores = dict[str, Any]


class Rows(NamedTuple):
    """Rows to score. They stay with their agent."""

    #: Rows × outputs: a·x, with the intercept and any offset.
    linear: Array
    #: Numbers, places among the classes, or ±1.
    targets: Array
    weights: Array
    offsets: Array


class Guess(NamedTuple):
    """Roughly where a model's numbers lie, so that bins can be fixed before a row is scored."""

    #: Of the linear predictor, for a model with one output.
    centre: float
    spread: float
    rms_error: float
    #: The share of the rows in each class.
    shares: Array


class Scorer(ABC):
    #: The key of result.json for what `chart` returns.
    chart_name: ClassVar[str]
    #: What a row's loss is called.
    loss_name: ClassVar[str]
    #: A mean loss that is this many times another is much worse.
    much_worse: ClassVar[float] = 2.0

    @abstractmethod
    def edges(self, guess: Guess, agents: int) -> Array:
        """The edges of the bins: a row for each histogram."""

    @abstractmethod
    def losses(self, rows: Rows) -> Array:
        """Each row's loss: 0 if the model gets it exactly right."""

    @abstractmethod
    def _sums(self, rows: Rows, edges: Array) -> Mapping[str, Any]:
        """What this scorer needs besides the sums that all have."""

    @abstractmethod
    def _scores(self, parts: Sequence[Sums]) -> Scores: ...

    @abstractmethod
    def chart(self, parts: Sequence[Sums], edges: Array) -> dict[str, Any] | None:
        """What the report draws."""

    def is_sure(self, parts: Sequence[Sums]) -> bool:
        """Whether the bins were fine enough for the scores."""
        return True

    def finer_edges(self, parts: Sequence[Sums], edges: Array) -> Array:
        """Edges to count again with, if they were not."""
        return edges

    def negligible_loss(self, parts: Sequence[Sums]) -> float:
        """A mean loss below this is a good fit, however much better another is."""
        return 0.1

    def sums(self, rows: Rows, edges: Array) -> dict[str, Array]:
        with np.errstate(all="ignore"):
            losses = self.losses(rows)
            sums = {
                "rows": len(losses),
                "weighted_rows": np.count_nonzero(rows.weights),
                "weight": rows.weights.sum(),
                "squared_weight": np.square(rows.weights).sum(),
                "loss": weighted_sum(losses, rows),
                "squared_loss": weighted_sum(np.square(losses), rows),
                **self._sums(rows, edges),
            }
        return {name: np.atleast_1d(np.asarray(value, float)) for name, value in sums.items()}

    def scores(self, parts: Sequence[Sums]) -> Scores:
        """The scores of these agents' rows together. One that is undefined is None."""
        with np.errstate(all="ignore"):
            scores = {"rows": int(total(parts, "rows")), **self._scores(parts)}
        return {
            name: (float(value) if np.isfinite(value) else None)
            if isinstance(value, float)
            else value
            for name, value in scores.items()
        }


def weighted_sum(values: Array, rows: Rows) -> float:
    """A row of weight 0 adds nothing, even if its value is infinite."""
    return float(np.where(rows.weights > 0, rows.weights * values, 0.0).sum())


def added(parts: Sequence[Sums], name: str) -> Array:
    """In the order given, so that the bits are always the same."""
    return np.asarray(sum(part[name] for part in parts))


def total(parts: Sequence[Sums], name: str) -> np.float64:
    return np.float64(added(parts, name).item())
