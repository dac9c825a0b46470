"""Checks that the agents' tables fit together, and pools their summaries."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from protocol.summary import (
    COLUMNS_MAX,
    LEVELS_MAX,
    NAME_CHARS_MAX,
    Pooled,
    Summary,
    indicator_name,
    level_key,
    name_key,
)
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.wording import listing


def pool(summaries: Mapping[str, Summary], problem: Mapping[str, Any]) -> Pooled:
    """Pool the summaries, given in topology order. The first agent's column order is kept."""
    shards = list(summaries.values())
    _require_agreement(summaries)
    rows = sum(shard.rows for shard in shards)
    columns = _indices(shards, problem) if shards[0].indexed else shards[0].columns
    categories = _categories(shards)
    classes = _merged((shard.classes for shard in shards), "the label")

    features: list[str] = []
    for column in columns:
        if column in categories:
            features += [indicator_name(column, level) for level in categories[column]]
        else:
            features.append(column)
    _require_usable(features)

    means: list[float] = []
    deviations: list[float] = []
    if problem.get("standardize") or problem.get("missing") == "mean":
        moments = _moments(summaries, columns, squares=bool(problem.get("standardize")))
        for column, count, mean, squares in zip(columns, *moments.tolist(), strict=True):
            if count == 0:
                raise InputError(f"column {column!r} has no value in any row; add it to `drop`")
            # An empty cell is filled with the mean, so it adds nothing to the squares.
            if column in categories:
                shares = [seen / count for seen in categories[column].values()]
                means += shares
                deviations += [(count * share * (1 - share) / rows) ** 0.5 for share in shares]
            else:
                means.append(mean)
                deviations.append((squares / rows) ** 0.5)

    return Pooled(
        rows=rows,
        features=tuple(features),
        label=shards[0].label,
        classes=classes,
        positive=_positive(list(classes), shards[0].label, problem),
        categories={column: tuple(levels) for column, levels in categories.items()},
        means=tuple(means),
        deviations=tuple(deviations) if problem.get("standardize") else (),
    )


def _require_agreement(summaries: Mapping[str, Summary]) -> None:
    def layout(shard: Summary) -> tuple[bool, str, frozenset[str], frozenset[str]]:
        columns = frozenset(map(name_key, () if shard.indexed else shard.columns))
        one_hot = frozenset(map(name_key, shard.categories))
        return shard.indexed, name_key(shard.label or ""), columns, one_hot

    groups: dict[object, list[str]] = {}
    for agent, shard in summaries.items():
        groups.setdefault(layout(shard), []).append(agent)
    if len(groups) == 1:
        return
    # The agent to name is the one that differs from most of the others.
    usual, odd = (group[0] for group in sorted(groups.values(), key=len, reverse=True)[:2])
    raise InputError(
        f"the table of agent {odd!r} doesn't fit that of agent {usual!r}: "
        + _difference(summaries[odd], summaries[usual])
    )


def _difference(odd: Summary, usual: Summary) -> str:
    if odd.indexed != usual.indexed:
        return "only one of them is a LIBSVM file; give all agents one format"
    if name_key(odd.label or "") != name_key(usual.label or ""):
        return (
            f"its label column is {odd.label!r}, not {usual.label!r}; "
            "give the files the same header, and name the column in problem.label"
        )
    differences = [
        f"it {verb} {listing(names)}"
        for verb, names in (
            ("lacks", _absent(usual.columns, odd.columns)),
            ("also has", _absent(odd.columns, usual.columns)),
        )
        if names
    ]
    if differences:
        return (
            " and ".join(differences)
            + "; columns are matched by name, so rename them or add them to problem.drop"
        )
    return (
        f"it one-hot encodes {listing(odd.categories)}, not {listing(usual.categories)}; "
        "list the columns by name in problem.one_hot"
    )


def _absent(names: Iterable[str], others: Iterable[str]) -> list[str]:
    keys = set(map(name_key, others))
    return [name for name in names if name_key(name) not in keys]


def _indices(shards: Sequence[Summary], problem: Mapping[str, Any]) -> Sequence[str]:
    """Every index up to the highest; from 1, unless some file uses 0."""
    used = {int(column) for shard in shards for column in shard.columns}
    dropped = {str(column) for column in problem.get("drop", ())}
    names = map(str, range(0 if 0 in used else 1, max(used, default=0) + 1))
    return [name for name in names if name not in dropped]


