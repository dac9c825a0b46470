"""RMSE and R² for numbers, the deviance for counts, and a summary of the residuals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from proxmesh.scoring import bins
from proxmesh.scoring.scorer import Guess, Rows, Scorer, Scores, Sums, added, total, weighted_sum
from proxpda.arrays import Array

_BINS, _BARS = 1024, 30
_PERCENTS = (5, 25, 50, 75, 95)


class _WithResiduals(Scorer):
    chart_name = "residuals"

    def chart(self, parts: Sequence[Sums], edges: Array) -> dict[str, Any] | None:
        """Some quantiles, and the share of the rows in equal bars that cover the middle 99%."""
        counts = added(parts, "counts")
        if not counts.any():
            return None
        ends = bins.quantiles(np.array([0.005, 0.995]), counts, edges[0])
        between = np.linspace(ends[0], ends[1], _BARS + 1)
        found = bins.quantiles(np.array(_PERCENTS) / 100, counts, edges[0])
        return {
            "quantiles": {f"{p}%": q for p, q in zip(_PERCENTS, found.tolist(), strict=True)},
            "range": ends.tolist(),
            "shares": np.diff(bins.shares_below(between, counts, edges[0])).round(5).tolist(),
        }


class Numbers(_WithResiduals):
    """A residual is the label less the prediction."""

    loss_name = "mean squared error"

    def edges(self, guess: Guess, agents: int) -> Array:
        return bins.edges_around(0.0, guess.rms_error, _BINS)[None]

    def losses(self, rows: Rows) -> Array:
        return np.square(rows.targets - rows.linear[:, 0])

    def _sums(self, rows: Rows, edges: Array) -> Mapping[str, Any]:
        weight, first = rows.weights.sum(), rows.targets[:1].sum()
        # Taken from one of the labels, so that equal labels have no spread at all.
        mean = first + weighted_sum(rows.targets - first, rows) / weight if weight else 0.0
        return {
            "label_mean": mean,
            "label_squares": weighted_sum(np.square(rows.targets - mean), rows),
            "counts": bins.histogram(rows.targets - rows.linear[:, 0], rows.weights, edges[0]),
        }

    def negligible_loss(self, parts: Sequence[Sums]) -> float:
        return float(1e-8 * total(parts, "label_squares") / total(parts, "weight"))

    def _scores(self, parts: Sequence[Sums]) -> Scores:
        weight, loss = total(parts, "weight"), total(parts, "loss")
        weights, means = (
            np.concatenate([part[name] for part in parts]) for name in ("weight", "label_mean")
        )
        means = means - means[weights.argmax()]
        between = (weights * np.square(means - (weights * means).sum() / weight)).sum()
        return {
            "rmse": np.sqrt(loss / weight),
            "r2": 1 - loss / (total(parts, "label_squares") + between),
        }


class Counts(_WithResiduals):
    """A row's loss is its deviance 2·[y·log(y/μ) − (y − μ)], and its residual the signed root."""

    loss_name = "mean deviance"

    def edges(self, guess: Guess, agents: int) -> Array:
        return bins.edges_around(0.0, 1.0, _BINS)[None]

    def losses(self, rows: Rows) -> Array:
        counts, linear = rows.targets, rows.linear[:, 0]
        return np.maximum(2 * (counts * (_log(counts) - linear - 1) + np.exp(linear)), 0.0)

    def _sums(self, rows: Rows, edges: Array) -> Mapping[str, Any]:
        counts, means = rows.targets, np.exp(rows.linear[:, 0])
        residuals = np.sign(counts - means) * np.sqrt(self.losses(rows))
        return {
            "events": weighted_sum(counts, rows),
            "exposure": weighted_sum(np.exp(rows.offsets), rows),
            "log_rates": weighted_sum(counts * (_log(counts) - rows.offsets), rows),
            "pearson": weighted_sum(np.square(counts - means) / means, rows),
            "counts": bins.histogram(residuals, rows.weights, edges[0]),
        }

    def _scores(self, parts: Sequence[Sums]) -> Scores:
        events, deviance = total(parts, "events"), total(parts, "loss")
        common = events * np.log(events / total(parts, "exposure")) if events else 0.0
        return {
            "deviance": deviance,
            "mean_deviance": deviance / total(parts, "weight"),
            "null_deviance": 2 * (total(parts, "log_rates") - common),
        }


def _log(counts: Array) -> Array:
    """0 for a count of 0, by which it is always multiplied."""
    return np.log(np.where(counts > 0, counts, 1.0))
