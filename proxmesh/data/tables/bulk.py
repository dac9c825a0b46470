"""Splits a piece of regular delimited text into columns at once, by pyarrow or numpy."""

import csv
import functools
import importlib.util
import itertools
import os
import re
import sys
from collections import deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np

from proxmesh.data.numerals import Mark
from proxmesh.data.rows import WHITESPACE
from proxmesh.data.tables.cells import SEPARATOR, Converted, nan_spellings, plain_numbers, with_gaps
from proxmesh.files.pieces import count_lines

#: With fewer rows in a piece, pyarrow's cost for each column outweighs its speed.
ARROW_ROWS_MIN = 500
#: The cells of this many rows stay in the processor's cache.
_BATCH_ROWS = 512
_THREADS_MAX = 4
_LEADING_SPACES = re.compile(r"(?<![^\0]) +")
_ODD_SPACES = '"\x0b\x0c'

#: Some rows of one column: numbers, or text joined by `SEPARATOR`.
Part = Converted | str


@dataclass(frozen=True)
class Dialect:
    """What the first rows have settled."""

    delimiter: str
    span: int
    #: The columns to try as numbers.
    numeric: Collection[int]
    #: None takes only numbers that have no mark.
    mark: Mark | None
    missing_values: Collection[str] | None


@functools.cache
def has_arrow() -> bool:
    return importlib.util.find_spec("pyarrow") is not None


def reading_threads() -> int:
    return min(os.cpu_count() or 1, _THREADS_MAX)


class SplitAhead(Iterator[str]):
    """Passes the pieces on. Meanwhile threads split the next few, as pyarrow frees the GIL."""

    def __init__(self, pieces: Iterator[str], dialect: Dialect) -> None:
        self._pieces, self._dialect = pieces, dialect
        self._pool = ThreadPoolExecutor(reading_threads()) if has_arrow() else None
        self._ahead: deque[tuple[str, Callable[[], list[Part] | None]]] = deque()
        #: Gives `split_columns` of the latest piece.
        self.columns: Callable[[], list[Part] | None] = lambda: None

    def __next__(self) -> str:
        wanted = reading_threads() + 1 if self._pool else 1
        for piece in itertools.islice(self._pieces, wanted - len(self._ahead)):
            split = functools.partial(split_columns, piece, self._dialect)
            self._ahead.append((piece, self._pool.submit(split).result if self._pool else split))
        if not self._ahead:
            raise StopIteration
        piece, self.columns = self._ahead.popleft()
        return piece

    def close(self) -> None:
        self._ahead.clear()
        self.columns = lambda: None
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
        if sys.modules.get("pyarrow"):
            _memory().release_unused()


def split_columns(piece: str, dialect: Dialect) -> list[Part] | None:
    """The columns, as `csv.reader` would give them.

    None unless every line is one row of `dialect.span` cells, and has its end.
    """
    if not piece.endswith("\n"):
        return None
    delimiter, quotes, count = dialect.delimiter, '"' in piece, count_lines(piece.encode())
    if delimiter == WHITESPACE:
        if any(odd in piece for odd in _ODD_SPACES):
            return None
        lines = (b"\t".join(line.split()) for line in piece.encode().split(b"\n"))
        piece, delimiter = b"\n".join(lines).decode(), "\t"
    elif not quotes and delimiter + " " in piece[:1000]:
        piece = piece.replace(delimiter + " ", delimiter)
    by_arrow = count >= ARROW_ROWS_MIN and delimiter.isascii() and has_arrow()
    parts = (_by_arrow if by_arrow else _by_numpy)(piece, count, delimiter, dialect)
    # To both engines, a quote after a space opens nothing.
    if parts is None or (quotes and any(map(_has_leading_space, parts))):
        parts = _by_python(piece, count, delimiter, dialect)
    if parts is None or quotes:
        return parts
    return [_LEADING_SPACES.sub("", part) if _has_leading_space(part) else part for part in parts]


def _has_leading_space(part: Part) -> TypeGuard[str]:
    return isinstance(part, str) and (part[:1] == " " or SEPARATOR + " " in part)


def rows_in(part: Part) -> int:
    return part.count(SEPARATOR) + 1 if isinstance(part, str) else len(part.values)


def _by_numpy(piece: str, count: int, delimiter: str, dialect: Dialect) -> list[Part] | None:
    """Twice as quick as `_by_python`, but only for numbers with no gaps and no decimal comma."""
    if (
        dialect.missing_values is not None
        or (dialect.mark != "." and "." in piece)
        or piece.isspace()
    ):
        return None
    fields = [
        (str(index), float if index in dialect.numeric else object) for index in range(dialect.span)
    ]
    try:
        rows = np.loadtxt(piece.split("\n"), fields, None, delimiter, ndmin=1, quotechar='"')
    except ValueError:
        return None
    columns = [rows[name] for name, _ in fields]
    if len(rows) != count or any(np.isnan(columns[index]).any() for index in dialect.numeric):
        return None
    return [
        Converted(cells, (), ()) if index in dialect.numeric else SEPARATOR.join(cells.tolist())
        for index, cells in enumerate(columns)
    ]