def _categories(shards: Sequence[Summary]) -> dict[str, dict[str, int]]:
    keyed = [{name_key(name): seen for name, seen in shard.categories.items()} for shard in shards]
    return {
        column: _merged((levels[name_key(column)] for levels in keyed), f"column {column!r}")
        for column in shards[0].categories
    }


def _merged(counts: Iterable[Mapping[str, int]], what: str) -> dict[str, int]:
    """Add up the counts of levels, in sorted order, each under its first spelling."""
    spellings: dict[tuple[bool, float, str], str] = {}
    totals: dict[str, int] = {}
    for levels in counts:
        for level, count in levels.items():
            spelling = spellings.setdefault(level_key(level), level)
            totals[spelling] = totals.get(spelling, 0) + count
    if len(totals) > LEVELS_MAX:
        raise InputError(f"{what} has {len(totals):,} different values; the most is {LEVELS_MAX:,}")
    return {spellings[key]: totals[spellings[key]] for key in sorted(spellings)}


def _require_usable(features: Sequence[str]) -> None:
    if not 0 < len(features) <= COLUMNS_MAX:
        raise InputError(
            f"the tables give {len(features):,} features, but a model needs from 1 to "
            f"{COLUMNS_MAX:,}; check problem.drop and problem.one_hot"
        )
    if len(set(map(name_key, features))) < len(features):
        raise InputError("a one-hot feature has the name of another column; rename that column")
    if len(longest := max(features, key=len)) > NAME_CHARS_MAX:
        raise InputError(f"the feature name {listing([longest])} is too long; shorten it")


def _moments(summaries: Mapping[str, Summary], columns: Sequence[str], squares: bool) -> Array:
    """Each column's count, mean and centred squares, by Chan's update.

    The update leaves the squares of a constant column at exactly 0.
    """
    position = {name_key(column): index for index, column in enumerate(columns)}
    count, mean, total = moments = np.zeros((3, len(columns)))
    for agent, shard in summaries.items():
        if shard.columns and (not shard.means or (squares and not shard.squares)):
            raise InputError(f"agent {agent!r} sent no column means or squares; check its version")
        own_count = np.full(len(columns), float(shard.rows))
        own_mean, own_squares = np.zeros((2, len(columns)))
        try:
            places = [position[name_key(column)] for column in shard.columns]
            for column, empty in shard.missing.items():
                own_count[position[name_key(column)]] -= empty
        except KeyError as error:
            raise InputError(f"agent {agent!r} describes the unknown column {error}") from None
        own_mean[places] = shard.means
        own_squares[places] = shard.squares or 0.0
        share = own_count / np.maximum(count + own_count, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            shift = own_mean - mean
            total += own_squares + shift**2 * count * share
            mean += shift * share
        count += own_count
    if not np.isfinite(moments).all():
        raise InputError("the tables hold numbers too large to standardise; rescale them")
    return moments


def _positive(classes: list[str], label: str | None, problem: Mapping[str, Any]) -> tuple[str, ...]:
    """The positive classes of a logistic model; also checks that there are enough classes."""
    kind = problem.get("kind")
    if kind not in ("logistic", "multinomial"):
        return ()
    found = f"the label column {label!r} holds"
    if len(classes) < 2:
        raise InputError(
            f"{found} only {listing(classes)}, but a classifier needs two classes; "
            "check problem.label"
        )
    if kind == "multinomial":
        return ()
    if problem.get("positive") is None:
        if len(classes) > 2:
            raise InputError(
                f"{found} {len(classes):,} classes ({listing(classes)}), not two; name the right "
                "column in problem.label, list the positive classes in problem.positive, "
                "or use kind: multinomial"
            )
        return (classes[-1],)
    asked = {level_key(str(level)): str(level) for level in problem["positive"]}
    known = set(map(level_key, classes))
    if unknown := [level for key, level in asked.items() if key not in known]:
        raise InputError(
            f"problem.positive names {listing(unknown)}, but {found} {listing(classes)}"
        )
    if len(asked) == len(classes):
        raise InputError("problem.positive names every class; leave at least one negative")
    return tuple(level for level in classes if level_key(level) in asked)
