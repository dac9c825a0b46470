"""Tells the rows of data from the comments, repeated headers and footers among them."""

import logging
import math
from array import array
from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from proxmesh.data.numerals import is_number, parse_number
from proxmesh.data.rows import TOTALS, Row, cells_of, is_blank
from proxmesh.data.tables.bulk import Dialect, Part, rows_in
from proxmesh.data.tables.cells import SEPARATOR
from proxmesh.data.tables.layout import COMMENT_MARKS, Layout, extent, filled, is_comment
from proxmesh.data.tables.store import ColumnStore
from proxpda.errors import InputError
from proxpda.wording import counted, quoted

logger = logging.getLogger(__name__)

#: Small batches stay in the processor's cache, and give the garbage collector little to do.
_BATCH_ROWS = 256
_FOOTER_ROWS_MAX = 10
#: A last row's `Total` is data if one of this many rows above it says the same.
_CONTEXT_ROWS = 255


class Body:
    """Puts the rows of data in a store.

    With `sparse_rows`, a row that holds nothing, or only a name, is one of them. Rows that hold
    nothing are still ignored at the end.
    """

    def __init__(self, origin: str, layout: Layout, *, sparse_rows: bool) -> None:
        self._sparse_rows = sparse_rows
        #: The lines of the rows that hold nothing, since the last that did.
        self._blanks = array("q")
        self.origin = origin
        self.layout = layout
        self.store = ColumnStore(origin, layout.span)
        self._header = layout.header[1][layout.short_header :] if layout.header else None
        #: The newest rows, of which the last may yet turn out to be a footer.
        self._batch: list[Row] = []
        #: The rows before those. The last piece taken in bulk comes first, with its delimiter.
        self._stored: deque[list[str]] = deque(maxlen=_CONTEXT_ROWS)
        self._bulk: tuple[str, str] | None = None
        #: Rows of another width: a footer if no data follows them, and otherwise an error.
        self._strays: list[Row] = []
        self._repeats: list[Row] = []

    def extend(self, rows: Iterable[Row]) -> None:
        span = self.layout.span
        for line, cells in rows:
            if self._sparse_rows and is_blank(cells):
                if len(cells) >= self.layout.width:
                    self._blanks.append(line)
                continue
            if cells == self._header:
                self._repeats.append((line, cells))
                continue
            if len(cells) != span or cells[0].startswith(COMMENT_MARKS):
                if is_comment(cells, self.layout.width):
                    continue
                if len(cells) < self.layout.width or extent(cells) > span:
                    self._strays.append((line, cells))
                    if len(self._strays) <= _FOOTER_ROWS_MAX:
                        continue
                cells = [*cells, *[""] * span][:span]
            if self._strays:
                raise self._ragged(*self._strays[0])
            while self._blanks:
                self._batch += [(blank, [""] * span) for blank in self._blanks[:_BATCH_ROWS]]
                del self._blanks[:_BATCH_ROWS]
                self.flush()
            self._batch.append((line, cells))
            if len(self._batch) >= _BATCH_ROWS:
                self.flush()

    def take_in_bulk(
        self, piece: str, parts: list[Part] | None, first_line: int, dialect: Dialect
    ) -> int:
        """Store the piece if each of its lines is plainly a row of data. Returns how many."""
        if parts is None or self._strays or self._blanks:
            return 0
        last = cells_of(piece[piece.rfind("\n", 0, -1) + 1 :], dialect.delimiter)
        if not filled(last) or "\n" in "".join(last) or self._may_be_footer(last):
            return 0
        count = rows_in(parts[0])
        if any(
            cells and _may_hold_row(parts, count, cells, dialect)
            for cells in ([""] * dialect.span, self._header)
        ):
            return 0
        first = parts[0]
        if isinstance(first, str) and any(
            first.startswith(mark) or SEPARATOR + mark in first for mark in COMMENT_MARKS
        ):
            return 0
        self.flush(held=0)
        self.store.add(np.arange(first_line, first_line + count), parts)
        self._stored.clear()
        self._bulk = piece, dialect.delimiter
        return count

    def flush(self, held: int = _FOOTER_ROWS_MAX) -> None:
        """Store all but the last `held` rows."""
        if (count := len(self._batch) - held) > 0:
            lines, rows = zip(*self._batch[:count], strict=True)
            columns = list(map(SEPARATOR.join, zip(*rows, strict=True)))
            self.store.add(np.array(lines, np.intp), columns)
            self._stored.extend(rows)
            del self._batch[:count]

    def finish(self) -> None:
        note_ignored(self.origin, "that repeat the header", self._repeats)
        for line, cells in self._strays:
            if not _is_remark(cells):
                raise self._ragged(line, cells)
        footer = self._strays
        while self._batch and self._ends_in_footer():
            footer.insert(0, self._batch.pop())
            while self._batch and is_blank(self._batch[-1][1]):
                self._batch.pop()
        note_ignored(self.origin, "below the data", footer)
        self.flush(held=0)

    def _may_be_footer(self, cells: list[str]) -> bool:
        texts = filled(cells)
        lone_word = len(texts) == 1 and self.layout.width > 2 and not is_number(texts[0])
        return lone_word or bool(TOTALS.fullmatch(texts[0]))

    def _ends_in_footer(self) -> bool:
        *earlier, last = [*self._stored, *(cells for _, cells in self._batch)]
        if not self._may_be_footer(last):
            return False
        if self._bulk is not None:
            piece, delimiter = self._bulk
            lines = piece[:-1].rsplit("\n", _CONTEXT_ROWS)[-_CONTEXT_ROWS:]
            earlier[:0] = (cells_of(line, delimiter) for line in lines)
        word = filled(last)[0]
        if earlier and TOTALS.fullmatch(word):
            return not any(word in filled(cells) for cells in earlier[-_CONTEXT_ROWS:])
        if self._sparse_rows and not TOTALS.fullmatch(word):
            # A name stands among names, and a remark below numbers.
            column = next(index for index, cell in enumerate(last) if cell.strip())
            return word.split()[0].endswith(":") or any(
                is_number(cells[column]) for cells in earlier
            )
        return bool(earlier)

    def _ragged(self, line: int, cells: list[str]) -> InputError:
        cure = (
            "put cells that hold the delimiter in quotes"
            if len(cells) > self.layout.span
            else "complete the row or remove it"
        )
        return InputError(
            f"{self.origin}, line {line}: {counted(len(cells), 'cell')}, but the table has "
            f"{counted(self.layout.width, 'column')}; {cure}"
        )


