"""A table from rows of text: CSV and its relatives, and the sheets of workbooks."""

import itertools
import logging
import re
from array import array
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from proxmesh.data.numerals import is_number
from proxmesh.data.rows import TOTALS, Row
from proxmesh.data.tables.cells import SEPARATOR
from proxmesh.data.tables.columns import assemble
from proxmesh.data.tables.layout import (
    COMMENT_MARKS,
    Layout,
    extent,
    filled,
    find_layout,
    is_comment,
)
from proxmesh.data.tables.table import Table, require_shape
from proxpda.errors import InputError
from proxpda.wording import counted, quoted

if TYPE_CHECKING:
    from proxmesh.runfile.problem import Reading

logger = logging.getLogger(__name__)

_HEAD_ROWS = 300
#: Small batches stay in the processor's cache, and give the garbage collector little to do.
_BATCH_ROWS = 256
_FOOTER_ROWS_MAX = 10
_TEXT = re.compile(r"[^\0\s]")


def table_from_rows(
    rows: Iterator[Row], origin: str, options: "Reading", delimiter: str | None
) -> Table:
    head = list(itertools.islice(rows, _HEAD_ROWS))
    if not head:
        raise InputError(f"{origin} is empty; check the file")
    layout = find_layout(head, origin, options.header, delimiter)
    require_shape(0, layout.span, origin)
    header_line, header = layout.header or (0, [])
    above = [row for row in head[: layout.start] if not is_comment(row[1], layout.width)]
    _note_ignored(origin, "above the data", [row for row in above if row[0] != header_line])
    if any(map(is_number, header)) and options.header is None:
        logger.warning(
            "%s: took line %d as the header, though it holds numbers; if it is data, "
            "set problem.header: false",
            origin,
            header_line,
        )
    body = _Body(origin, layout)
    body.extend(itertools.chain(head[layout.start :], rows))
    columns = body.columns()
    if not body.lines:
        raise InputError(f"{origin} has no rows of data; check the file")

    names = [*header, *[""] * layout.span][: layout.span]
    # Trailing separators and a spreadsheet's margins make columns with no name and no value.
    kept = [i for i, column in enumerate(columns) if names[i].strip() or _TEXT.search(column)]
    if not header and kept:  # Without names, a gap may be a column, and its position counts.
        kept = list(range(kept[0], kept[-1] + 1))
    if header and len(kept) > 1 and not names[kept[0]].strip() and _all_differ(columns[kept[0]]):
        logger.warning("%s: ignored the unnamed first column, which numbers the rows", origin)
        del kept[0]
    return assemble(
        origin,
        [names[index] for index in kept],
        [columns[index] for index in kept],
        np.array(body.lines, dtype=np.intp),
        "line" if delimiter else "row",
        options,
        delimiter,
    )


def _all_differ(column: str) -> bool:
    """Whether the cells could be the row labels that pandas and R write."""
    cells = column.split(SEPARATOR)
    return len(set(cells)) == len(cells) and not any(
        is_number(cell) and not cell.strip().isdecimal() for cell in cells[:_HEAD_ROWS]
    )


class _Body:
    """Gathers the rows of data into columns."""

    def __init__(self, origin: str, layout: Layout) -> None:
        self.origin = origin
        self.layout = layout
        self.lines = array("q")
        self._pieces: list[list[str]] = [[] for _ in range(layout.span)]
        self._batch: list[list[str]] = []
        #: Rows of another width: a footer if no data follows them, and otherwise an error.
        self._strays: list[Row] = []

    def extend(self, rows: Iterable[Row]) -> None:
        span = self.layout.span
        header = self.layout.header[1][self.layout.short_header :] if self.layout.header else None
        repeats = []
        for line, cells in rows:
            if cells == header:
                repeats.append((line, cells))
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
            self.lines.append(line)
            self._batch.append(cells)
            if len(self._batch) == _BATCH_ROWS:
                self._store(_BATCH_ROWS - _FOOTER_ROWS_MAX)
        _note_ignored(self.origin, "that repeat the header", repeats)

    def columns(self) -> list[str]:
        for line, cells in self._strays:
            if not _is_remark(cells):
                raise self._ragged(line, cells)
        footer = self._strays
        while len(self._batch) > 1 and self._ends_in_footer():
            footer.insert(0, (self.lines.pop(), self._batch.pop()))
        _note_ignored(self.origin, "below the data", footer)
        self._store(len(self._batch))
        columns = []
        for pieces in self._pieces:
            columns.append(SEPARATOR.join(pieces))
            pieces.clear()
        return columns

    def _store(self, count: int) -> None:
        require_shape(len(self.lines), self.layout.span, self.origin)
        for pieces, cells in zip(
            self._pieces, zip(*self._batch[:count], strict=True), strict=False
        ):
            pieces.append(SEPARATOR.join(cells))
        del self._batch[:count]

    def _ends_in_footer(self) -> bool:
        *earlier, last = self._batch
        texts = filled(last)
        if TOTALS.fullmatch(texts[0]):
            return not any(texts[0] in filled(cells) for cells in earlier)
        return len(texts) == 1 and self.layout.width > 2 and not is_number(texts[0])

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


def _is_remark(cells: list[str]) -> bool:
    """Words such as `Source: …` or `(569 rows)`, and not a row that was cut short."""
    texts = filled(cells)
    return not is_number(texts[0]) and (
        not any(map(is_number, texts)) or texts[0].endswith(":") or bool(TOTALS.match(texts[0]))
    )


def _note_ignored(origin: str, which: str, rows: list[Row]) -> None:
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
