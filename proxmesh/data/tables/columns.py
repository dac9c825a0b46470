"""Turns columns of text into numbers or words, and gives them distinct names."""

import itertools
import logging
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from protocol.summary import NAME_CHARS_MAX, level_key, name_key, number_text
from proxmesh.data.numerals import (
    EMPTY,
    EMPTY_AMONG_NUMBERS,
    Mark,
    is_empty,
    is_number,
    parse_number,
    telling_mark,
)
from proxmesh.data.tables.table import Positions, Table, require_shape
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.wording import listing, quoted

logger = logging.getLogger(__name__)

#: A text column is one string with this between its cells: a list would take ten times the memory.
SEPARATOR = "\0"

_AS_NAN = {form(cell): "nan" for cell in EMPTY for form in (str.lower, str.upper)}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_MARKED_CELL = re.compile(r"(?<![^\0])[^\0.,]*+[.,][^\0]*")
_MARKED_CELLS_TRIED = 1_000
_TELLING_CELLS_ENOUGH = 9


def tidy(text: str) -> str:
    """A name or word as it looks: single spaces, composed accents, nothing invisible."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def assemble(
    origin: str,
    names: Sequence[str],
    columns: Sequence[str | Array],
    lines: Positions,
    unit: str,
    decimal: Mark | None = None,
    delimiter: str | None = None,
) -> Table:
    """A table from columns that are numbers already, or text joined by `SEPARATOR`."""
    require_shape(len(lines), len(columns), origin)
    table = Table(
        origin, _distinct(names, origin), np.empty((len(lines), len(columns))), lines, unit=unit
    )
    texts = {index: column for index, column in enumerate(columns) if isinstance(column, str)}
    marks = {} if decimal else _decimal_marks(texts, table, delimiter)
    for index, column in enumerate(columns):
        if isinstance(column, str):
            where = f"{origin}, column {quoted(table.names[index])}"
            column, words = convert(column, decimal or marks.get(index, "."), where)
            if words:
                table.words[index] = words
        table.cells[:, index] = column
    return table


def convert(column: str, mark: Mark, where: str) -> tuple[Array, tuple[str, ...]]:
    """A column's numbers; or, if any cell is a word, its words and each cell's place in them."""
    # float() would read 2020_01, and must not see a point that groups thousands.
    if "_" not in column and (mark == "." or "." not in column):
        cells = (column if mark == "." else column.replace(",", ".")).split(SEPARATOR)
        try:
            return np.fromiter(map(float, map(_AS_NAN.get, cells, cells)), float, len(cells)), ()
        except ValueError:
            pass
    cells = column.split(SEPARATOR)
    counts = Counter(cells)
    texts = {cell: tidy(cell) for cell in counts}
    numbers = {cell: parse_number(text, mark) for cell, text in texts.items()}
    unread = {texts[cell].lower() for cell, number in numbers.items() if number is None}
    words: tuple[str, ...] = ()
    if not unread <= (EMPTY_AMONG_NUMBERS if len(unread) < len(counts) else EMPTY):
        for cell, number in numbers.items():
            texts[cell] = texts[cell] if number is None else number_text(number)
        numbers, words = _coded(counts, texts, where)
    values = {cell: math.nan if number is None else number for cell, number in numbers.items()}
    return np.fromiter(map(values.__getitem__, cells), float, len(cells)), words


def _coded(
    counts: Counter[str], texts: dict[str, str], where: str
) -> tuple[dict[str, float | None], tuple[str, ...]]:
    """Spellings that differ only in case are one word, under the commonest of them."""
    places: dict[object, int] = {}
    words: list[str] = []
    codes: dict[str, float | None] = dict.fromkeys(counts)
    merged: dict[str, None] = {}
    for cell, _ in counts.most_common():
        text = texts[cell]
        if text.lower() not in EMPTY:
            codes[cell] = place = places.setdefault(level_key(text), len(words))
            if place == len(words):
                words.append(text)
            elif words[place] != text:
                merged[text] = None
    if merged:
        logger.warning("%s: merged %s with the same words in another case", where, listing(merged))
    return codes, tuple(words)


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
