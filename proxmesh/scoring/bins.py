"""Counts in bins that all agents share, and the AUC, ROC curve and quantiles that they give."""

import numpy as np

from proxpda.arrays import Array

#: Bins are equal up to this many spreads from the centre. Beyond, they grow in proportion.
_EVEN_SPREADS = 0.1
_REACH_SPREADS = 300.0


def edges_around(centre: float, spread: float, bins: int) -> Array:
    """The edges between `bins` bins. They stay useful if the spread is wrong a hundredfold."""
    reach = np.arcsinh(_REACH_SPREADS / _EVEN_SPREADS)
    return centre + spread * _EVEN_SPREADS * np.sinh(np.linspace(-reach, reach, bins - 1))


def finer_edges(counts: Array, edges: Array) -> Array:
    """As many edges: every fourth as it was, and the rest at the quantiles of these counts."""
    kept = edges[::4]
    shares = np.linspace(0, 1, len(edges) - len(kept) + 2)[1:-1]
    return np.sort(np.concatenate([kept, quantiles(shares, counts, edges)]))


def histogram(values: Array, weights: Array, edges: Array) -> Array:
    return np.bincount(np.searchsorted(edges, values), weights, len(edges) + 1).astype(float)


def ordered_pairs(negatives: Array, positives: Array) -> float:
    """The pairs whose positive row is in a higher bin than the negative one; a tie counts half."""
    return float((positives * (np.cumsum(negatives) - negatives / 2)).sum())


def roc_curve(counts: Array, points: int) -> Array:
    """The false and the true positive rates, from a row of negatives and one of positives."""
    rates = np.cumsum(np.pad(counts[:, ::-1], ((0, 0), (1, 0))), axis=1)
    rates /= rates[:, -1:]
    length = rates.sum(axis=0)
    return rates[:, np.unique(np.searchsorted(length, np.linspace(0, 2, points)))]


def shares_below(values: Array, counts: Array, edges: Array) -> Array:
    """The share of the rows below each value, taking a bin's rows as evenly spread."""
    return np.asarray(np.interp(values, edges, np.cumsum(counts)[:-1] / counts.sum()))


def quantiles(shares: Array, counts: Array, edges: Array) -> Array:
    return np.asarray(np.interp(shares, np.cumsum(counts)[:-1] / counts.sum(), edges))
