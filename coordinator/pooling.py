"""Checks that the agents' tables fit together, and pools their summaries."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from coordinator.labels import doubtful_labels, positive_classes
from coordinator.outlying_columns import outlying_columns
from protocol.summary import (
    COLUMNS_MAX,
    LEVELS_MAX,
    NAME_CHARS_MAX,
    LevelKey,
    Pooled,
    Summary,
    category_key,
    class_key,
    indicator_name,
    level_key,
    name_key,
    tidy,
)
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.wording import counted, listing, quoted, suggestion

#: A column whose deviation is below this share of its mean varies only by rounding. Spreadsheets
#: write 15 digits.
ROUNDING = 1e-14
_WARNINGS_MAX = 10

Total = TypeVar("Total", int, float)


def pool(summaries: Mapping[str, Summary], problem: Mapping[str, Any]) -> Pooled:
    """Pool the summaries, given in topology order. The first agent's column order is kept."""
    shards = list(summaries.values())
    rules = problem["table_rules"]
    dropped = _dropped(shards, problem)
    _require_agreement(summaries)
    rows = sum(shard.rows for shard in shards)
    columns = _indices(shards, problem) if shards[0].indexed else shards[0].columns
    categories = _categories(shards, partial(category_key, table_rules=rules))
    classes = _merged(
        (shard.classes for shard in shards), "the label", partial(class_key, table_rules=rules)
    )

    reference = _reference(columns, categories, problem)
    encoded = {
        column: {level: seen for level, seen in levels.items() if level != reference.get(column)}
        for column, levels in categories.items()
    }
    features: list[str] = []
    for column in columns:
        if column in categories:
            features += [indicator_name(column, level) for level in encoded[column]]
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
                shares = [seen / count for seen in encoded[column].values()]
                means += shares
                deviations += [(count * share * (1 - share) / rows) ** 0.5 for share in shares]
            else:
                means.append(mean)
                deviation = (squares / rows) ** 0.5
                rounding = rules > 1 and deviation <= ROUNDING * abs(mean)
                deviations.append(0.0 if rounding else deviation)

    positive = positive_classes(list(classes), shards[0], problem)
    warnings = [
        *doubtful_labels(summaries, problem),
        *_respelt(summaries, categories),
        *outlying_columns(summaries),
    ]
    class_weights = _merged(
        (shard.class_weights for shard in shards),
        "the label",
        partial(class_key, table_rules=rules),
    )
    pooled = Pooled(
        rows=rows,
        features=tuple(features),
        label=shards[0].label,
        classes=classes,
        positive=positive,
        categories={column: tuple(levels) for column, levels in categories.items()},
        means=tuple(means),
        deviations=tuple(deviations) if problem.get("standardize") else (),
        dropped_columns=dropped,
        dropped_rows=sum(shard.dropped_rows for shard in shards),
        taken_as_missing=tuple(sorted({cell for one in shards for cell in one.taken_as_missing})),
        warnings=tuple(warnings[:_WARNINGS_MAX]),
        reference=reference,
        held_out_rows=sum(shard.held_out_rows for shard in shards),
        weights=shards[0].weights,
        offset=shards[0].offset,
        weight=None if shards[0].weight is None else sum(shard.weight or 0.0 for shard in shards),
        class_weights=class_weights,
        log_rate=_log_rate(shards),
    )
    if pooled.weight == 0 or 0 in pooled.class_totals():
        which = "row" if pooled.weight == 0 else "row of one class"
        raise InputError(f"every {which} has the weight 0 in column {quoted(pooled.weights)}")
    return pooled


def _log_rate(shards: Sequence[Summary]) -> float:
    events, exposure = sum(one.events for one in shards), sum(one.exposure for one in shards)
    if exposure and not events:
        raise InputError(
            f"the label column {quoted(shards[0].label)} holds only 0, which no finite model "
            "fits; check problem.label"
        )
    return math.log(events) - math.log(exposure) if exposure else 0.0


