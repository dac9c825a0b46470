"""Which columns of a table a problem uses, and which rows are fit for it."""

import json
import logging
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from protocol.summary import level_key, name_key, number_text, tidy
from proxmesh.data.numerals import is_number
from proxmesh.data.tables.cells import TRUTH, stated_numbers
from proxmesh.data.tables.table import Positions, Table, row_blocks
from proxmesh.runfile.problem import Supervised, TableProblem
from proxpda.errors import InputError
from proxpda.wording import counted, listing, quoted, suggestion

logger = logging.getLogger(__name__)

#: Larger numbers overflow when they are squared and summed.
MAGNITUDE_MAX = 1e140
#: No exposure is beyond exp of this.
OFFSET_MAX = 100

_ID_NAME = re.compile(r"(.*[\W_])?(?i:id)|.*[a-z](Id|ID)|(?i:id[\W_].*|index|unnamed: 0)")
_ID_ROWS_MIN = 20
_PLAIN_NAME = re.compile(r"(?!(?i:null)$)[^\W\d]\w*")
#: A text column with more values than this is seldom meant as categories.
_CATEGORIES_USUAL_MAX = 50


@dataclass(frozen=True)
class Roles:
    """Positions in the table's columns."""

    label: int | None
    features: list[int]
    #: The features that hold categories.
    one_hot: frozenset[int]
    dropped: frozenset[int]
    weights: int | None = None
    offset: int | None = None

    @property
    def unfillable(self) -> list[int]:
        """The columns that are no features, and for whose empty cells no mean can stand in."""
        return [column for column in (self.label, self.weights, self.offset) if column is not None]


def roles_of(table: Table, problem: TableProblem) -> Roles:
    drop = problem.drop
    if drop:  # Another agent may have the column; the coordinator sees whether any does.
        keys = set(map(name_key, table.names))
        drop = tuple(c for c in drop if isinstance(c, int) or name_key(tidy(c)) in keys)
    dropped = _find_all(table, drop, "drop")
    one_hot = _find_all(table, problem.one_hot, "one_hot") - dropped
    last = len(table.names) - 1
    label = weights = offset = None
    if isinstance(problem, Supervised):
        if table.indexed and problem.label not in (None, "label"):
            raise InputError(
                f"{table.origin} is a LIBSVM file, whose rows start with the label; "
                "remove problem.label"
            )
        label = last if problem.label is None else _find(table, problem.label, "label")
        if label in dropped | one_hot:
            raise InputError(
                f"{table.origin}: column {quoted(table.names[label])} is the label, so it can't "
                "be in problem.drop or problem.one_hot; name the label in problem.label"
            )
        taken = {label: "the label"} | dict.fromkeys(dropped, "in problem.drop")
        taken |= dict.fromkeys(one_hot, "in problem.one_hot")
        weights = _find_free(table, problem.weights, "weights", taken)
        offset = _find_free(table, problem.offset_column, "offset", taken)
    elif table.indexed:
        dropped |= {last}
    if problem.one_hot and (table.indexed or table.sparse):
        raise InputError(f"{table.origin} is sparse; problem.one_hot needs a table such as a CSV")
    others = dropped | {label, weights, offset}
    features = [index for index in range(last + 1) if index not in others]
    if not features and not table.indexed:
        raise InputError(
            f"{table.origin} has no feature columns: it holds only {listing(table.names)}; "
            "check problem.drop and problem.delimiter"
        )
    return Roles(label, features, one_hot, dropped, weights, offset)


def _find_free(
    table: Table, column: str | int | None, key: str, taken: dict[int, str]
) -> int | None:
    """A column that has no other role yet. `taken` gains it."""
    if column is None:
        return None
    if table.indexed:
        raise InputError(
            f"{table.origin} is a LIBSVM file; problem.{key} needs a table such as a CSV"
        )
    if (place := _find(table, column, key)) in taken:
        cure = "; the label is the last column unless problem.label names another"
        raise InputError(
            f"{table.origin}: column {quoted(table.names[place])} is {taken[place]}, so it can't "
            f"be problem.{key}" + cure * (taken[place] == "the label")
        )
    taken[place] = f"problem.{key}"
    return place


def require_dropped(table: Table, problem: TableProblem) -> None:
    """For a run's only table, which must hold every column that `drop` names."""
    _find_all(table, problem.drop, "drop")


def _find_all(table: Table, columns: tuple[str | int, ...], key: str) -> frozenset[int]:
    if columns and table.indexed and all(str(column).isdecimal() for column in columns):
        indices = set(map(str, columns))  # An index that this shard never uses is no mistake.
        return frozenset(place for place, name in enumerate(table.names) if name in indices)
    return frozenset(_find(table, column, key) for column in columns)


