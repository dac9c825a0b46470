"""Splits delimited text into rows of cells, for tables and for edge lists."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from proxmesh.data.numerals import is_empty, is_number
from proxpda.errors import InputError

#: A line number and its cells.
Row = tuple[int, list[str]]

#: As a delimiter, a space stands for any run of spaces and tabs.
WHITESPACE = " "
#: The first cell of a last row that adds up the others.
TOTALS = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)

_SAMPLE_LINES = 200
_SAMPLE_CELLS = 5_000
_BLOCK_CHARS = 2**20


class _Fit(NamedTuple):
    """How well a delimiter suits a sample."""

    #: The share of rows with the usual width; a row of another width counts half.
    regular: float
    #: The share of numbers and empty cells in the usual rows.
    numeric: float
    #: Whether there are commas, and all of them are inside numbers.
    decimal_commas: bool


def lines_of(text: str) -> Iterator[str]:
    """The lines with their ends, without a second copy of the whole text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARS) + 1 or len(text)
        for line in text[start:end].removesuffix("\n").split("\n"):
            yield line + "\n"
        start = end


def split_rows(text: str, origin: str, delimiter: str | None = None) -> tuple[Iterator[Row], str]:
    """The rows that hold anything, and the delimiter, which is found if not given."""
    if declared := re.match(r'\s*"?sep=(.)"?[^\w\n]*$', text[:100], re.MULTILINE):  # Excel's.
        delimiter = delimiter or declared[1]
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    delimiter = delimiter or _sniff(text)
    return _rows(lines_of(text), origin, delimiter), delimiter


def _rows(lines: Iterator[str], origin: str, delimiter: str) -> Iterator[Row]:
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    last = 0
    try:
        for cells in reader:
            line, last = last + 1, reader.line_num
            if last > line and _swallows_rows(cells, delimiter):
                raise csv.Error("a quoted cell runs on over the next rows")
            if cells and (cells[0].strip() or "".join(cells).strip()):
                yield line, cells
    except csv.Error as error:
        line = line if "quoted" in str(error) else last + 1
        raise InputError(
            f"{origin}, line {line}: {error}; look for a quote that is never closed"
        ) from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell with line breaks is really whole rows after a stray quote."""
    if delimiter == WHITESPACE:
        return True
    return any(
        part.count(delimiter) >= max(1, len(cells) - 1)
        and any(map(is_number, part.split(delimiter)))
        for cell in cells
        for part in cell.split("\n")[1:]
    )


def _sniff(text: str) -> str:
    """The delimiter that gives rows of one width, and the most numbers.

    `csv.Sniffer` goes by character counts alone, so takes decimal commas for delimiters.
    """
    filled = (line for line in lines_of(text) if line.strip() and line[0] not in "#%")
    sample = list(itertools.islice(filled, _SAMPLE_LINES))
    fits = {delimiter: _fit(sample, delimiter) for delimiter in "\t;,|" + WHITESPACE}
    if any(fit.regular > 0.5 and fit.decimal_commas for key, fit in fits.items() if key != ","):
        del fits[","]
    spaces = fits.pop(WHITESPACE)
    delimiter = max(fits, key=lambda key: fits[key].regular * (1 + fits[key].numeric))
    best = fits[delimiter]
    # Names hold spaces too, so spaces win only where nothing else fits or they part numbers.
    if best.regular < spaces.regular / 2 or spaces.regular * spaces.numeric > max(
        0.7, best.numeric
    ):
        return WHITESPACE
    if best.regular < spaces.regular == 1 and spaces.numeric >= best.numeric > 0:
        return WHITESPACE  # Such as columns lined up by hand, with a second tab here and there.
    return delimiter if best.regular else ","


def _fit(sample: list[str], delimiter: str) -> _Fit:
    rows: list[list[str]] = []
    try:
        for _, cells in _rows(iter(sample), "", delimiter):
            rows.append(cells)
    except InputError:
        pass  # The rows before a stray quote still tell; the real pass names the line.
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if not widths:
        return _Fit(0.0, 0.0, decimal_commas=False)
    width, count = widths.most_common(1)[0]
    usual = (cell for cells in reversed(rows) if len(cells) == width for cell in cells)
    cells = list(itertools.islice(usual, _SAMPLE_CELLS))
    near = sum(len(row) > 1 and len(row) != width for row in rows)
    numbers = sum(is_number(cell) or is_empty(cell) for cell in cells)
    with_comma = [cell for cell in cells if "," in cell]
    decimal_commas = bool(with_comma) and all(map(is_number, with_comma))
    return _Fit((count + near / 2) / len(rows), numbers / len(cells), decimal_commas)