def _reference(
    columns: Sequence[str], categories: Mapping[str, Mapping[str, int]], problem: Mapping[str, Any]
) -> dict[str, str]:
    """The category that each one-hot column leaves without a feature, if it leaves one."""
    chosen = {}
    if problem.get("standard_errors"):
        # Without an intercept, the categories of the first column stand in for one.
        encoded = [column for column in columns if column in categories]
        encoded = encoded[0 if problem["intercept"] else 1 :]
        chosen = {column: next(iter(categories[column]), "") for column in encoded}
    names = {name_key(column): column for column in categories}
    key = partial(category_key, table_rules=problem["table_rules"])
    for written, level in problem.get("reference", {}).items():
        if (column := names.get(name_key(tidy(written)))) is None:
            cure = suggestion(written, categories) if categories else "add it there"
            raise InputError(
                f"problem.reference names {quoted(written)}, which is not in problem.one_hot; "
                + cure
            )
        levels = {key(known): known for known in categories[column]}
        if key(tidy(level)) not in levels:
            raise InputError(
                f"problem.reference: no training row has {quoted(level)} in column "
                f"{quoted(column)}; {suggestion(level, levels.values())}"
            )
        chosen[column] = levels[key(tidy(level))]
    return chosen


def describe(pooled: Pooled) -> list[str]:
    """What a run says first: what it took from the tables."""
    size = f"using {counted(pooled.rows, 'row')} and {counted(len(pooled.features), 'feature')}"
    if pooled.held_out_rows:
        size += f"; held out {counted(pooled.held_out_rows, 'row')}"
    size += f"; dropped {counted(pooled.dropped_rows, 'row')}"
    size += f" and {counted(len(pooled.dropped_columns), 'column')}"
    if pooled.dropped_columns:
        size += f" ({listing(pooled.dropped_columns)})"
    if pooled.taken_as_missing:
        size += f"; taken as missing: {listing(pooled.taken_as_missing)}"
    if pooled.label is None:
        return [size]
    label = f"the label is column {quoted(pooled.label)}"
    if pooled.positive:
        negative = [name for name in pooled.classes if name not in pooled.positive]
        rows = sum(pooled.classes[name] for name in pooled.positive)
        label += f"; positive: {listing(pooled.positive)} ({counted(rows, 'row')})"
        label += f"; negative: {listing(negative)} ({counted(pooled.rows - rows, 'row')})"
    elif pooled.classes:
        label += f", with the classes {listing(pooled.classes)}"
    return [label, size]


def _dropped(shards: Sequence[Summary], problem: Mapping[str, Any]) -> tuple[str, ...]:
    """The columns that any agent left out. Each name in `drop` must be among them."""
    found = {name_key(name): name for shard in shards for name in shard.dropped_columns}
    for column in problem.get("drop", ()):
        is_position = isinstance(column, int) or (shards[0].indexed and column.isdecimal())
        if not is_position and name_key(tidy(column)) not in found:
            names = {name: None for shard in shards for name in shard.columns}
            raise InputError(
                f"no agent has a column {quoted(column)} (problem.drop); "
                + suggestion(column, names)
            )
    return tuple(found.values())


def _respelt(
    summaries: Mapping[str, Summary], categories: Mapping[str, Mapping[str, int]]
) -> Iterable[str]:
    """A warning for each column in which agents seem to write one code in two ways."""
    for column, levels in categories.items():
        spellings: dict[LevelKey, list[str]] = {}
        for level in levels:
            spellings.setdefault(level_key(level), []).append(level)
        alike = [group for group in spellings.values() if len(group) > 1]
        held = [
            own
            for shard in summaries.values()
            for name, own in shard.categories.items()
            if alike and not shard.dealt and name_key(name) == name_key(column)
        ]
        apart = [g for g in alike if held and all(len(own.keys() & set(g)) < 2 for own in held)]
        if apart:
            yield (
                f"in column {quoted(column)}, {listing(apart[0])} come from different agents and "
                "are different categories; if they mean the same, write them alike"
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


def _categories(
    shards: Sequence[Summary], key: Callable[[str], LevelKey]
) -> dict[str, dict[str, int]]:
    keyed = [{name_key(name): seen for name, seen in shard.categories.items()} for shard in shards]
    return {
        column: _merged((levels[name_key(column)] for levels in keyed), f"column {column!r}", key)
        for column in shards[0].categories
    }


def _merged(
    counts: Iterable[Mapping[str, Total]], what: str, key: Callable[[str], LevelKey]
) -> dict[str, Total]:
    """Add up the counts of levels, in sorted order, each under its first spelling."""
    spellings: dict[LevelKey, str] = {}
    totals: dict[str, Total] = {}
    for levels in counts:
        for level, count in levels.items():
            spelling = spellings.setdefault(key(level), level)
            totals[spelling] = totals.get(spelling, 0) + count
    if len(totals) > LEVELS_MAX:
        raise InputError(f"{what} has {len(totals):,} different values; the most is {LEVELS_MAX:,}")
    return {spelling: totals[spelling] for _, spelling in sorted(spellings.items())}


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
