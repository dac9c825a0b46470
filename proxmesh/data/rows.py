"""Splits delimited text into rows of cells, for tables and for edge lists."""

import csv
import itertools
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from proxmesh.data.numerals import is_empty, is_number
from proxmesh.files.pieces import cut
from proxpda.errors import InputError

#: A line number and its cells.
Row = tuple[int, list[str]]

#: As a delimiter, a space stands for any run of spaces and tabs.
WHITESPACE = " "
#: The first cell of a last row that adds up the others.
TOTALS = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)

_SAMPLE_LINES = 200
_SAMPLE_CELLS = 5_000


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
    for piece in cut(text):
        for line in piece.removesuffix("\n").split("\n"):
            yield line + "\n"


def split_rows(text: str, origin: str, delimiter: str | None = None) -> tuple[Iterator[Row], str]:
    """The rows that hold anything, and the delimiter, which is found if not given."""
    reader = row_reader(cut(text), origin, delimiter)
    return itertools.chain.from_iterable(map(reader.rows, reader.pieces)), reader.delimiter


def start_of(pieces: Iterator[str]) -> str:
    """The first pieces of a text, enough to tell its format."""
    start, count = [], 0
    while count < _SAMPLE_LINES and (piece := next(pieces, None)) is not None:
        start.append(piece)
        count += len(_sample(piece))
    return "".join(start)


def row_reader(pieces: Iterator[str], origin: str, delimiter: str | None) -> "RowReader":
    text = start_of(pieces)
    if declared := re.match(r'\s*"?sep=(.)"?[^\w\n]*$', text[:100], re.MULTILINE):  # Excel's.
        delimiter = delimiter or declared[1]
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    return RowReader(itertools.chain([text], pieces), origin, delimiter or _sniff(text))


class RowReader:
    """Splits a text into rows, a piece at a time. A caller may deal with some pieces itself."""

    def __init__(self, pieces: Iterator[str], origin: str, delimiter: str) -> None:
        self.pieces, self.origin, self.delimiter = pieces, origin, delimiter
        self.lines_read = 0
        #: Whether rows of empty cells are given too.
        self.keeps_blank = False

    def rows(self, piece: str) -> Iterator[Row]:
        """The rows that hold anything. A quoted cell that runs on draws in the next piece."""
        waiting = deque(lines_of(piece))

        def lines() -> Iterator[str]:
            while waiting:
                self.lines_read += 1
                yield waiting.popleft()
                if not waiting:
                    waiting.extend(lines_of(next(self.pieces, "")))

        reader = _csv_reader(lines(), self.delimiter)
        while waiting:
            line = self.lines_read + 1
            try:
                cells = next(reader)
                if self.lines_read > line and _swallows_rows(cells, self.delimiter):
                    raise csv.Error("a quoted cell runs on over the next rows")
            except csv.Error as error:
                raise InputError(
                    f"{self.origin}, line {line}: {error}; look for a quote that is never closed"
                ) from None
            if cells and (self.keeps_blank or not is_blank(cells)):
                yield line, cells

    def at_least(self, count: int) -> Iterator[Row]:
        """The rows of as many whole pieces as it takes."""
        while count > 0 and (piece := next(self.pieces, None)) is not None:
            for row in self.rows(piece):
                count -= not is_blank(row[1])
                yield row


def is_blank(cells: list[str]) -> bool:
    return not (cells[0].strip() or "".join(cells).strip())


def cells_of(line: str, delimiter: str) -> list[str]:
    """One line's cells; none if it can't be split."""
    try:
        return next(_csv_reader([line], delimiter), [])
    except csv.Error:
        return []


def _csv_reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip() + "\n" * line.endswith("\n") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _sample(text: str) -> list[str]:
    filled = (line for line in lines_of(text) if line.strip() and line[0] not in "#%")
    return list(itertools.islice(filled, _SAMPLE_LINES))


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
    sample = _sample(text)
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
        for _, cells in RowReader(iter(()), "", delimiter).rows("".join(sample)):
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