def _find(table: Table, column: str | int, key: str) -> int:
    keys = [name_key(name) for name in table.names]
    wanted = name_key(tidy(str(column)))
    named = keys.index(wanted) if wanted in keys else None
    if isinstance(column, int) and -len(keys) <= column < len(keys):
        if named not in (None, column):
            raise InputError(
                f"{table.origin}: {column} in problem.{key} could be a position or the column "
                f"of that name; write '{column}' or {quoted(table.names[column])}"
            )
        return column % len(keys)
    if named is not None:
        return named
    if isinstance(column, int):
        cure = f"its columns count from 0 to {len(keys) - 1}"
    elif keys[0] == "0":
        cure = "it has no header, so give a position, counted from 0"
    else:
        cure = suggestion(column, table.names)
    raise InputError(f"{table.origin} has no column {quoted(column)} (problem.{key}); {cure}")


def usable_rows(table: Table, problem: TableProblem) -> Table:
    """Refuse cells that the problem can't use, and drop the rows that `missing` says to."""
    roles = roles_of(table, problem)
    label = [] if roles.label is None else [roles.label]
    used = np.zeros(len(table.names), bool)
    used[roles.features + roles.unfillable] = True
    categorical = roles.one_hot.union(label if problem.classifies else [])
    numeric = [column for column in table.words if used[column] and column not in categorical]
    _require_numbers(table, numeric, roles, problem)
    table = without_stated_numbers(table, problem)

    rows, columns = _cells_where(table, lambda cells: np.abs(cells) > MAGNITUDE_MAX, used)
    if rows.size:
        raise InputError(
            f"{table.where(rows[0], columns[0])}: the number is infinite or beyond "
            f"{MAGNITUDE_MAX:g}; correct it, or leave the cell empty"
        )
    rows, columns = _cells_where(table, np.isnan, used)
    spellings = taken_as_missing(table, roles)
    taken = f"taken as missing: {listing(spellings)}" if spellings else "cells without a number"
    if rows.size and problem.missing == "error":
        whole = np.count_nonzero(columns == columns[0]) == table.rows
        raise InputError(
            f"{table.where(rows[0], columns[0])}: the value is missing "
            f"({counted(rows.size, 'cell')} in all; {taken}); "
            + ("the whole column is empty, so add it to problem.drop" if whole else _MISSING_CURE)
            + "; problem.missing_values sets what counts as missing" * any(spellings)
        )
    lost = np.unique(
        rows if problem.missing == "drop" else rows[np.isin(columns, roles.unfillable)]
    )
    if lost.size == table.rows:
        emptiest = table.names[np.bincount(columns).argmax()]
        raise InputError(
            f"{table.origin}: every row has a missing value, most often in column "
            f"{quoted(emptiest)}; add that to problem.drop, or use problem.missing: mean"
        )
    if lost.size:
        named = "label" + " or weight" * (roles.weights is not None)
        named += " or offset" * (roles.offset is not None)
        what = "value" if problem.missing == "drop" else named
        logger.warning(
            "%s: dropped %s with a missing %s (%s)",
            table.origin,
            counted(lost.size, "row"),
            what,
            taken,
        )
    if filled := np.count_nonzero(~np.isin(rows, lost)):
        logger.warning(
            "%s: column means fill %s (%s)", table.origin, counted(int(filled), "empty cell"), taken
        )
    if lost.size:
        kept = table.take(np.delete(np.arange(table.rows), lost))
        table = replace(kept, dropped_rows=table.dropped_rows + lost.size)
    counts = roles.label if problem.labels == "counts" else None
    require_ranges(table, counts, roles.weights, roles.offset)
    _warn_of_ids(table, roles)
    return table


def require_ranges(
    table: Table, counts: int | None, weights: int | None, offset: int | None
) -> None:
    """Refuse a count, a weight or an offset that no model could mean."""
    for column, least, most, rule in (
        (counts, 0, np.inf, "a count can't be negative"),
        (weights, 0, np.inf, "a weight can't be negative"),
        (offset, -OFFSET_MAX, OFFSET_MAX, "an offset is the logarithm of the exposure"),
    ):
        if column is not None:
            values = table.column(column)
            if (rows := np.flatnonzero((values < least) | (values > most))).size:
                raise InputError(
                    f"{table.where(rows[0], column)}: {values[rows[0]]:g} won't do, as {rule} "
                    f"({counted(rows.size, 'such cell')}); correct it"
                )


_MISSING_CURE = "fill it in, or set problem.missing to `drop` or `mean`"


def _cells_where(table: Table, test: Any, used: Any) -> tuple[Positions, Positions]:
    if table.sparse:
        entries = np.flatnonzero(test(table.cells.data))
        rows = np.searchsorted(table.cells.indptr, entries, side="right") - 1
        columns = table.cells.indices[entries]
    else:
        found = [np.empty(0, np.intp)]
        for span in row_blocks(*table.cells.shape):
            if (passed := test(table.cells[span])).any():
                found.append(np.flatnonzero(passed & used) + span.start * len(used))
        rows, columns = np.divmod(np.concatenate(found), len(used))
    return rows[used[columns]], columns[used[columns]]


