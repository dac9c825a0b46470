"""What the cells of one text column mean: numbers, words, or no value."""

import logging
import math
import re
from collections import Counter
from collections.abc import Collection
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import FailFast, TypeAdapter, ValidationError

from protocol.summary import level_key, name_key, number_text, tidy
from proxmesh.data.numerals import EMPTY, EMPTY_AMONG_NUMBERS, QUOTED, Mark, parse_number
from proxmesh.data.tables.table import Positions
from proxmesh.files.pieces import ReadWhole
from proxpda.arrays import Array
from proxpda.wording import listing

logger = logging.getLogger(__name__)

#: A text column is one string with this between its cells: a list would take ten times the memory.
SEPARATOR = "\0"
#: A column of only these words is a column of numbers.
TRUTH = {"false": 0.0, "true": 1.0, "0": 0.0, "1": 1.0}

_AS_NAN = {
    form(cell): "nan" for cell in EMPTY_AMONG_NUMBERS for form in (str.lower, str.upper, str.title)
} | {"NaN": "nan"}
#: It rounds as float() does, in a third of the time.
_FLOATS: TypeAdapter[list[float]] = TypeAdapter(Annotated[list[float], FailFast()])
_NAN = re.compile("nan", re.IGNORECASE)
_QUOTED_EMPTY = re.compile(
    f'"({"|".join(map(re.escape, sorted(EMPTY_AMONG_NUMBERS - {""})))})"', re.IGNORECASE
)
#: How the readers of workbooks and Parquet write a number that the file stores as one.
_STORED_NUMBER = re.compile(r"-?\d\.\d{16}e[-+]\d+")


class Converted(NamedTuple):
    #: Numbers, or places among `words`; NaN where there is no value.
    values: Array
    words: tuple[str, ...]
    #: The spellings that were taken for no value.
    missing: tuple[str, ...]


class PartlyRead(NamedTuple):
    """A column of which some rows were plain numbers, and are no longer held as text."""

    values: Array
    missing: Collection[str]
    #: The decimal mark with which they were read.
    mark: Mark | None
    #: The other cells, and their rows.
    text: str
    rows: Positions


def marking_quoted(text: str) -> str:
    """Delimited text in which `"NA"` can still be told from `NA` once it is split into cells."""
    return _QUOTED_EMPTY.sub(rf'"\1{QUOTED}"', text) if '"' in text else text


def convert(
    column: str, mark: Mark, where: str, stated: Collection[str] | None, *, codes: bool = False
) -> Converted:
    """A column's numbers; or, if it holds `codes` or any cell is a word, its words.

    `stated` replaces the built-in spellings of no value.
    """
    if not codes and (plain := plain_numbers(column, mark, stated)):
        return plain
    cells = column.split(SEPARATOR)
    counts = Counter(cells)
    texts = {cell: tidy(cell) for cell in counts}
    numbers = {cell: parse_number(text, mark) for cell, text in texts.items()}
    if stated is None:
        empty = _empty_cells(texts, numbers, where, codes)
    else:
        sentinels = () if codes else stated_numbers(stated, mark)
        empty = {
            cell
            for cell, text in texts.items()
            if not text or text in stated or numbers[cell] in sentinels
        }
    missing = tuple(sorted({texts[cell] for cell in empty}))
    filled = [cell for cell, _ in counts.most_common() if cell not in empty]
    words: tuple[str, ...] = ()
    if codes or any(numbers[cell] is None for cell in filled):
        for cell in filled:
            number = numbers[cell]
            if number is not None and (not codes or _STORED_NUMBER.fullmatch(cell)):
                texts[cell] = number_text(number)
        numbers, words = _coded({cell: texts[cell] for cell in filled}, where, codes)
    values = dict.fromkeys(empty, math.nan) | {cell: numbers[cell] for cell in filled}
    return Converted(np.fromiter(map(values.__getitem__, cells), float, len(cells)), words, missing)


