"""A model applied to a table: each row's linear predictor η, from columns found by name."""

from collections import Counter, defaultdict

import numpy as np

from protocol.summary import category_key, class_key, indicator_name, level_key, name_key
from proxmesh.data.policies import Policy
from proxmesh.data.problems.model_file import ModelFile
from proxmesh.data.problems.selection import MAGNITUDE_MAX, require_ranges
from proxmesh.data.problems.shard import levels_of, numbers_of
from proxmesh.data.tables import Table
from proxmesh.data.tables.cells import TRUTH
from proxmesh.scoring.scorer import Rows
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.wording import counted, listing, quoted

_BLOCK_CELLS = 2**18
#: How many of the values that the model never saw are remembered, to be named.
_NAMED_MAX = 100


class Predictor:
    """It may be given a file's rows in parts, and keeps count of what it had to pass over."""

    def __init__(self, model: ModelFile, missing: Policy, unseen: Policy) -> None:
        self._model, self._missing, self._unseen = model, missing, unseen
        self._rules: int = model.problem().table_rules
        self._numeric = [column for column in model.columns if column not in model.categories]
        self._weights = model.matrix(self._numeric)
        self._fill = np.array([(model.fill or {}).get(name, np.nan) for name in self._numeric])
        #: Column → its empty cells; and column → category or class never seen → its rows.
        self._empty: Counter[str] = Counter()
        self._never_seen: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._new_indices: set[str] = set()

    def require_columns(self, table: Table) -> None:
        """A LIBSVM file may leave out those that are all zero."""
        places = _places(table)
        absent = [
            name
            for name in self._model.needed
            if name_key(name) not in places and not (table.indexed and name.isdecimal())
        ]
        if absent:
            raise InputError(
                f"{table.origin} lacks the {'column' if len(absent) == 1 else 'columns'} "
                f"{listing(absent, 20)}, which the model needs; it has {listing(table.names)}"
            )

    def linear(self, table: Table) -> Array:
        """Rows × outputs; NaN in a row that is dropped."""
        self.require_columns(table)
        model, places = self._model, _places(table)
        if table.indexed:
            known = {*model.columns, *model.dropped}
            self._new_indices.update(set(table.names[:-1]) - known)
        linear = self._of_numbers(table, places) + model.intercepts()
        for column in model.categories:
            linear += self._of_categories(table, places[name_key(column)], column)
        if model.offset is not None:
            place = places[name_key(model.offset)]
            offsets = _checked_numbers(table, place)
            require_ranges(table, None, None, place)
            self._note_empty(table, np.isnan(offsets)[:, None], [place], fillable=True)
            linear += offsets[:, None]
        return linear

    def labelled(self, table: Table, linear: Array) -> Rows | None:
        """The rows that have a prediction and a label to score it by; None with no label column."""
        model, places = self._model, _places(table)
        label = len(table.names) - 1 if table.indexed else places.get(name_key(model.label))
        if label is None:
            return None
        weights, offset = (
            places.get(name_key(name or "")) for name in (model.weights, model.offset)
        )
        targets = self._classes(table, label) if model.classes else _checked_numbers(table, label)
        require_ranges(table, label if model.link == "log" else None, weights, None)
        rows = Rows(
            linear,
            targets,
            np.ones(table.rows) if weights is None else _checked_numbers(table, weights),
            np.zeros(table.rows) if offset is None else numbers_of(table, offset),
        )
        usable = ~np.isnan(linear[:, 0] + rows.targets + rows.weights)
        return rows if usable.all() else Rows(*(part[usable] for part in rows))

    def notes(self) -> list[str]:
        """What was passed over in all the tables so far."""
        outcomes = {"mean": "taken as the training mean", "drop": "those rows have no prediction"}
        notes = []
        if self._empty:
            outcome = outcomes[self._missing]
            if self._missing == "mean" and self._model.offset in self._empty:
                outcome += ", but a row with no offset has no prediction"
            cells = counted(self._empty.total(), "empty cell")
            notes.append(f"{cells} in {listing(self._empty)}: {outcome}")
        for column, seen in self._never_seen.items():
            outcome = "not scored" if column == self._model.label else outcomes[self._unseen]
            notes.append(
                f"column {quoted(column)} holds {listing(seen)}, which the model never saw "
                f"({counted(seen.total(), 'row')}): {outcome}"
            )
        if self._new_indices:
            indices = listing(sorted(self._new_indices, key=int))
            notes.append(f"the model never saw the indices {indices}: they count for nothing")
        return notes

    def _of_numbers(self, table: Table, places: dict[str, int]) -> Array:
        found = np.array([places.get(name_key(name), -1) for name in self._numeric], np.intp)
        present = found >= 0
        columns, weights, fill = found[present], self._weights[present], self._fill[present]
        if table.sparse:
            cells = table.cells[:, columns]
            if not (np.abs(cells.data) <= MAGNITUDE_MAX).all():
                for at in np.unique(cells.indices[~(np.abs(cells.data) <= MAGNITUDE_MAX)]).tolist():
                    empty = np.isnan(_checked_numbers(table, columns[at]))[:, None]
                    self._note_empty(table, empty, [columns[at]], self._model.fill is not None)
                if self._missing == "mean":
                    cells.data = np.where(np.isnan(cells.data), fill[cells.indices], cells.data)
            return np.asarray(cells @ weights)
        truths = {
            at: _checked_numbers(table, column)
            for at, column in enumerate(columns.tolist())
            if column in table.words
        }
        linear, step = (
            np.empty((table.rows, weights.shape[1])),
            1 + _BLOCK_CELLS // len(table.names),
        )
        for start in range(0, table.rows, step):
            span = slice(start, start + step)
            cells = table.cells[span].take(columns, axis=1)
            for at, values in truths.items():
                cells[:, at] = values[span]
            if not (np.abs(cells) <= MAGNITUDE_MAX).all():
                for at in np.flatnonzero((np.abs(cells) > MAGNITUDE_MAX).any(axis=0)):
                    _checked_numbers(table, columns[at])
                empty, fillable = np.isnan(cells), self._model.fill is not None
                self._note_empty(table, empty, columns.tolist(), fillable, start)
                if self._missing == "mean":
                    np.copyto(cells, fill, where=empty)
            # Unlike BLAS, this gives a row the same bits wherever in a block it lies.
            for output, own in enumerate(weights.T):
                linear[span, output] = (cells * own).sum(axis=1)
        return linear

    def _of_categories(self, table: Table, place: int, column: str) -> Array:
        model, known = self._model, self._model.categories[column]
        effects = model.matrix(indicator_name(column, level) for level in known)
        features = model.features_of(column)
        if model.fill is None:
            mean = effects.mean(axis=0)
        else:
            shares = np.array([model.fill[name] for name in features])
            mean = (shares[:, None] * model.matrix(features)).sum(axis=0)
        # After the categories come the effect of an unseen one, and that of an empty cell.
        others = [
            mean if each == "mean" else mean * np.nan for each in (self._unseen, self._missing)
        ]
        empty = np.isnan(table.column(place))
        self._note_empty(table, empty[:, None], [place], model.fill is not None)
        levels, codes = levels_of(table, place)
        own = np.full(table.rows, len(known) + 1)
        own[~empty] = self._places_among(known, levels)[codes]
        if (unseen := own == len(known)).any():
            self._note_never_seen(column, levels, codes[unseen[~empty]])
            if self._unseen == "error":
                raise InputError(
                    f"{table.where(int(unseen.argmax()), place)}: the model never saw "
                    f"{listing(self._never_seen[column])}, only {listing(known)}; correct it, or "
                    "set `unseen` to mean (the average category) or drop (no prediction)"
                )
        return np.asarray(np.vstack([effects, *others])[own])

    def _places_among(self, known: tuple[str, ...], levels: list[str]) -> np.ndarray:
        """Each level's place among the known ones, or their count if it has none."""
        # A column of whole codes is written as 1.0 by whatever has held it beside a gap.
        exact = {category_key(level, self._rules): at for at, level in enumerate(known)}
        whole = {category_key(_whole(level), self._rules): at for at, level in enumerate(known)}
        places = (
            exact.get(
                category_key(level, self._rules),
                whole.get(category_key(_whole(level), self._rules), len(known)),
            )
            for level in levels
        )
        return np.fromiter(places, np.intp, len(levels))

    def _classes(self, table: Table, place: int) -> Array:
        model = self._model
        known = {
            class_key(name, self._rules): (1 if name in model.positive else -1)
            if model.positive
            else at
            for at, name in enumerate(model.classes)
        }
        levels, codes = levels_of(table, place)
        own = np.array([known.get(class_key(level, self._rules), np.nan) for level in levels])[
            codes
        ]
        if np.isnan(own).any():
            self._note_never_seen(model.label, levels, codes[np.isnan(own)])
        targets = np.full(table.rows, np.nan)
        targets[~np.isnan(table.column(place))] = own
        return targets

    def _note_never_seen(self, column: str, levels: list[str], codes: np.ndarray) -> None:
        seen = self._never_seen[column]
        for code, count in zip(*np.unique(codes, return_counts=True), strict=True):
            named = len(seen) < _NAMED_MAX or levels[code] in seen
            seen[levels[code] if named else "…"] += int(count)

    def _note_empty(
        self, table: Table, empty: np.ndarray, columns: list[int], fillable: bool, start: int = 0
    ) -> None:
        """`empty` has a column for each of `columns`, and begins at the row `start`."""
        if not empty.any():
            return
        if self._missing == "error" or (self._missing == "mean" and not fillable):
            row, at = np.argwhere(empty)[0]
            cure = (
                "the model was trained without gaps; fill it in, or set `missing` to mean or drop"
                if self._model.fill is not None
                else "the model lacks the training means that would stand in for it; "
                "fill it in, or set `missing` to drop"
            )
            raise InputError(
                f"{table.where(start + row, columns[at])}: the value is missing, and {cure}"
            )
        for column, count in zip(columns, empty.sum(axis=0).tolist(), strict=True):
            if count:
                self._empty[table.names[column]] += count


def _places(table: Table) -> dict[str, int]:
    return {name_key(name): place for place, name in enumerate(table.names)}


def _whole(level: str) -> str:
    return level if level_key(level).is_word else level.removesuffix(".0")


def _checked_numbers(table: Table, column: int) -> Array:
    words = table.words.get(column, ())
    if not {word.lower() for word in words} <= TRUTH.keys():
        texts = [at for at, word in enumerate(words) if level_key(word).is_word]
        row = int(np.isin(table.column(column), texts).argmax())
        raise InputError(
            f"{table.where(row, column)}: {quoted(words[int(table.column(column)[row])])} is not "
            "a number, as the model needs; correct it, or leave the cell empty"
        )
    values = numbers_of(table, column)
    if (huge := np.abs(values) > MAGNITUDE_MAX).any():
        raise InputError(
            f"{table.where(int(huge.argmax()), column)}: the number is infinite or beyond "
            f"{MAGNITUDE_MAX:g}; correct it, or leave the cell empty"
        )
    return values
