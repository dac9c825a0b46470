"""Turns columns of text into numbers or words, and gives them distinct names."""

import itertools
import logging
import re
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from protocol.summary import NAME_CHARS_MAX, name_key, tidy
from proxmesh.data.numerals import Mark, is_empty, is_number, telling_mark
from proxmesh.data.tables.cells import SEPARATOR, convert
from proxmesh.data.tables.table import Positions, Table, require_shape
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.wording import listing, quoted

if TYPE_CHECKING:
    from proxmesh.runfile.problem import Reading

logger = logging.getLogger(__name__)

_MARKED_CELL = re.compile(r"(?<![^\0])[^\0.,]*+[.,][^\0]*")
_MARKED_CELLS_TRIED = 1_000
_TELLING_CELLS_ENOUGH = 9


def assemble(
    origin: str,
    names: Sequence[str],
    columns: Sequence[str | Array],
    lines: Positions,
    unit: str,
    options: "Reading",
    delimiter: str | None = None,
) -> Table:
    """A table from columns that are numbers already, or text joined by `SEPARATOR`."""
    require_shape(len(lines), len(columns), origin)
    table = Table(
        origin, _distinct(names, origin), np.empty((len(lines), len(columns))), lines, unit=unit
    )
    codes = code_columns(table.names, options)
    stated = None if options.missing_values is None else set(map(tidy, options.missing_values))
    texts = {i: each for i, each in enumerate(columns) if isinstance(each, str) and i not in codes}
    marks = {} if options.decimal else _decimal_marks(texts, table, delimiter)
    for index, column in enumerate(columns):
        if index in codes and not isinstance(column, str) and column.dtype.kind in "iu":
            column = SEPARATOR.join(map(str, column.tolist()))  # A float holds only 15 digits.
        if isinstance(column, str):
            name, mark = table.names[index], options.decimal or marks.get(index, ".")
            where = f"{origin}, column {quoted(name)}"
            column, words, missing = convert(column, mark, where, stated, codes=index in codes)
            if words:
                table.words[index] = words
            if missing:
                table.taken_as_missing[name] = missing
        table.cells[:, index] = column
    return table


def code_columns(names: Sequence[str], options: "Reading") -> set[int]:
    """The positions of the columns whose cells are text, even where they look like numbers."""
    if options.table_rules == 1 or not options.one_hot:
        return set()
    wanted = {name_key(tidy(str(column))) for column in options.one_hot}
    places = [column for column in options.one_hot if isinstance(column, int)]
    return {index for index, name in enumerate(names) if name_key(tidy(name)) in wanted} | {
        place % len(names) for place in places if -len(names) <= place < len(names)
    }


def _decimal_marks(texts: dict[int, str], table: Table, delimiter: str | None) -> dict[int, Mark]:
    """Each column's own mark; where its numbers fit either, the mark of the other columns."""
    if delimiter != ";" and not any("," in column for column in texts.values()):
        return {}
    marks: dict[int, Mark] = {}
    doubtful: dict[int, re.Match[str]] = {}
    for index, column in texts.items():
        marked = itertools.islice(_MARKED_CELL.finditer(column), _MARKED_CELLS_TRIED)
        telling = filter(None, (telling_mark(cell[0]) for cell in marked))
        if votes := Counter(itertools.islice(telling, _TELLING_CELLS_ENOUGH)):
            marks[index] = votes.most_common(1)[0][0]
        elif (first := _MARKED_CELL.search(column)) and all(
            is_number(cell) or is_empty(cell) for cell in column.split(SEPARATOR, 100)[:100]
        ):
            doubtful[index] = first
    seen = {mark for index, mark in marks.items() if mark in texts[index]}
    for index, cell in doubtful.items():
        if len(seen) == 1:
            marks[index] = next(iter(seen))
        elif "," in cell[0] or delimiter == ";":
            row = texts[index].count(SEPARATOR, 0, cell.start())
            raise InputError(
                f"{table.where(row, index)}: {quoted(cell[0])} could have a decimal mark or a "
                "thousands separator; set problem.decimal to '.' or ','"
            )
    return marks


def _distinct(names: Sequence[str], origin: str) -> tuple[str, ...]:
    distinct: dict[str, str] = {}
    renamed = []
    for index, written in enumerate(names):
        name = tidy(written)[: NAME_CHARS_MAX // 2] or str(index)
        while name_key(name) in distinct:
            name = f"{name} ({index})"
            renamed.append(name)
        distinct[name_key(name)] = name
    if renamed:
        logger.warning("%s: repeated column names became %s", origin, listing(renamed))
    return tuple(distinct.values())
