"""One agent's rows: their summary, and their matrix of features once summaries are pooled."""

import hashlib
import itertools
import json
from typing import Any

import numpy as np

from protocol.summary import (
    LEVELS_MAX,
    NAME_CHARS_MAX,
    Summary,
    category_key,
    class_key,
    indicator_name,
    name_key,
    number_text,
)
from proxmesh.data.problems.features import FeatureMap
from proxmesh.data.problems.selection import roles_of, taken_as_missing
from proxmesh.data.tables.cells import TRUTH
from proxmesh.data.tables.table import Table, better_sparse, from_entries, require_shape
from proxmesh.runfile.problem import Supervised, TableProblem
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.wording import quoted


class Shard:
    """The columns that a problem uses, from a table that `usable_rows` has passed."""

    def __init__(self, table: Table, problem: TableProblem) -> None:
        self._table, self._problem = table, problem
        self._roles = roles = roles_of(table, problem)
        self._numeric = [column for column in roles.features if column not in roles.one_hot]

    def summary(self) -> Summary:
        table, problem, roles = self._table, self._problem, self._roles
        names = [table.names[column] for column in roles.features]
        numeric = [column not in roles.one_hot for column in roles.features]
        empty, means, squares = moments = np.zeros((3, len(names)))
        moments[:, numeric] = _moments(self._numbers())
        categories = {}
        for place, column in enumerate(roles.features):
            if column in roles.one_hot:
                categories[names[place]] = counts = self._counts(column)
                empty[place] = table.rows - sum(counts.values())
        label = roles.label if problem.classifies else None
        # Agents' own files are compared with each other, to find a column in another unit.
        compared = isinstance(problem, Supervised) and problem.diagnose and not table.dealt
        spreads = problem.standardize or (compared and not (table.indexed or table.sparse))
        return Summary(
            rows=table.rows,
            columns=tuple(names),
            indexed=table.indexed,
            label=None if roles.label is None else table.names[roles.label],
            classes={} if label is None else self._counts(label),
            categories=categories,
            missing={names[place]: int(empty[place]) for place in np.flatnonzero(empty)},
            means=means.tolist() if spreads or problem.missing == "mean" else (),
            squares=squares.tolist() if spreads else (),
            labels=problem.labels,
            dealt=table.dealt,
            dropped_columns=tuple(table.names[column] for column in sorted(roles.dropped)),
            dropped_rows=table.dropped_rows,
            taken_as_missing=tuple(taken_as_missing(table, roles)),
            digest=self.digest(),
            **self._totals(),
        )

    def _totals(self) -> dict[str, Any]:
        """The parts of the summary that weights and counts need."""
        roles, weights, offsets = self._roles, self.weights(), self.offsets()
        totals: dict[str, Any] = {}
        if roles.label is None:
            return totals
        if roles.offset is not None:
            totals["offset"] = self._table.names[roles.offset]
        if roles.weights is not None:
            totals |= {"weights": self._table.names[roles.weights], "weight": float(weights.sum())}
            if self._problem.classifies:
                levels, codes = self._levels(roles.label)
                sums = np.bincount(codes, weights).tolist()
                totals["class_weights"] = dict(zip(levels, sums, strict=True))
        if self._problem.labels == "counts":
            totals["events"] = float((weights * self._column(roles.label)).sum())
            totals["exposure"] = float((weights * np.exp(offsets)).sum())
        return totals

    def weights(self) -> Array:
        column = self._roles.weights
        return np.ones(self._table.rows) if column is None else self._column(column)

    def offsets(self) -> Array:
        column = self._roles.offset
        return np.zeros(self._table.rows) if column is None else self._column(column)

    def digest(self) -> bytes:
        """A hash of the cells that the problem uses, in their order, whatever the file's format."""
        digest, label = hashlib.sha256(), self._roles.label

        def take(values: Any) -> None:
            # 0 has two signs, and NaN many bit patterns. No usable cell is infinite.
            plain = np.nan_to_num(np.asarray(values, "<f8") + 0.0, copy=False, nan=np.inf)
            digest.update(np.ascontiguousarray(plain).data)

        numbers = self._numbers()
        if self._table.sparse:
            numbers.eliminate_zeros()
            numbers.sort_indices()
            for part in (numbers.indptr, numbers.indices, numbers.data):
                take(part)
        else:
            take(numbers)
        named = sorted(self._roles.one_hot)
        if label is not None and self._problem.classifies:
            named.append(label)
        elif label is not None:
            take(self._column(label))
        for extra in (self._roles.weights, self._roles.offset):
            if extra is not None:
                take(self._column(extra))
        for column in named:
            levels, codes = self._levels(column)
            key = class_key if column == label else category_key
            keys = [key(level, self._problem.table_rules) for level in levels]
            ranks = {key: rank for rank, key in enumerate(sorted(set(keys)))}
            digest.update(json.dumps(list(ranks)).encode())
            take(np.isnan(self._table.column(column)))
            take(np.take([ranks[key] for key in keys], codes))
        return digest.digest()

    def targets(self, feature_map: FeatureMap) -> Array:
        """Each row's label: a number, a place among the classes, or ±1 if there are two sides."""
        label, rules = self._roles.label, feature_map.table_rules
        assert label is not None
        if not feature_map.classes:
            return self._column(label)
        targets = {
            class_key(name, rules): float(place) for place, name in enumerate(feature_map.classes)
        }
        if positive := {class_key(name, rules) for name in feature_map.positive}:
            targets = {key: 1.0 if key in positive else -1.0 for key in targets}
        levels, codes = self._levels(label)
        own = [self._place(targets, class_key(level, rules)) for level in levels]
        return np.asarray(np.take(own, codes))

    def features(self, feature_map: FeatureMap, dense: bool = False) -> Any:
        """Rows × pooled features, with empty cells filled, but not standardised."""
        table = self._table
        places = dict(zip(map(name_key, feature_map.features), itertools.count()))
        keys = (name_key(table.names[column]) for column in self._numeric)
        columns = np.array([self._place(places, key) for key in keys], dtype=np.intp)
        numbers = self._numbers()
        shape = table.rows, len(places)
        sparse = not dense and (
            table.sparse or better_sparse(*shape, table.rows * len(self._roles.features))
        )
        require_shape(*shape, table.origin, sparse)

        means = np.array(feature_map.fill) if feature_map.fill else np.zeros(len(places))
        parts = [
            self._indicators(column, feature_map, places, means) for column in self._roles.one_hot
        ]
        if sparse or table.sparse:
            from scipy.sparse import coo_array

            listed = coo_array(numbers)
            own = columns[listed.col]
            parts.append(
                (listed.row, own, np.where(np.isnan(listed.data), means[own], listed.data))
            )
            return from_entries(
                shape, [np.concatenate(part) for part in zip(*parts, strict=True)], sparse
            )
        np.copyto(numbers, means[columns], where=np.isnan(numbers))
        matrix = np.zeros(shape)
        matrix[:, columns] = numbers
        for rows, own, values in parts:
            matrix[rows, own] = values
        return matrix

    def _indicators(
        self, column: int, feature_map: FeatureMap, places: dict[str, int], means: Array
    ) -> tuple[Any, Any, Any]:
        """The rows, features and values of a one-hot column; an empty cell gets the shares."""
        pooled_names = {name_key(name): name for name in feature_map.categories}
        rules = feature_map.table_rules
        name = self._place(pooled_names, name_key(self._table.names[column]))
        block = {
            category_key(level, rules): self._place(places, name_key(indicator_name(name, level)))
            for level in feature_map.categories[name]
            if level != feature_map.reference.get(name)
        }
        known = {category_key(level, rules): -1 for level in feature_map.categories[name]} | block
        levels, codes = self._levels(column)
        own = np.array(
            [self._place(known, category_key(level, rules)) for level in levels], dtype=np.intp
        )[codes]
        empty, encoded = np.isnan(self._table.column(column)), own >= 0
        spread = np.tile(np.array(list(block.values()), np.intp), np.count_nonzero(empty))
        filled = np.flatnonzero(~empty)[encoded]
        return (
            np.concatenate([filled, np.repeat(np.flatnonzero(empty), len(block))]),
            np.concatenate([own[encoded], spread]),
            np.concatenate([np.ones(len(filled)), means[spread]]),
        )

    def _place(self, places: dict[Any, Any], key: Any) -> Any:
        if key not in places:
            raise InputError(
                f"{self._table.origin} has a column, class or category that it lacked when the "
                "run began; restore the file, or start a new run"
            )
        return places[key]

    def _column(self, column: int) -> Array:
        return numbers_of(self._table, column)

    def _numbers(self) -> Any:
        """A copy of the features that are not one-hot."""
        table = self._table
        if table.sparse:
            numbers = table.cells[:, self._numeric]
            numbers.data = numbers.data / self._problem.divide_by
            return numbers
        numbers = table.cells.take(self._numeric, axis=1)
        for place, column in enumerate(self._numeric):
            if column in table.words:
                numbers[:, place] = self._column(column)
        numbers /= self._problem.divide_by
        return numbers

    def _levels(self, column: int) -> tuple[list[str], Any]:
        table = self._table
        levels, codes = levels_of(table, column)
        where = f"{table.origin}, column {quoted(table.names[column])}"
        if len(levels) > LEVELS_MAX:
            raise InputError(
                f"{where}: {len(levels):,} different values are more than the limit of "
                f"{LEVELS_MAX:,} classes or categories; check problem.label and problem.one_hot"
            )
        if any(len(level) > NAME_CHARS_MAX for level in levels):
            raise InputError(f"{where}: a value is over {NAME_CHARS_MAX:,} characters; shorten it")
        return levels, codes

    def _counts(self, column: int) -> dict[str, int]:
        levels, codes = self._levels(column)
        return dict(zip(levels, np.bincount(codes).tolist(), strict=True))


