"""Turns columns of text into numbers or words, and gives them distinct names."""

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from protocol.summary import NAME_CHARS_MAX, name_key, number_text, tidy
from proxmesh.data.numerals import QUOTED, Mark
from proxmesh.data.tables.cells import SEPARATOR, PartlyRead, convert, convert_rest
from proxmesh.data.tables.marks import decimal_marks, may_have_commas, votes
from proxmesh.data.tables.table import Positions, Table, require_shape
from proxmesh.files.pieces import ReadWhole
from proxmesh.runfile.table_keys import Reading
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.wording import listing, quoted

logger = logging.getLogger(__name__)

Column = str | Array | PartlyRead


class Selective(Reading):
    """Every other column that has a name is read as if it were in `drop`."""

    used: frozenset[str]


def assemble(
    origin: str,
    names: Sequence[str],
    columns: Sequence[Column],
    lines: Positions,
    unit: str,
    options: Reading,
    delimiter: str | None = None,
    *,
    verbatim: Collection[str] = (),
    cells: Array | None = None,
    marks: dict[int, Mark] | None = None,
) -> Table:
    """A table from columns that are numbers already, or text joined by `SEPARATOR`.

    Args:
        verbatim: The names of the columns for `Table.texts`.
        cells: The array to fill, if the partly read columns lie in one.
        marks: The decimal marks of earlier rows. It gains those of these rows.
    """
    require_shape(len(lines), len(columns), origin)
    distinct = distinct_names(names)
    if renamed := [new for new, old in zip(distinct, _tidied(names), strict=True) if new != old]:
        logger.warning("%s: repeated column names became %s", origin, listing(renamed))
    in_place = cells is not None
    cells = np.empty((len(lines), len(columns))) if cells is None else cells
    table = Table(origin, distinct, cells, lines, unit=unit)
    codes, stated = code_columns(distinct, options), stated_missing(options)
    # A position may mean another column in a file that a model is applied to.
    unused = named_columns(
        distinct, (c for c in options.drop if not str(c).lstrip("-").isdecimal())
    )
    if isinstance(options, Selective):
        unused |= set(range(len(distinct))) - named_columns(distinct, options.used)
        unused -= {index for index, name in enumerate(distinct) if name.isdecimal()}
    marks = {} if marks is None else marks
    if not options.decimal:
        others = {index: column for index, column in enumerate(columns) if index not in codes}
        marks |= _marks(others, table, delimiter, marks, unused)
    for index in named_columns(distinct, verbatim):
        table.texts[distinct[index]] = _as_written(columns[index])
    for index, column in enumerate(columns):
        name, mark = distinct[index], options.decimal or marks.get(index, ".")
        where = f"{origin}, column {quoted(name)}"
        if index in codes and isinstance(column, np.ndarray) and column.dtype.kind in "iu":
            column = SEPARATOR.join(map(str, column.tolist()))  # A float holds only 15 digits.
        if index in unused:  # A million different names take longer than all the numbers.
            cells[:, index] = np.nan
        elif isinstance(column, np.ndarray):
            cells[:, index] = column
        else:
            if isinstance(column, str):
                found = convert(column, mark, where, stated, codes=index in codes)
            else:
                found = convert_rest(column, mark, where, stated)
            if isinstance(column, str) or not in_place:
                cells[:, index] = found.values
            if found.words:
                table.words[index] = found.words
            if found.missing:
                table.taken_as_missing[name] = found.missing
    return table


def stated_missing(options: Reading) -> set[str] | None:
    return None if options.missing_values is None else set(map(tidy, options.missing_values))


def named_columns(names: Sequence[str], wanted: Iterable[str | int]) -> set[int]:
    keys = {name_key(tidy(str(column))) for column in wanted}
    return {index for index, name in enumerate(names) if keys and name_key(tidy(name)) in keys}


def code_columns(names: Sequence[str], options: Reading) -> set[int]:
    """The positions of the columns whose cells are text, even where they look like numbers."""
    if options.table_rules == 1 or not options.one_hot:
        return set()
    places = [column for column in options.one_hot if isinstance(column, int)]
    return named_columns(names, options.one_hot) | {
        place % len(names) for place in places if -len(names) <= place < len(names)
    }


def _as_written(column: Column) -> list[str]:
    if isinstance(column, str):
        return column.replace(QUOTED, "").split(SEPARATOR)
    assert isinstance(column, np.ndarray)
    if column.dtype.kind != "f":
        return list(map(str, column.tolist()))
    return ["" if np.isnan(number) else number_text(number) for number in column.tolist()]


def _marks(
    columns: Mapping[int, Column],
    table: Table,
    delimiter: str | None,
    known: Mapping[int, Mark],
    unused: set[int],
) -> dict[int, Mark]:
    """The decimal marks, if the text that is left bears out the mark of the numbers read."""
    texts = {
        index: column if isinstance(column, str) else column.text
        for index, column in columns.items()
        if not isinstance(column, np.ndarray)
    }
    partly = {index: each for index, each in columns.items() if isinstance(each, PartlyRead)}

    def where(row: int, index: int) -> str:
        return table.where(partly[index].rows[row] if index in partly else row, index)

    assumed = next((column.mark for column in partly.values()), None)
    if (
        assumed is not None
        and may_have_commas(texts, delimiter)
        and not partly.keys() <= known.keys()
    ):
        for index in texts.keys() - known.keys():
            if votes(texts[index]).keys() - {assumed}:
                raise ReadWhole(
                    f"{table.origin}: column {quoted(table.names[index])} has another decimal "
                    "mark than the first rows; write all numbers alike, or set problem.decimal"
                )
    try:
        return decimal_marks(texts, delimiter, where, known, unused)
    except InputError as error:
        if assumed is None:
            raise
        raise ReadWhole(str(error)) from None  # The numbers read may have settled the doubt.


def _tidied(names: Sequence[str]) -> list[str]:
    return [tidy(name)[: NAME_CHARS_MAX // 2] or str(index) for index, name in enumerate(names)]


def distinct_names(names: Sequence[str]) -> tuple[str, ...]:
    distinct: dict[str, str] = {}
    for index, name in enumerate(_tidied(names)):
        while name_key(name) in distinct:
            name = f"{name} ({index})"
        distinct[name_key(name)] = name
    return tuple(distinct.values())