def taken_as_missing(table: Table, roles: Roles) -> list[str]:
    """The spellings that were taken for no value, in the columns that are used."""
    dropped = {table.names[column] for column in roles.dropped}
    used = (cells for name, cells in table.taken_as_missing.items() if name not in dropped)
    return sorted(set().union(*used))


def without_stated_numbers(table: Table, problem: TableProblem) -> Table:
    """Empty the cells that hold a number of `missing_values`, however the file spells it."""
    stated = list(stated_numbers(problem.missing_values or (), problem.decimal or "."))
    if not stated:
        return table
    if 0 in stated and (table.sparse or table.indexed):
        raise InputError(f"{table.origin} is sparse, so 0 can't be in problem.missing_values")
    numeric = np.ones(len(table.names), bool)
    numeric[list(table.words)] = False
    rows, columns = _cells_where(table, lambda cells: np.isin(cells, stated), numeric)
    if not rows.size:
        return table
    cells, taken = table.cells.copy(), dict(table.taken_as_missing)
    for column, number in set(zip(columns.tolist(), cells[rows, columns].tolist(), strict=True)):
        name = table.names[column]
        taken[name] = (*taken.get(name, ()), number_text(number))
    cells[rows, columns] = np.nan
    return replace(table, cells=cells, taken_as_missing=taken)


def _require_numbers(table: Table, columns: list[int], roles: Roles, problem: TableProblem) -> None:
    """One error for all of these columns that hold text, with the lines that would cure it."""
    texts = [c for c in sorted(columns) if not {w.lower() for w in table.words[c]} <= TRUTH.keys()]
    if not texts:
        return
    wordy = [column for column in texts if 2 * _text_rows(table, column).size >= table.rows]
    features = [column for column in wordy if column != roles.label]
    faults = [column for column in texts if column not in features[1:]]
    lines = [_not_a_number(table, column, column == roles.label) for column in faults[:8]]
    if len(faults) > 8:
        lines.append(f"Text is also in {listing(table.names[column] for column in faults[8:])}.")
    if features:
        most = min(_CATEGORIES_USUAL_MAX, max(table.rows // 2, 2))
        few = [column for column in features if len(table.words[column]) <= most]
        many = [column for column in features if column not in few]
        lines.append(f"For the {counted(len(features), 'column')} of text, put under `problem`:")
        for key, given, found in (("one_hot", problem.one_hot, few), ("drop", problem.drop, many)):
            if found:
                names = [*given, *(table.names[column] for column in found)]
                lines.append(f"  {key}: [{', '.join(map(_in_yaml, names))}]")
    raise InputError("\n".join(lines))


def _in_yaml(column: str | int) -> str:
    plain = isinstance(column, int) or _PLAIN_NAME.fullmatch(column)
    return str(column) if plain else json.dumps(column, ensure_ascii=not str(column).isprintable())


def _text_rows(table: Table, column: int) -> Positions:
    texts = [code for code, word in enumerate(table.words[column]) if level_key(word).is_word]
    return np.flatnonzero(np.isin(table.column(column), texts))


def _not_a_number(table: Table, column: int, is_label: bool) -> str:
    words = table.words[column]
    codes = table.column(column)
    rows = _text_rows(table, column)
    row = int(rows[0]) if rows.size else 0
    word = words[int(codes[row])]
    if is_number(word):
        cure = "the column mixes decimal points and commas; use one, and set problem.decimal"
    elif rows.size == 1 and row == 0 and table.names[column] == str(column):
        cure = "correct it or, if this row is the header, set problem.header: true"
    elif 2 * rows.size < table.rows:
        cure = "correct it, leave the cell empty, or list it in problem.missing_values"
    elif is_label:
        cure = "name a column of numbers in problem.label, or use kind: logistic or multinomial"
    else:
        cure = (
            "write plain numbers, or name the column in problem.label, problem.drop "
            "or problem.one_hot"
        )
    return f"{table.where(row, column)}: {quoted(word)} is not a number; {cure}"


def _warn_of_ids(table: Table, roles: Roles) -> None:
    if table.indexed or table.sparse:
        return
    for column in roles.features:
        values = table.cells[:, column]
        suspect = bool(_ID_NAME.fullmatch(table.names[column])) and column not in roles.one_hot
        if not suspect and table.rows >= _ID_ROWS_MIN and not (values[:_ID_ROWS_MIN] % 1).any():
            counts_up = (np.diff(values) == 1).all()
            leads = column == 0 and not (values % 1).any()
            suspect = counts_up or (leads and np.unique(values).size >= 0.9 * table.rows)
        if suspect:
            logger.warning(
                "%s: column %s looks like an id, but is used as a feature; "
                "to leave it out, add it to problem.drop",
                table.origin,
                quoted(table.names[column]),
            )
