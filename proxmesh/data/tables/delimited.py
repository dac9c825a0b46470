"""Tables from rows of text: CSV and its relatives, and the sheets of workbooks.

The first rows are read one by one, and settle the layout. After them, each piece of the text that
holds nothing but regular rows is split in bulk. Any other piece is read row by row again, so both
ways give the same table and the same errors.
"""

import itertools
import logging
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from typing import TYPE_CHECKING

from proxmesh.data.numerals import Mark, is_number
from proxmesh.data.rows import Row, RowReader, is_blank
from proxmesh.data.tables.body import Body, note_ignored
from proxmesh.data.tables.bulk import Dialect, SplitAhead
from proxmesh.data.tables.cells import SEPARATOR, PartlyRead, plain_numbers
from proxmesh.data.tables.columns import (
    assemble,
    code_columns,
    distinct_names,
    named_columns,
    stated_missing,
)
from proxmesh.data.tables.layout import Layout, find_layout, is_comment
from proxmesh.data.tables.marks import likely_mark, votes
from proxmesh.data.tables.store import ColumnStore
from proxmesh.data.tables.table import Table, require_shape
from proxmesh.files.pieces import ReadWhole
from proxpda.errors import InputError

if TYPE_CHECKING:
    from proxmesh.runfile.problem import Reading

logger = logging.getLogger(__name__)

_HEAD_ROWS = 300
_TEXT = re.compile(r"[^\0\s]")