def _by_python(piece: str, count: int, delimiter: str, dialect: Dialect) -> list[Part] | None:
    lines, span = piece.split("\n")[:count], dialect.span
    numbers: dict[int, list[Converted]] = {index: [] for index in dialect.numeric}
    texts: list[list[str]] = [[] for _ in range(span)]
    for start in range(0, count, _BATCH_ROWS):
        if (flat := _cells(lines[start : start + _BATCH_ROWS], delimiter, span)) is None:
            return None
        for index in range(span):
            own = flat[index::span]
            texts[index].append(text := SEPARATOR.join(own))
            if index in numbers:
                if found := plain_numbers(text, dialect.mark, dialect.missing_values, own):
                    numbers[index].append(found)
                else:
                    del numbers[index]
    return [
        _joined(numbers[index]) if index in numbers else SEPARATOR.join(texts[index])
        for index in range(span)
    ]


def _cells(lines: list[str], delimiter: str, span: int) -> list[str] | None:
    """The cells of all the lines, in turn."""
    text = delimiter.join(lines)
    if '"' not in text:
        regular = all(line.count(delimiter) == span - 1 for line in lines)
        return text.split(delimiter) if regular else None
    try:
        # With the last, empty line, a quote that is left open takes one line too many.
        *rows, last = csv.reader([*lines, ""], delimiter=delimiter, skipinitialspace=True)
    except csv.Error:
        return None
    regular = not last and len(rows) == len(lines) and set(map(len, rows)) == {span}
    return list(itertools.chain.from_iterable(rows)) if regular else None


def _joined(parts: list[Converted]) -> Converted:
    missing = {spelling for part in parts for spelling in part.missing}
    return Converted(np.concatenate([part.values for part in parts]), (), tuple(missing))


def _memory() -> Any:
    """pyarrow's default pool would keep what the threads have used for as long as the run lasts."""
    import pyarrow

    return pyarrow.system_memory_pool()


def _by_arrow(piece: str, count: int, delimiter: str, dialect: Dialect) -> list[Part] | None:
    import pyarrow
    from pyarrow import csv as arrow_csv

    content, names = piece.encode(), list(map(str, range(dialect.span)))
    try:
        # As text first, so that one odd cell costs only its own column the quick way.
        table = arrow_csv.read_csv(
            pyarrow.py_buffer(content),
            arrow_csv.ReadOptions(
                use_threads=False, block_size=len(content) + 1, column_names=names
            ),
            arrow_csv.ParseOptions(delimiter=delimiter),
            arrow_csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pyarrow.string())
            ),
            memory_pool=_memory(),
        )
    except pyarrow.ArrowException:
        return None
    if table.num_rows != count:
        return None
    columns = (own.chunk(0) if own.num_chunks == 1 else own.combine_chunks() for own in table)
    return [
        (index in dialect.numeric and _arrow_numbers(cells, dialect)) or _arrow_text(cells)
        for index, cells in enumerate(columns)
    ]


def _arrow_text(cells: Any) -> str:
    _, offsets, content = cells.buffers()
    ends = np.frombuffer(offsets, np.int32, len(cells) + 1)
    joined = np.insert(np.frombuffer(content, np.uint8, ends[-1]), ends[1:-1], ord(SEPARATOR))
    return joined.tobytes().decode()


def _arrow_numbers(cells: Any, dialect: Dialect) -> Converted | None:
    """As `plain_numbers`, though it may give up sooner."""
    from pyarrow import compute

    content = cells.buffers()[2].to_pybytes() if dialect.mark != "." else b""
    if b"." in content:
        return None
    written = cells
    if dialect.mark == "," and b"," in content:
        cells = compute.replace_substring(cells, ",", ".")
    if dialect.missing_values is None and (values := _cast(cells, 0)) is not None:
        return Converted(values, (), ())
    is_missing = compute.is_in(written, _arrow_strings(nan_spellings(dialect.missing_values)))
    missing = written.filter(is_missing)
    values = _cast(compute.if_else(is_missing, _arrow_strings(["nan"])[0], cells), len(missing))
    if values is None:
        return None
    return with_gaps(values, missing.unique().to_pylist(), dialect.missing_values)


def _arrow_strings(texts: Collection[str]) -> Any:
    """`pyarrow.array` would import pandas, where that is installed."""
    import pyarrow

    encoded = [text.encode() for text in texts]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = map(pyarrow.py_buffer, (ends, b"".join(encoded)))
    return pyarrow.StringArray.from_buffers(len(encoded), *buffers)


def _cast(cells: Any, missing: int) -> Any:
    """The numbers, if all cells are numbers and just `missing` of them are NaN."""
    import pyarrow

    try:
        # A failure costs far more than a success, so a few cells are tried first.
        for tried in (cells[:64], cells):
            numbers = tried.cast(pyarrow.float64(), memory_pool=_memory())
    except pyarrow.ArrowInvalid:
        return None
    values = np.frombuffer(numbers.buffers()[1], float, len(cells))
    return values if np.count_nonzero(np.isnan(values)) == missing else None