def numbers_of(table: Table, column: int) -> Array:
    """A copy of a column that holds numbers, or true and false."""
    values = table.column(column).copy()
    if words := table.words.get(column):
        filled = ~np.isnan(values)
        truths = np.array([TRUTH[word.lower()] for word in words])
        values[filled] = truths[values[filled].astype(np.intp)]
    return values


def levels_of(table: Table, column: int) -> tuple[list[str], Any]:
    """A column's distinct values as text, and the place among them of each filled cell."""
    values, words = table.column(column), table.words.get(column)
    distinct, codes = np.unique(values[~np.isnan(values)], return_inverse=True)
    return [
        words[int(value)] if words else number_text(value) for value in distinct.tolist()
    ], codes


def _moments(numbers: Any) -> Array:
    """Each column's empty cells, mean and centred squares. It overwrites dense `numbers`.

    Sums are taken from one of the column's own values, so a constant column's are exactly 0.
    """
    rows, width = numbers.shape
    with np.errstate(over="ignore", invalid="ignore"):
        if isinstance(numbers, np.ndarray):
            blank = np.isnan(numbers)
            empty = blank.sum(axis=0)
            anchor = np.nan_to_num(numbers[blank.argmin(axis=0), np.arange(width)])
            numbers -= anchor
            numbers[blank] = 0.0
            offset = numbers.sum(axis=0) / np.maximum(rows - empty, 1)
            numbers -= offset
            numbers[blank] = 0.0
            squares = np.square(numbers, out=numbers).sum(axis=0)
        else:
            blank = np.isnan(numbers.data)
            columns, values = numbers.indices[~blank], numbers.data[~blank]
            empty = np.bincount(numbers.indices[blank], minlength=width)
            zeros = rows - empty - np.bincount(columns, minlength=width)
            anchor = np.zeros(width)
            anchor[columns] = values
            anchor[zeros > 0] = 0.0
            values = values - anchor[columns]
            offset = np.bincount(columns, values, width) / np.maximum(rows - empty, 1)
            squares = np.bincount(columns, (values - offset[columns]) ** 2, width)
            squares = squares + zeros * offset**2
    moments = np.array([empty, anchor + offset, squares])
    if not np.isfinite(moments).all():
        raise InputError("the features are too large to add up; check problem.divide_by")
    return moments
