"""Parquet files and Excel workbooks, which need optional libraries."""

import importlib
import io
import logging
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from proxmesh.data.numerals import QUOTED, Mark, is_empty
from proxmesh.data.rows import Row
from proxmesh.data.tables.cells import SEPARATOR
from proxmesh.data.tables.columns import assemble, code_columns, named_columns
from proxmesh.data.tables.table import Table, require_shape, row_numbers
from proxmesh.files.progress import progress
from proxmesh.files.reading import reading, require_plausible_packing
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.wording import listing, quoted, suggestion

if TYPE_CHECKING:
    from proxmesh.runfile.problem import Reading

logger = logging.getLogger(__name__)

_PANDAS_INDEX = re.compile(r"__index_level_\d+__")
_BATCH_CELLS = 2**19
_BUFFER_BYTES = 2**16
#: Excel's own limit.
_SHEET_ROWS_MAX = 2**20


def _optional(module: str, extra: str, origin: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{origin} needs an optional reader; run `pip install 'proxmesh[{extra}]'`, "
            "or save the table as CSV"
        ) from None


def is_parquet(file: BinaryIO) -> bool:
    if file.read(4) != b"PAR1":
        return False
    file.seek(-4, io.SEEK_END)
    return file.read() == b"PAR1"


def read_parquet(
    source: BinaryIO,
    origin: str,
    options: "Reading",
    verbatim: Collection[str],
    block_cells: int | None,
) -> Iterator[Table]:
    """One table, or tables of about `block_cells` cells."""
    parquet, size = _optional("pyarrow.parquet", "parquet", origin), source.seek(0, io.SEEK_END)
    with reading(origin, "Parquet file"), progress(Path(origin), size) as show:
        file = parquet.ParquetFile(source, buffer_size=_BUFFER_BYTES, pre_buffer=False)
        stated, found = file.metadata, file.schema_arrow.names
        total, width = stated.num_rows, max(stated.num_columns, 1)
        batch_rows = max((block_cells or _BATCH_CELLS) // width, 1)
        require_shape(batch_rows if block_cells else total, width, origin)
        groups = map(stated.row_group, range(stated.num_row_groups))
        # Runs of equal values take no room even before compression, so cells count as bytes too.
        unpacked = max(sum(group.total_byte_size for group in groups), total * width)
        require_plausible_packing(unpacked, size, origin)
        kept = [index for index, name in enumerate(found) if not _PANDAS_INDEX.fullmatch(name)]
        names: Sequence[str] = [found[index] for index in kept]
        as_text = code_columns(names, options) | named_columns(names, verbatim)
        marks: dict[int, Mark] = {}
        done = 0
        batches = file.iter_batches(batch_rows, use_threads=False)
        for block in ([batch] for batch in batches) if block_cells else [batches]:
            first, rows = done, block[0].num_rows if block_cells else total
            cells = np.empty((rows, len(kept)))
            texts: dict[int, list[str]] = {}
            for batch in block:
                own = cells[done - first : done - first + batch.num_rows]
                for place, index in enumerate(kept):
                    column = _arrow_column(batch.column(index), options, place in as_text)
                    if isinstance(column, str):
                        texts.setdefault(place, []).append(column)
                    else:
                        own[:, place] = column
                done += batch.num_rows
                show(size * done // total)
            if done != first + rows:
                raise ValueError("it has fewer rows than it states")
            columns = [
                SEPARATOR.join(texts[place]) if place in texts else cells[:, place]
                for place in range(len(kept))
            ]
            lines = first + row_numbers(rows)
            table = assemble(
                origin,
                names,
                columns,
                lines,
                "row",
                options,
                verbatim=verbatim,
                cells=cells,
                marks=marks,
            )
            names = table.names
            yield table


def _arrow_column(column: Any, options: "Reading", is_code: bool) -> str | Array:
    from pyarrow import types

    if types.is_floating(column.type) or (types.is_integer(column.type) and not is_code):
        numbers: Array = column.cast("float64", safe=False).to_numpy(zero_copy_only=False)
        return numbers
    return SEPARATOR.join(typed_cells(column.to_pylist(), options))


def typed_cells(values: Iterable[Any], options: "Reading") -> Iterator[str]:
    """Values as text. Their format has a null of its own, None, so its "NA" is as if quoted."""
    cells = (_text(value).replace(SEPARATOR, " ") for value in values)
    if options.table_rules > 1:
        cells = (cell + QUOTED if cell and is_empty(cell) else cell for cell in cells)
    return cells


def workbook_rows(content: bytes, origin: str, options: "Reading") -> Iterator[Row]:
    """The rows of one sheet, as text. openpyxl parses with defusedxml, so expands no entities."""
    openpyxl = _optional("openpyxl", "xlsx", origin)
    with reading(origin, "Excel workbook"), warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if options.sheet is not None and options.sheet not in sheets:
            raise InputError(
                f"{origin} has no sheet {quoted(options.sheet)}; "
                + suggestion(options.sheet, sheets)
            )
        titles = [options.sheet] if options.sheet else list(sheets)
        found = {title: _sheet_rows(sheets[title], origin, options.skip) for title in titles}
    # A sheet of notes has no two rows of several cells.
    tables = [
        title
        for title, rows in found.items()
        if options.sheet
        or (sheets[title].sheet_state == "visible" and sum(len(row[1]) > 1 for row in rows) > 1)
    ]
    if len(tables) > 1:
        raise InputError(
            f"{origin} has tables on the sheets {listing(tables)}; choose one with problem.sheet"
        )
    title = (tables or titles)[0]
    if others := [other for other, rows in found.items() if rows and other != title]:
        logger.warning("%s: read the sheet %r, and ignored %s", origin, title, listing(others))
    width = max((len(cells) for _, cells in found[title]), default=0)
    require_shape(len(found[title]), width, origin)
    return ((line, cells + [""] * (width - len(cells))) for line, cells in found[title])


def _sheet_rows(sheet: Any, origin: str, skip: int) -> list[Row]:
    sheet.reset_dimensions()  # Many writers state them wrongly.
    rows = []
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > _SHEET_ROWS_MAX:
            raise InputError(f"{origin} has more than the limit of {_SHEET_ROWS_MAX:,} rows")
        cells = list(map(_text, values))
        while cells and not cells[-1].strip():
            cells.pop()
        if cells and line > skip:
            rows.append((line, cells))
            require_shape(len(rows), len(cells), origin)
    return rows


def _text(value: Any) -> str:
    if isinstance(value, float):
        # With an exponent, no reader can take the point for a thousands separator.
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    return "" if value is None else str(value)
