"""Finds, from a table's first rows, its titles, its header and where its data starts."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from proxmesh.data.numerals import is_empty, is_number
from proxmesh.data.rows import WHITESPACE, Row
from proxpda.errors import InputError
from proxpda.wording import counted

COMMENT_MARKS = ("#", "%")

#: How many rows, and of a wide table how many columns, tell which columns are numbers.
_TYPED_ROWS = 20
_TYPED_COLUMNS = 1_000


@dataclass(frozen=True)
class Layout:
    #: The position of the first row of data among the rows that were looked at.
    start: int
    header: Row | None
    #: The cells that a row needs; empty ones may follow.
    width: int
    #: The cells that most rows have.
    span: int
    #: Whether the header is one name short, as R writes it over row names.
    short_header: bool = False


def extent(cells: Sequence[str]) -> int:
    """The number of cells, without empty ones at the end."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count


def filled(cells: Sequence[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def is_comment(cells: Sequence[str], width: int) -> bool:
    """A first cell such as `#1042` or `#DIV/0!` is a value, and must not make its row vanish."""
    if not cells[0].startswith(COMMENT_MARKS):
        return False
    fits = extent(cells) <= width <= len(cells)
    return not (fits and cells[0][1:2].strip())


def find_layout(head: list[Row], origin: str, header: bool | None, delimiter: str | None) -> Layout:
    shape = _Shape([cells for _, cells in head])
    start = next((i for i, (_, cells) in enumerate(head) if shape.is_data(cells)), len(head))
    chosen = None
    if header is not False:
        chosen = _header_above(head[:start], shape, origin, delimiter, promised=bool(header))
        undecided = chosen is None and start < len(head)
        if undecided and (header or shape.names_columns(head[start], origin)):
            chosen, start = start, start + 1
    # Rows with many empty cells are not taken for the first data, but are data all the same.
    floor = 0 if chosen is None else chosen + 1
    early = (i for i in range(floor, start) if shape.may_be_data(head[i][1], header, floor > 0))
    start = next(early, start)
    if chosen is None:
        return Layout(start, None, shape.width, shape.span)

    line, cells = head[chosen]
    names = _uncommented(cells, shape)
    short = len(names) == shape.width - 1
    if len(names) < shape.width and not (short and shape.has_row_names()):
        raise _reject(origin, line, len(names), shape.width)
    width = max(shape.width, extent(names) + short)
    return Layout(start, (line, [""] * short + names), width, max(width, shape.span), short)


class _Shape:
    """What the rows further down look like."""

    def __init__(self, rows: list[list[str]]) -> None:
        rows = [cells for cells in rows if not cells[0].startswith(COMMENT_MARKS)] or rows
        # Titles and headers seldom hold numbers, so rows that do are the best guide to the width.
        guides = [cells for cells in rows if any(map(is_number, cells))] or rows
        lengths = Counter(map(len, guides))
        self.span = max(lengths, key=lambda length: (lengths[length], length))
        guides = [cells for cells in guides if len(cells) == self.span]
        self.width = max(map(extent, guides))
        #: The most cells that a row fills.
        self.breadth = max(len(filled(cells)) for cells in guides)
        self.rows = [cells for cells in rows if len(cells) == self.span]
        wide = [cells for cells in self.rows if self.is_wide(cells)]
        typed = wide[len(wide) // 2 :][:_TYPED_ROWS]
        self.numeric = []
        for index in range(min(self.width, _TYPED_COLUMNS)):
            values = [cells[index] for cells in typed if not is_empty(cells[index])]
            if values and 2 * sum(map(is_number, values)) >= len(values):
                self.numeric.append(index)

    def tally(self, cells: Sequence[str]) -> tuple[int, int]:
        """How many numbers, and how many words, this row has in the columns of numbers."""
        places = [i for i in self.numeric if i < len(cells) and not is_empty(cells[i])]
        # Among 2, 3, 4 and "more", the word is a value too.
        numbers = sum(is_number(cells[i]) or self.recurs(cells, i) for i in places)
        return numbers, len(places) - numbers

    def recurs(self, cells: Sequence[str], index: int) -> bool:
        """Whether a different row has the same cell in this column."""
        return index < self.span and any(
            other[index] == cells[index] and other != cells for other in self.rows
        )

    def is_wide(self, cells: Sequence[str]) -> bool:
        """Whether the row fills enough cells not to be a title."""
        count = len(filled(cells))
        return count >= min(2, self.breadth) and 2 * count >= self.breadth

    def is_data(self, cells: Sequence[str]) -> bool:
        if is_comment(cells, self.width) or not self.is_wide(cells):
            return False
        numbers, words = self.tally(cells)
        return not self.numeric or (numbers > words and 2 * numbers >= len(self.numeric))

    def may_be_data(self, cells: Sequence[str], header: bool | None, below_header: bool) -> bool:
        if is_comment(cells, self.width) or all(map(is_empty, cells)):
            return False
        numbers, words = self.tally(cells)
        if len(cells) < self.width:
            return numbers > 0 and all(map(is_number, filled(cells)))
        if words:
            # Below a header, only a row of units is passed over, and that shares no value.
            shares = below_header and any(
                is_number(cell) or (not is_empty(cell) and self.recurs(cells, index))
                for index, cell in enumerate(cells)
            )
            return self.is_wide(cells) and (header is False or words <= numbers or shares)
        return numbers > 0 or len(filled(cells)) > 1

    def names_columns(self, row: Row, origin: str) -> bool:
        """Whether a first row that could be data is a header: of words, years or positions."""
        line, cells = row
        if not self.numeric:
            return not any(self.recurs(cells, index) for index in range(len(cells)))
        below = [other for other in self.rows if other != cells]
        places = [i for i in self.numeric if i < len(cells) and cells[i].strip().isdecimal()]
        numbers, words = self.tally(cells)
        if len(places) < max(2, numbers) or not _counts_up([cells[i] for i in places]):
            return False
        fractions = sum(any(set(".,") & set(other[i]) for other in below) for i in places)
        if words or not cells[0].strip() or (len(places) > 2 and 2 * fractions > len(places)):
            return True
        if len(places) > 3 and int(cells[places[0]]) == 0:
            raise InputError(
                f"{origin}, line {line}: 0, 1, 2, … could be column names or data; "
                "set problem.header to true or false"
            )
        return False

    def has_row_names(self) -> bool:
        first = [cells[0] for cells in self.rows]
        return _counts_up(first) if 0 in self.numeric else len(set(first)) == len(first)


def _counts_up(cells: Sequence[str]) -> bool:
    return all(cell.strip().isdecimal() for cell in cells) and all(
        int(after) - int(before) == 1 for before, after in itertools.pairwise(cells)
    )


def _uncommented(cells: list[str], shape: _Shape) -> list[str]:
    """numpy.savetxt puts `# ` before its header."""
    if not cells[0].startswith("#") or cells[0].startswith("# of "):
        return cells
    first = cells[0].lstrip("# ")
    return cells[1:] if not first and len(cells) > shape.width else [first, *cells[1:]]


def _header_above(
    rows: list[Row], shape: _Shape, origin: str, delimiter: str | None, promised: bool
) -> int | None:
    """The position of the header among the rows above the data."""
    tallies = [shape.tally(cells) if shape.is_wide(cells) else (0, 0) for _, cells in rows]
    wordy = [
        index
        for index, (numbers, words) in enumerate(tallies)
        if words > (0 if promised else numbers)
    ]
    plain = [index for index in wordy if not is_comment(rows[index][1], shape.width)]
    if not plain:
        names = _uncommented(rows[-1][1], shape) if rows else []
        is_header = extent(names) == shape.width and not any(map(is_number, names))
        return len(rows) - 1 if is_header and is_comment(rows[-1][1], shape.width) else None
    fitting = [index for index in plain if len(rows[index][1]) >= shape.width - 1]
    if not fitting:
        line, cells = rows[plain[-1]]
        raise _reject(origin, line, len(cells), shape.width)
    # An empty line parts a title from the table.
    fitting = [i for i in fitting if rows[fitting[-1]][0] - rows[i][0] == fitting[-1] - i]
    # Of several such rows, group titles have gaps and units come after the names. With spaces
    # between cells, a title may have as many words as the header.
    complete = [
        index
        for index in fitting
        if extent(rows[index][1]) >= shape.width
        and len(set(filled(rows[index][1]))) >= shape.breadth
        and not any(map(is_number, rows[index][1]))
    ]
    return complete[0] if complete and delimiter != WHITESPACE else fitting[-1]


def _reject(origin: str, line: int, names: int, width: int) -> InputError:
    return InputError(
        f"{origin}, line {line}: this looks like a header of {counted(names, 'name')}, but the "
        f"rows have {width:,} cells; give each column one name, put cells that hold the "
        f"delimiter in quotes, or pass over the line with problem.skip: {line}"
    )