def _may_hold_row(parts: Sequence[Part], count: int, cells: list[str], dialect: Dialect) -> bool:
    """Whether some row could be these cells."""
    rows = np.arange(count)
    pairs = sorted(zip(parts, cells, strict=False), key=lambda pair: isinstance(pair[0], str))
    for part, cell in pairs:
        if isinstance(part, str):
            own = part.split(SEPARATOR)
            rows = rows[[own[row].strip() == cell.strip() for row in rows.tolist()]]
        else:
            number, values = parse_number(cell, dialect.mark or "."), part.values[rows]
            rows = rows[np.isnan(values) | (values == (math.nan if number is None else number))]
        if not rows.size:
            return False
    return True


def _is_remark(cells: list[str]) -> bool:
    """Words such as `Source: …` or `(569 rows)`, and not a row that was cut short."""
    texts = filled(cells)
    return not is_number(texts[0]) and (
        not any(map(is_number, texts)) or texts[0].endswith(":") or bool(TOTALS.match(texts[0]))
    )


def note_ignored(origin: str, which: str, rows: list[Row]) -> None:
    if rows:
        line, cells = rows[0]
        logger.warning(
            "%s: ignored %s %s, from line %d (%s)",
            origin,
            counted(len(rows), "line"),
            which,
            line,
            quoted(" ".join(filled(cells))),
        )
