"""Finds a column that one agent seems to measure in another unit, from its moments."""

from collections.abc import Iterator, Mapping

import numpy as np

from protocol.summary import Summary, name_key
from proxpda.arrays import Array
from proxpda.wording import listing, quoted

#: The mean and the deviation of fewer values say too little.
_VALUES_MIN = 10
#: Means this many deviations apart leave two agents' values with little overlap.
_MEANS_APART = 3.0
#: Deviations this factor apart are more than a difference between populations.
_SPREAD_RATIO = 5.0
#: Another unit multiplies the mean and the deviation by one factor, so a smaller one tells.
_UNIT_RATIO, _UNIT_MISMATCH = 1.9, 1.3
#: And these two differences must be this many standard errors, so as not to be chance.
_STANDARD_ERRORS = 6.0
#: So many values with a kurtosis this low, where a normal one is 3, show that tails are light.
_TAIL_VALUES_MIN, _LIGHT_TAILS = 50, 4.0
#: The error of log(deviation) where one value from a heavy tail makes most of the deviation. Six of
#: them are a factor of some hundreds, so grams for kilograms still show.
_ONE_VALUE_ERROR = 0.75


def outlying_columns(summaries: Mapping[str, Summary]) -> Iterator[str]:
    """A warning for each column in which some agents are far from the median agent."""
    shards = list(summaries.values())
    first = shards[0]
    if len(shards) < 2 or not all(one.squares and one.kurtoses for one in shards):
        return
    agents = np.array(list(summaries), dtype=object)
    keys = [name_key(column) for column in first.columns]
    counts, means, deviations, kurtoses = np.stack([_moments(one, keys) for one in shards], axis=2)
    for place, column in enumerate(first.columns):
        known = counts[place] >= _VALUES_MIN
        if column in first.categories or np.count_nonzero(known) < 2:
            continue
        names, mean, deviation = agents[known], means[place, known], deviations[place, known]
        far, usual = _far(counts[place, known], mean, deviation, kurtoses[place, known])
        if not far.any():
            continue
        odd = int(far.argmax())
        also = f" (like {listing(names[far][1:], 3)})" if np.count_nonzero(far) > 1 else ""
        rest = f"at agent {quoted(names[usual])}" if len(names) == 2 else "at a typical agent"
        yield (
            f"column {quoted(column)} has mean {mean[odd]:.3g} and deviation {deviation[odd]:.3g} "
            f"at agent {quoted(names[odd])}{also}, but {mean[usual]:.3g} and "
            f"{deviation[usual]:.3g} {rest}; check that all use the same unit and codes"
        )


def _moments(shard: Summary, keys: list[str]) -> Array:
    """Each column's count, mean, deviation and kurtosis, in the order of `keys`."""
    places = {name_key(column): place for place, column in enumerate(shard.columns)}
    counts = np.array([shard.rows - shard.missing.get(column, 0) for column in shard.columns])
    deviations = np.sqrt(np.divide(shard.squares, np.maximum(counts - 1, 1)))
    moments = np.array([counts, shard.means, deviations, shard.kurtoses])
    return moments[:, [places[key] for key in keys]]


def _far(count: Array, mean: Array, deviation: Array, kurtosis: Array) -> tuple[Array, int]:
    """Which agents are far from the typical one, and that one: it is nearest to the medians."""
    with np.errstate(all="ignore"):
        off = np.abs(mean - np.median(mean)) + np.abs(deviation - np.median(deviation))
        usual = int(np.argmin(off if len(mean) > 2 else -count))
        gap = np.abs(mean - mean[usual])
        apart = gap > _MEANS_APART * np.hypot(deviation, deviation[usual]) / np.sqrt(2)
        ratio = deviation / deviation[usual]
        factor = np.maximum(ratio, 1 / ratio)
        mismatch = np.abs(np.log(mean / mean[usual] / ratio))
        errors = deviation / np.sqrt(count)
        rescaled = (factor > _UNIT_RATIO) & (mismatch < np.log(_UNIT_MISMATCH))
        rescaled &= gap > _STANDARD_ERRORS * np.hypot(errors, errors[usual])
        spread = (factor > _SPREAD_RATIO) & (deviation > 0)
        errors = _errors_of_log_deviations(count, kurtosis)
        spread &= np.log(factor) > _STANDARD_ERRORS * np.hypot(errors, errors[usual])
    # A column that is constant within agents describes the agents, and is meant to differ.
    return (apart | rescaled | spread) & (deviation[usual] > 0), usual


def _errors_of_log_deviations(count: Array, kurtosis: Array) -> Array:
    """½·√((κ − 1)/n), with the highest kurtosis κ: most samples of a heavy tail understate it.

    A tail that one agent alone has is left out, since it may be a code such as 999.
    """
    *others, highest = np.argsort(kurtosis, kind="stable")
    alone = kurtosis[others[-1]] <= _LIGHT_TAILS and count[others].sum() >= _TAIL_VALUES_MIN
    tails = kurtosis[others[-1] if alone else highest]
    errors = np.sqrt(np.clip((tails - 1) / count, 0, 1)) / 2
    return np.where((kurtosis > count / 2) & (not alone), _ONE_VALUE_ERROR, errors)