def convert_rest(
    column: PartlyRead, mark: Mark, where: str, stated: Collection[str] | None
) -> Converted:
    """What `convert` would make of the whole column. It overwrites `column.values`."""
    values, rows = column.values, column.rows
    if not rows.size:
        return Converted(values, (), tuple(sorted(column.missing)))
    values[rows] = np.nan
    # One cell stands in for the rows that were read: some cells mean no value only among numbers.
    stand_in = min(column.missing) if column.missing and np.isnan(values).all() else "0"
    rest = convert(column.text + SEPARATOR + stand_in, mark, where, stated)
    missing = tuple(sorted({*column.missing, *rest.missing}))
    if not rest.words:
        values[rows] = rest.values[:-1]
        return Converted(values, (), missing)
    if stated is None and _may_be_names(column.missing):
        words = listing([word for word in rest.words if level_key(word).is_word], 2)
        raise ReadWhole(f"{where} holds {words} among its numbers; correct it, or leave it empty")
    # One word makes words of the numbers too.
    read = ~np.isnan(values)
    numbers, values[read] = np.unique(values[read], return_inverse=True)
    places = {number_text(number): place for place, number in enumerate(numbers.tolist())}
    own, filled = rest.values[:-1], ~np.isnan(rest.values[:-1])
    used, codes = np.unique(own[filled].astype(np.intp), return_inverse=True)
    moved = [places.setdefault(rest.words[code], len(places)) for code in used.tolist()]
    values[rows[filled]] = np.take(moved, codes)
    return Converted(values, tuple(places), missing)


def stated_numbers(stated: Collection[str], mark: Mark = ".") -> set[float]:
    """The numbers, such as −999, among the stated spellings of no value."""
    numbers = (parse_number(text, ".") or parse_number(text, mark) for text in stated)
    return {number for number in numbers if number is not None}


def nan_spellings(stated: Collection[str] | None) -> dict[str, str]:
    """The cells that `plain_numbers` reads as "nan"."""
    return _AS_NAN if stated is None else dict.fromkeys(("", *stated), "nan")


def plain_numbers(
    column: str, mark: Mark | None, stated: Collection[str] | None, cells: list[str] | None = None
) -> Converted | None:
    """The quick way, for a column of numbers as programs write them. `cells` are its own."""
    # The parser would read 2020_01, and must not see a point that groups thousands.
    if "_" in column or (mark != "." and "." in column):
        return None
    if stated is not None and _NAN.search(column):
        return None
    cells = written = cells or column.split(SEPARATOR)
    if mark == "," and "," in column:
        cells = column.replace(",", ".").split(SEPARATOR)
    numbers = _floats(cells) if stated is None else None
    numbers = numbers or _floats(list(map(nan_spellings(stated).get, written, cells)))
    if numbers is None:
        return None
    values = np.fromiter(numbers, float, len(cells))
    missing = {written[row].strip() for row in np.flatnonzero(np.isnan(values)).tolist()}
    return with_gaps(values, missing, stated)


def with_gaps(
    values: Array, missing: Collection[str], stated: Collection[str] | None
) -> Converted | None:
    """None if there are no numbers, without which a cell such as `-` is a name."""
    if stated is None and _may_be_names(missing) and np.isnan(values).all():
        return None
    return Converted(values, (), tuple(sorted(missing)))


def _may_be_names(missing: Collection[str]) -> bool:
    return any(spelling.lower() not in EMPTY for spelling in missing)


def _floats(cells: list[str]) -> list[float] | None:
    try:
        return _FLOATS.validate_python(cells)
    except ValidationError:
        return None


def _empty_cells(
    texts: dict[str, str], numbers: dict[str, float | None], where: str, codes: bool
) -> set[str]:
    """The cells that mean no value, by the built-in lists."""
    unread = {cell: texts[cell].lower() for cell, number in numbers.items() if number is None}
    spellings = set(unread.values())
    among_numbers = len(spellings) < len(texts) and spellings <= EMPTY_AMONG_NUMBERS
    markers = EMPTY_AMONG_NUMBERS if among_numbers else EMPTY
    empty = {cell for cell, text in unread.items() if text in markers}
    if codes or spellings - markers - TRUTH.keys():
        names = {cell for cell in empty if cell.endswith(QUOTED) and texts[cell]}
        if names and not codes:
            logger.warning(
                "%s: took the quoted %s as a name; if it means no value, list it in "
                "problem.missing_values",
                where,
                listing(sorted(texts[cell] for cell in names)),
            )
        empty -= names
    return empty


def _coded(
    texts: dict[str, str], where: str, codes: bool
) -> tuple[dict[str, float | None], tuple[str, ...]]:
    """Spellings that differ only in case are one word, under the first of them."""
    places: dict[object, int] = {}
    words: list[str] = []
    coded: dict[str, float | None] = {}
    merged: dict[str, None] = {}
    for cell, text in texts.items():
        key = name_key(text) if codes else level_key(text)
        coded[cell] = place = places.setdefault(key, len(words))
        if place == len(words):
            words.append(text)
        elif words[place] != text:
            merged[text] = None
    if merged:
        logger.warning("%s: merged %s with the same words in another case", where, listing(merged))
    return coded, tuple(words)