class RowsToTables:
    """Gives all rows as one table, or as tables of about `block_cells` cells."""

    def __init__(
        self,
        origin: str,
        options: "Reading",
        verbatim: Collection[str] = (),
        block_cells: int | None = None,
    ) -> None:
        self._origin, self._options = origin, options
        self._verbatim, self._block_cells = verbatim, block_cells
        self._delimiter: str | None = None
        self._header: list[str] = []
        #: The columns that were kept, and their names, once a table has been given.
        self._given: tuple[list[int], tuple[str, ...]] | None = None
        #: The columns that the first rows kept, and the decimal marks that they showed.
        self._kept: list[int] = []
        self._shown: dict[int, Mark] = {}
        #: The decimal marks of the tables given so far, by the columns' places in them.
        self._marks: dict[int, Mark] = {}

    def of_rows(self, rows: Iterator[Row]) -> Table:
        body = self._begin(rows)
        body.finish()
        return self._table(body.store)

    def of_text(self, reader: RowReader, *, in_bulk: bool) -> Iterator[Table]:
        self._delimiter, reader.keeps_blank = reader.delimiter, self._block_cells is not None
        body = self._begin(reader.at_least(_HEAD_ROWS))
        if not in_bulk:
            for piece in reader.pieces:
                body.extend(reader.rows(piece))
        elif (second := next(reader.pieces, None)) is not None:
            body.flush()
            dialect = self._dialect(body.store, reader.delimiter)
            with closing(SplitAhead(itertools.chain([second], reader.pieces), dialect)) as pieces:
                reader.pieces = pieces
                yield from self._in_bulk(body, reader, pieces, dialect)
        body.finish()
        if body.store.rows or self._given is None:
            yield self._table(body.store)

    def _in_bulk(
        self, body: Body, reader: RowReader, pieces: SplitAhead, dialect: Dialect
    ) -> Iterator[Table]:
        """Gives the blocks that fill up, and leaves the rest of the rows in `body`."""
        body.store.follow(dialect, self._kept)
        for piece in pieces:
            if self._block_cells and body.store.rows * dialect.span >= self._block_cells:
                yield self._table(body.store)
                body.store = ColumnStore(self._origin, dialect.span)
                body.store.follow(dialect, self._kept)
            if count := body.take_in_bulk(piece, pieces.columns(), reader.lines_read + 1, dialect):
                reader.lines_read += count
            else:
                body.extend(reader.rows(piece))

    def _begin(self, rows: Iterator[Row]) -> Body:
        rows, again = itertools.tee(rows)
        head = list(itertools.islice((row for row in rows if not is_blank(row[1])), _HEAD_ROWS))
        del rows
        if not head:
            raise InputError(f"{self._origin} is empty; check the file")
        layout = find_layout(head, self._origin, self._options.header, self._delimiter)
        require_shape(0, layout.span, self._origin)
        self._header = layout.header[1] if layout.header else []
        self._note_head(head, layout)
        body = Body(self._origin, layout, sparse_rows=self._block_cells is not None)
        # Empty rows above a table without a header are its margin.
        above = head[layout.start - 1][0] if layout.start else 0
        if not layout.header and layout.start < len(head):
            above = head[layout.start][0] - 1
        body.extend(itertools.dropwhile(lambda row: row[0] <= above, again))
        return body

    def _note_head(self, head: list[Row], layout: Layout) -> None:
        header_line = layout.header[0] if layout.header else 0
        above = [row for row in head[: layout.start] if not is_comment(row[1], layout.width)]
        note_ignored(
            self._origin, "above the data", [row for row in above if row[0] != header_line]
        )
        if any(map(is_number, self._header)) and self._options.header is None:
            logger.warning(
                "%s: took line %d as the header, though it holds numbers; if it is data, "
                "set problem.header: false",
                self._origin,
                header_line,
            )

    def _name(self, column: int) -> str:
        return self._header[column] if column < len(self._header) else ""

    def _keep(self, columns: Sequence[str | PartlyRead]) -> tuple[list[int], bool]:
        """The columns to keep, and whether one before them numbers the rows."""
        # Trailing separators and a spreadsheet's margins make columns with no name and no value.
        kept = [
            index
            for index, column in enumerate(columns)
            if self._name(index).strip() or not isinstance(column, str) or _TEXT.search(column)
        ]
        if not self._header and kept:  # Without names, a gap may be a column, and it counts.
            kept = list(range(kept[0], kept[-1] + 1))
        if self._header and len(kept) > 1 and not self._name(kept[0]).strip():
            first = columns[kept[0]]
            if isinstance(first, str) and kept[0] not in self._kept and _all_differ(first):
                return kept[1:], True
        return kept, False

    def _as_text(self, kept: list[int]) -> set[int]:
        """The columns whose cells are needed as they were written."""
        names = distinct_names(list(map(self._name, kept)))
        places = code_columns(names, self._options) | named_columns(names, self._verbatim)
        return {kept[place] for place in places}

    def _dialect(self, store: ColumnStore, delimiter: str) -> Dialect:
        columns = list(map(store.text, range(store.span)))
        self._kept = self._keep(columns)[0]
        as_text, stated = self._as_text(self._kept), stated_missing(self._options)
        texts = {index: columns[index] for index in self._kept if index not in as_text}
        mark = self._options.decimal or likely_mark(texts, delimiter)
        if mark is not None:
            self._shown = {
                i: mark for i, text in texts.items() if mark in text and votes(text)[mark]
            }
        numeric = {index for index, text in texts.items() if plain_numbers(text, mark, stated)}
        return Dialect(delimiter, store.span, frozenset(numeric), mark, stated)

    def _table(self, store: ColumnStore) -> Table:
        if not store.rows:
            raise InputError(f"{self._origin} has no rows of data; check the file")
        lines, columns, cells = store.finish()
        if self._given is None:
            kept, numbered = self._keep(columns)
            if numbered:
                logger.warning(
                    "%s: ignored the unnamed first column, which numbers the rows", self._origin
                )
            names: Sequence[str] = list(map(self._name, kept))
        else:
            kept, names = self._given
        if any(not isinstance(columns[index], str) for index in self._as_text(kept)):
            raise ReadWhole(f"{self._origin} has a column without a name; give it one")
        table = assemble(
            self._origin,
            names,
            [columns[index] for index in kept],
            lines,
            "line" if self._delimiter else "row",
            self._options,
            self._delimiter,
            verbatim=self._verbatim,
            cells=cells if kept == self._kept else None,
            marks=self._marks,
        )
        self._given = kept, table.names
        shown = {
            place: self._shown[index] for place, index in enumerate(kept) if index in self._shown
        }
        self._marks = shown | self._marks
        return table


def _all_differ(column: str) -> bool:
    """Whether the cells could be the row labels that pandas and R write."""
    cells = column.split(SEPARATOR)
    return len(set(cells)) == len(cells) and not any(
        is_number(cell) and not cell.strip().isdecimal() for cell in cells[:_HEAD_ROWS]
    )
