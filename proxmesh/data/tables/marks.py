"""Which decimal mark each column of text uses."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping

from proxmesh.data.numerals import Mark, is_empty, is_number, telling_mark
from proxmesh.data.tables.cells import SEPARATOR
from proxpda.errors import InputError
from proxpda.wording import quoted

_MARKED_CELL = re.compile(r"(?<![^\0])[^\0.,]*+[.,][^\0]*")
_MARKED_CELLS_TRIED = 1_000
_TELLING_CELLS_ENOUGH = 9


def votes(column: str) -> Counter[Mark]:
    """The marks of the column's first numbers that fit only one."""
    if "." not in column and "," not in column:
        return Counter()
    marked = itertools.islice(_MARKED_CELL.finditer(column), _MARKED_CELLS_TRIED)
    telling = filter(None, (telling_mark(cell[0]) for cell in marked))
    return Counter(itertools.islice(telling, _TELLING_CELLS_ENOUGH))


def may_have_commas(texts: Mapping[int, str], delimiter: str | None) -> bool:
    """If not, the mark is the point."""
    return delimiter == ";" or any("," in column for column in texts.values())


def likely_mark(texts: Mapping[int, str], delimiter: str | None) -> Mark | None:
    """The one mark of all columns, by a table's first rows; None if they leave it open."""
    if not may_have_commas(texts, delimiter):
        return "."
    shown = {mark for column in texts.values() for mark in votes(column)}
    if not shown:
        return None if delimiter == ";" else "."
    return shown.pop() if len(shown) == 1 else None


def decimal_marks(
    texts: Mapping[int, str],
    delimiter: str | None,
    where: Callable[[int, int], str],
    known: Mapping[int, Mark],
    unused: Collection[int],
) -> dict[int, Mark]:
    """Each column's own mark; where its numbers fit either, the mark of the other columns.

    `known` are the marks of earlier rows. `where` names a row and a column.
    """
    marks = dict(known)
    if not may_have_commas(texts, delimiter) and "," not in known.values():
        return marks
    doubtful: dict[int, re.Match[str]] = {}
    for index in sorted(texts.keys() - known.keys()):
        column = texts[index]
        if told := votes(column):
            marks[index] = told.most_common(1)[0][0]
        elif (first := _MARKED_CELL.search(column)) and all(
            is_number(cell) or is_empty(cell) for cell in column.split(SEPARATOR, 100)[:100]
        ):
            doubtful[index] = first
    seen = {mark for index, mark in marks.items() if index in known or mark in texts[index]}
    for index, cell in doubtful.items():
        if len(seen) == 1:
            marks[index] = next(iter(seen))
        elif index not in unused and ("," in cell[0] or delimiter == ";"):
            row = texts[index].count(SEPARATOR, 0, cell.start())
            raise InputError(
                f"{where(row, index)}: {quoted(cell[0])} could have a decimal mark or a "
                "thousands separator; set problem.decimal to '.' or ','"
            )
    return marks
