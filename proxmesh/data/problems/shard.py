"""One agent's rows: their summary, and their matrix of features once summaries are pooled."""

import hashlib
import itertools
import json
from collections.abc import Iterator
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
from proxmesh.data.problems.matrix import Entries, FeatureMatrix, joined_entries
from proxmesh.data.problems.moments import dense_moments, kurtoses, sparse_moments
from proxmesh.data.problems.selection import roles_of, taken_as_missing
from proxmesh.data.tables.cells import TRUTH
from proxmesh.data.tables.table import (
    Table,
    better_sparse,
    distinct_values,
    require_shape,
    row_blocks,
)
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
        self._numeric_places = np.array(self._numeric, np.intp)

    def summary(self) -> Summary:
        table, problem, roles = self._table, self._problem, self._roles
        names = [table.names[column] for column in roles.features]
        numeric = [column not in roles.one_hot for column in roles.features]
        empty, means, squares, fourths = moments = np.zeros((4, len(names)))
        moments[:, numeric] = self._moments()
        categories = {}
        for place, column in enumerate(roles.features):
            if column in roles.one_hot:
                categories[names[place]] = counts = self._counts(column)
                empty[place] = table.rows - sum(counts.values())
        label = roles.label if problem.classifies else None
        # Agents' own files are compared with each other, to find a column in another unit.
        comparable = not (table.dealt or table.indexed)
        diagnosed = isinstance(problem, Supervised) and problem.diagnose
        spreads = problem.standardize or (diagnosed and comparable and not table.sparse)
        compared = spreads and comparable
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
            kurtoses=kurtoses(table.rows - empty, squares, fourths).tolist() if compared else (),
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
            plain = np.ascontiguousarray(np.asarray(values, "<f8") + 0.0)
            np.copyto(plain, np.inf, where=np.isnan(plain))
            digest.update(plain.ravel().data)

        if self._table.sparse:
            numbers = self._sparse_numbers()
            numbers.eliminate_zeros()
            numbers.sort_indices()
            for part in (numbers.indptr, numbers.indices, numbers.data):
                take(part)
        else:
            for block in self._blocks():
                take(block)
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

    def matrix(self, feature_map: FeatureMap) -> FeatureMatrix:
        table = self._table
        places = dict(zip(map(name_key, feature_map.features), itertools.count()))
        keys = (name_key(table.names[column]) for column in self._numeric)
        columns = np.array([self._place(places, key) for key in keys], dtype=np.intp)
        shape = table.rows, len(places)
        sparse = table.sparse or better_sparse(*shape, table.rows * len(self._roles.features))
        require_shape(*shape, table.origin, sparse=True)
        means = np.array(feature_map.fill) if feature_map.fill else np.zeros(len(places))
        parts = [
            self._indicators(column, feature_map, places, means) for column in self._roles.one_hot
        ]
        if table.sparse:
            listed = self._sparse_numbers().tocoo()
            own, columns = columns[listed.col], columns[:0]
            parts.append(
                (listed.row, own, np.where(np.isnan(listed.data), means[own], listed.data))
            )

        def numbers(span: slice) -> Array:
            if table.sparse:
                return np.empty((span.stop - span.start, 0))
            block = self._numbers(span)
            if feature_map.fill:
                np.copyto(block, means[columns], where=np.isnan(block))
            return block

        entries = joined_entries(parts)
        return FeatureMatrix(
            table.origin, feature_map, table.rows, columns, numbers, entries, sparse
        )

    def _indicators(
        self, column: int, feature_map: FeatureMap, places: dict[str, int], means: Array
    ) -> Entries:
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

    def _sparse_numbers(self) -> Any:
        numbers = self._table.cells[:, self._numeric]
        numbers.data = numbers.data / self._problem.divide_by
        return numbers

    def _numbers(self, span: slice) -> Array:
        """A copy of some rows of the features that are not one-hot."""
        table = self._table
        numbers: Array = table.cells[span].take(self._numeric_places, axis=1)
        for column in table.words.keys() & self._numeric:
            numbers[:, self._numeric.index(column)] = _as_truths(
                table, column, table.cells[span, column]
            )
        if self._problem.divide_by != 1:
            numbers /= self._problem.divide_by
        return numbers

    def _blocks(self) -> Iterator[Array]:
        return map(self._numbers, row_blocks(self._table.rows, len(self._numeric)))

    def _moments(self) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            if self._table.sparse:
                moments = sparse_moments(self._sparse_numbers())
            else:
                moments = dense_moments(self._blocks, self._table.rows, len(self._numeric))
        if not np.isfinite(moments[:3]).all():
            raise InputError("the features are too large to add up; check problem.divide_by")
        return moments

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
    return _as_truths(table, column, table.column(column))


def _as_truths(table: Table, column: int, cells: Array) -> Array:
    values = cells.copy()
    if words := table.words.get(column):
        filled = ~np.isnan(values)
        truths = np.array([TRUTH[word.lower()] for word in words])
        values[filled] = truths[values[filled].astype(np.intp)]
    return values


def levels_of(table: Table, column: int) -> tuple[list[str], Any]:
    """A column's distinct values as text, and the place among them of each filled cell."""
    values, words = table.column(column).copy(), table.words.get(column)
    distinct, codes = distinct_values(values[~np.isnan(values)])
    levels = [words[int(value)] if words else number_text(value) for value in distinct.tolist()]
    return levels, codes
