"""Log loss, AUC, accuracy and the confusion matrix."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from protocol.limits import BINS_MAX
from proxmesh.scoring import bins
from proxmesh.scoring.scorer import Guess, Rows, Scorer, Scores, Sums, added, total, weighted_sum
from proxpda.arrays import Array

#: With more classes than these, the counts would outweigh the model.
AUC_CLASSES_MAX, CONFUSION_CLASSES_MAX = 32, 100
#: The coordinator holds the histograms of all agents, so each has fewer bins if they are many.
_FEWER_BINS, _HISTOGRAMS_USUAL_MAX = 1024, 64
_ROC_POINTS = 101
_AUC_ERROR_MAX = 0.002


def log_probabilities(linear: Array) -> Array:
    """Rows × classes. A single output is the log odds of the second of two classes."""
    if linear.shape[1] == 1:
        return np.asarray(-np.logaddexp(0.0, np.hstack([linear, -linear])))
    return np.asarray(linear - np.logaddexp.reduce(linear, axis=1, keepdims=True))


def _bin_count(histograms: int) -> int:
    return BINS_MAX if histograms <= _HISTOGRAMS_USUAL_MAX else _FEWER_BINS


class _Classifier(Scorer):
    chart_name, loss_name = "roc", "log loss"
    much_worse = 1.5

    @abstractmethod
    def _classes(self, rows: Rows) -> Any:
        """Each row's place among the classes."""

    @abstractmethod
    def _ranked(self, rows: Rows) -> list[tuple[int, Array]]:
        """Each class that has an ROC curve, and the log odds of it in each row."""

    def losses(self, rows: Rows) -> Array:
        logs = log_probabilities(rows.linear)
        return np.asarray(-logs[np.arange(len(logs)), self._classes(rows)])

    def _sums(self, rows: Rows, edges: Array) -> Mapping[str, Any]:
        logs, actual = log_probabilities(rows.linear), self._classes(rows)
        predicted, count = logs.argmax(axis=1), logs.shape[1]
        sums: dict[str, Any] = {
            "classes": np.bincount(actual, rows.weights, count),
            "correct": weighted_sum(predicted == actual, rows),
        }
        if count <= CONFUSION_CLASSES_MAX:
            cells = np.bincount(actual * count + predicted, rows.weights, count**2)
            sums["confusion"] = cells.reshape(count, count)
        if count <= AUC_CLASSES_MAX:
            sums["counts"], sums["pairs_unseen"] = [], []
            for (own, odds), between in zip(self._ranked(rows), edges, strict=True):
                distinct, places = np.unique(odds, return_inverse=True)
                sides = [
                    np.bincount(places, rows.weights * side).astype(float)
                    for side in (actual != own, actual == own)
                ]
                counts = [bins.histogram(distinct, side, between) for side in sides]
                sums["counts"].append(counts)
                # Pairs of an agent's own rows need no bins, so its own AUC is exact.
                sums["pairs_unseen"].append(
                    bins.ordered_pairs(*sides) - bins.ordered_pairs(*counts)
                )
        return sums

    def _scores(self, parts: Sequence[Sums]) -> Scores:
        weight = total(parts, "weight")
        scores: Scores = {
            "log_loss": total(parts, "loss") / weight,
            "auc": _auc(parts) if "counts" in parts[0] else None,
            "accuracy": total(parts, "correct") / weight,
            "majority_rate": added(parts, "classes").max() / weight,
            "confusion": None,
        }
        if "confusion" in parts[0]:
            cells = added(parts, "confusion")
            whole = not (cells % 1).any() and cells.max() < 2**53
            scores["confusion"] = (cells.astype(int) if whole else cells).tolist()
        return scores

    def is_sure(self, parts: Sequence[Sums]) -> bool:
        """A pair of rows in one bin counts half, which is wrong by a half at most."""
        return "counts" not in parts[0] or _tied(parts).sum(axis=1).mean() / 2 <= _AUC_ERROR_MAX

    def finer_edges(self, parts: Sequence[Sums], edges: Array) -> Array:
        return np.array(
            [
                bins.finer_edges(np.sqrt(tied), between) if tied.any() else between
                for tied, between in zip(_tied(parts), edges, strict=True)
            ]
        )

    def chart(self, parts: Sequence[Sums], edges: Array) -> dict[str, Any] | None:
        """With more than two classes, the mean of each one's curve against the rest."""
        counts = added(parts, "counts") if "counts" in parts[0] else ()
        curves = [bins.roc_curve(own, _ROC_POINTS) for own in counts if own.any(axis=1).all()]
        if not curves:
            return None
        false, true = curves[0]
        if len(curves) > 1:
            grid = np.linspace(0, 1, _ROC_POINTS) ** 2
            mean = np.mean([np.interp(grid, *curve) for curve in curves], axis=0)
            false, true = np.append(0.0, grid), np.append(0.0, mean)
        return {
            "false_positive_rate": false.round(5).tolist(),
            "true_positive_rate": true.round(5).tolist(),
        }


def _tied(parts: Sequence[Sums]) -> Array:
    """Curves × bins: the share of all pairs of a negative and a positive row that lie there."""
    counts = added(parts, "counts")
    shares = counts / np.maximum(counts.sum(axis=2, keepdims=True), np.finfo(float).tiny)
    return np.asarray(shares.prod(axis=1))


def _auc(parts: Sequence[Sums]) -> float | None:
    """The mean over the classes that have rows on both sides."""
    areas = [
        (bins.ordered_pairs(negatives, positives) + unseen) / (negatives.sum() * positives.sum())
        for (negatives, positives), unseen in zip(
            added(parts, "counts"), added(parts, "pairs_unseen"), strict=True
        )
        if negatives.any() and positives.any()
    ]
    return float(np.clip(np.mean(areas), 0, 1)) if areas else None


class TwoClasses(_Classifier):
    """The negative class comes first."""

    def edges(self, guess: Guess, agents: int) -> Array:
        return bins.edges_around(guess.centre, guess.spread, _bin_count(agents))[None]

    def _classes(self, rows: Rows) -> Any:
        return (rows.targets > 0).astype(np.intp)

    def _ranked(self, rows: Rows) -> list[tuple[int, Array]]:
        return [(1, rows.linear[:, 0])]


class ManyClasses(_Classifier):
    def edges(self, guess: Guess, agents: int) -> Array:
        if len(guess.shares) > AUC_CLASSES_MAX:
            return np.empty((0, 0))
        count = _bin_count(agents * len(guess.shares))
        odds = np.log(guess.shares / (1 - guess.shares))
        return np.array([bins.edges_around(centre, 1.0, count) for centre in odds])

    def _classes(self, rows: Rows) -> Any:
        return rows.targets.astype(np.intp)

    def _ranked(self, rows: Rows) -> list[tuple[int, Array]]:
        linear = rows.linear
        return [
            (own, linear[:, own] - np.logaddexp.reduce(np.delete(linear, own, axis=1), axis=1))
            for own in range(linear.shape[1])
        ]
