"""Topologies written as rows: edge lists and adjacency matrices."""

import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from proxmesh.data.numerals import is_empty, is_number, parse_number
from proxmesh.data.rows import TOTALS, WHITESPACE, Row, split_rows
from proxmesh.data.topology.graph import GraphBuilder, require_size
from proxmesh.files.limits import EDGES_MAX
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.wording import counted, quoted

if TYPE_CHECKING:
    from proxmesh.runfile.schema import Graph

#: Both directions of each edge, and as many again for repeats.
ROWS_MAX = 4 * EDGES_MAX
#: Without a header: two agents, a weight and a time.
EDGE_CELLS_MAX = 4
TITLES_MAX = 10

# Whole-line comments, comments after an edge, and the attributes that networkx writes there.
_REMARKS = re.compile(r"^[ \t]*(?:[#%]|//).*|[ \t](?:#[ \t].*|\{.*)", re.MULTILINE)
_SOURCE = re.compile(r"(source|src|from|start|origin|tail)(node)?(id|name)?")
_TARGET = re.compile(r"(target|dst|dest|destination|to|end|head)(node)?(id|name)?")
_END = re.compile(r"(node|vertex|agent|id)[12ab]|[uvij]")


def read_listing(text: str, origin: str, options: "Graph") -> GraphBuilder:
    stream, delimiter = split_rows(_REMARKS.sub("", text), origin)
    rows = [(line, _trimmed(cells)) for line, cells in itertools.islice(stream, ROWS_MAX + 1)]
    if len(rows) > ROWS_MAX:
        raise InputError(f"{origin} has more than the limit of {ROWS_MAX:,} rows")
    if delimiter == "\t" and not any(" " in cell for _, row in rows if row[1:] for cell in row):
        # No name holds a space, so a line that has one instead of a tab is an edge too.
        rows = [(line, cells if cells[1:] else cells[0].split()) for line, cells in rows]
        delimiter = WHITESPACE
    if text.startswith("%%MatrixMarket") and rows:
        return _matrix_market(rows, origin)
    notes: list[str] = []
    while len(rows) > 1 and len(notes) < TITLES_MAX and _is_title(rows, delimiter):
        notes.append(f"ignored the title on line {rows.pop(0)[0]}")
    if options.header is not False and (above := _rows_above_header(rows)):
        notes += [f"ignored the title on line {line}" for line, _ in rows[:above]]
        del rows[:above]
    if len(rows) > 2 and _is_total(rows):
        notes.append(f"ignored the totals on line {rows.pop()[0]}")
    builder = None
    if options.layout != "edges" and rows:
        builder = _matrix(rows, origin, options.layout == "matrix")
    builder = builder or _edges(rows, origin, options)
    builder.notes[:0] = notes
    return builder


def _trimmed(cells: list[str]) -> list[str]:
    cells = [unicodedata.normalize("NFC", " ".join(cell.split())) for cell in cells]
    while not cells[-1]:
        cells.pop()
    # `a -> b` and `a -- b` are edges too.
    return [cells[0], *cells[2:]] if len(cells) > 2 and cells[1] in ("->", "--", "<->") else cells


def _is_title(rows: Sequence[Row], delimiter: str) -> bool:
    """Words above the rows that have another width than those, and name none of their agents."""
    first, last = rows[0][1], rows[-1][1]
    if all(map(is_number, first)) or len(last) < 2:
        return False
    if len(first) == 1:
        return not any(first[0] in cells for _, cells in rows[1:])
    if delimiter != WHITESPACE or len(first) == len(last) or len(first) == len(last) - 1 > 2:
        return False
    words = {cell for cell in first if not is_number(cell)}
    return all(words.isdisjoint(cells) for _, cells in rows[1:])


def _rows_above_header(rows: Sequence[Row]) -> int:
    """How many rows of words, such as group titles, stand above `source,target,…`."""
    for index, (_, cells) in enumerate(rows[:TITLES_MAX]):
        if len(cells) > 2 and _named_ends(cells):
            words = {cell for _, above in rows[:index] for cell in above if cell}
            return index if all(words.isdisjoint(below) for _, below in rows[index:]) else 0
    return 0


def _is_total(rows: Sequence[Row]) -> bool:
    """Whether the last row adds up weights, and is neither an edge nor a row of a matrix."""
    word, *sums = rows[-1][1]
    if not (TOTALS.fullmatch(word) and sums[1:] and all(is_number(c) or not c for c in sums)):
        return False
    # In `sum,4,0.5`, the 4 may be an agent.
    is_sum = not sums[0] or not rows[0][1][0]
    return is_sum and not any(word in cells for _, cells in rows[:-1])


def _matrix_market(rows: Sequence[Row], origin: str) -> GraphBuilder:
    line, size = rows[0]
    if len(size) != 3 or size[0] != size[1] or not re.fullmatch(r"\d{1,18}", size[0]):
        raise InputError(f"{origin}, line {line}: expected a square matrix in coordinate form")
    require_size(int(size[0]), 0, origin)
    builder = GraphBuilder(origin)
    for node in range(1, int(size[0]) + 1):
        builder.declare(str(node))
    for line, cells in rows[1:]:
        builder.link(*_ends(line, cells, (0, 1), origin), declared=True)
    return builder


def _named_square(rows: list[list[str]]) -> tuple[list[str] | None, list[list[str]]]:
    """The names around a square, if it has any, and its rows in the order of its columns."""
    top, below = rows[0], rows[1:]
    header = top[-len(below) :]
    by_name = {cells[0].casefold(): cells for cells in below}
    has_corner = len(top) > len(header)
    if (
        len(below) > 1
        and sorted(name.casefold() for name in header) == sorted(by_name)
        and not (has_corner and is_number(top[0]))
        and (not top[0] or all(len(cells) == len(header) + 1 for cells in below))
    ):
        ordered = [by_name[name.casefold()] for name in header]
        padded = [cells[1:] + [""] * (len(header) + 1 - len(cells)) for cells in ordered]
        return [cells[0] for cells in ordered], padded
    counting = top == [str(index) for index in range(len(top))] and len(top) > 2
    if len(top) == len(below) and top[0] and (counting or not any(map(is_number, top))):
        return top, below
    return None, rows


def _matrix(numbered: Sequence[Row], origin: str, demanded: bool) -> GraphBuilder | None:
    """The graph, if the rows are a square of numbers."""
    rows = [cells for _, cells in numbered]
    names, body = _named_square(rows)
    # An empty corner beside the names leaves no doubt.
    certain = demanded or (names is not None and not rows[0][0])
    if any(len(cells) != len(body) for cells in body):
        values = None
    else:
        known = {cell: _weight(cell) for cells in body for cell in cells}
        values = None if None in known.values() else [[known[c] for c in row] for row in body]
    if values is None:
        if certain:
            raise _no_matrix(numbered[len(rows) - len(body) :], body, origin)
        return None
    matrix = np.array(values, dtype=float)
    binary = np.isin(matrix, (0, 1)).all()
    symmetric = np.array_equal(matrix, matrix.T)
    hollow = not matrix.diagonal().any()
    if len(matrix) == 2 and names is not None and _names_ends(names):
        return from_matrix(matrix, names, origin) if certain else None
    plain = binary or (hollow and symmetric) or len(matrix) > EDGE_CELLS_MAX
    if certain or (plain and (len(matrix) > 2 or hollow)):
        return from_matrix(matrix, names, origin)
    if len(matrix) > 2 and (hollow or symmetric):
        raise InputError(
            f"{origin} could be an adjacency matrix or a list of weighted edges; "
            "set topology.layout to `matrix` or `edges`"
        )
    return None


def _no_matrix(rows: Sequence[Row], body: list[list[str]], origin: str) -> InputError:
    words = (cell for cells in body for cell in cells if _weight(cell) is None)
    if all(len(cells) == len(body) for cells in body) and (word := next(words, None)):
        line = next(line for line, cells in rows if word in cells)
        return InputError(
            f"{origin}, line {line}: {quoted(word)} is not a number; write 1 for an edge, "
            "and 0 for none"
        )
    return InputError(
        f"{origin} is not an adjacency matrix: its {counted(len(body), 'row')} "
        f"must each hold {counted(len(body), 'number')}"
    )


def _weight(cell: str) -> float | None:
    if is_empty(cell) or cell.lower() in ("true", "false"):
        return float(cell.lower() == "true")
    with_point = parse_number(cell, ".")
    return parse_number(cell, ",") if with_point is None else with_point


def from_matrix(matrix: Array, names: Sequence[str] | None, origin: str) -> GraphBuilder:
    """Every finite entry other than 0 is an edge: a table of distances has ∞ for none."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{origin}: an adjacency matrix must be square, not {matrix.shape}")
    linked = np.isfinite(matrix) & (matrix != 0)
    edges = np.triu(linked | linked.T)
    require_size(len(matrix), edges.sum(), origin)
    names = names or [str(index) for index in range(len(matrix))]
    builder = GraphBuilder(origin)
    for name in names:
        builder.declare(name)
    for one, other in np.argwhere(edges):
        builder.link(names[one], names[other])
    if not np.array_equal(linked, linked.T):
        builder.notes.append("ignored the edges' directions")
    if (matrix[linked] != 1).any():
        builder.notes.append("ignored the edges' weights")
    return builder


def _edges(rows: list[Row], origin: str, options: "Graph") -> GraphBuilder:
    builder = GraphBuilder(origin)
    if not rows:
        return builder
    # A spreadsheet's empty first columns.
    margin = min(next(index for index, cell in enumerate(cells) if cell) for _, cells in rows)
    rows = [(line, cells[margin:]) for line, cells in rows] if margin else rows
    columns = (0, 1)
    has_header = _has_header(rows) if options.header is None else options.header
    if has_header:
        (line, header), rows = rows[0], rows[1:]
        columns = _named_ends(header) or ((0, 1) if header[0] else (1, 2))
        rows = [row for row in rows if row[1] != header]
        builder.notes.append(f"took line {line} as a header")
        if rows and _is_units(rows[0][1], columns):
            builder.notes.append(f"ignored the units on line {rows.pop(0)[0]}")
        if options.layout is None and _named_ends(header) is None:
            _require_edge_list([(line, cells[columns[0] :]) for line, cells in rows], origin)
    elif options.layout is None:
        _require_edge_list(rows, origin)
    for line, cells in rows:
        if len(cells) == 1 and len(rows) == 1:
            builder.declare(cells[0])
        else:
            builder.link(*_ends(line, cells, columns, origin))
    if any(len(cells) > 2 for _, cells in rows):
        builder.notes.append("ignored the columns other than the two agents, such as weights")
    if twins := _twins([cells[index] for _, cells in rows for index in columns if cells[1:]]):
        builder.notes.append(f"took {quoted(twins[0])} and {quoted(twins[1])} as two agents")
    return builder


def _is_units(cells: list[str], columns: tuple[int, int]) -> bool:
    ends = [cells[index] for index in columns if index < len(cells)]
    return not any(ends) and not any(map(is_number, cells))


def _ends(line: int, cells: list[str], columns: tuple[int, int], origin: str) -> tuple[str, str]:
    if len(cells) <= max(columns) or not all(cells[index] for index in columns):
        raise InputError(
            f"{origin}, line {line}: an edge needs two agents, but the line holds "
            f"{quoted(' '.join(cells))}; complete it, or start it with #"
        )
    one, other = (_whole(cells[index]) for index in columns)
    return one, other


def _whole(name: str) -> str:
    """numpy.savetxt writes the node 3 as 3.000000000000000000e+00."""
    if re.fullmatch(r"\d\.\d+e\+\d\d|\d{1,15}\.0", name) and float(name).is_integer():
        return str(int(float(name)))
    return name


def _twins(names: Sequence[str]) -> tuple[str, str] | None:
    """Two names that differ only in case, in the width of letters, or by a stray last mark."""
    first: dict[str, str] = {}
    for name in dict.fromkeys(names):
        key = unicodedata.normalize("NFKC", name).casefold().rstrip(".,;:")
        if first.setdefault(key, name) != name:
            return first[key], name
    return None


def _letters(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())


def _named_ends(header: Sequence[str]) -> tuple[int, int] | None:
    found = [
        [index for index, cell in enumerate(header) if pattern.fullmatch(_letters(cell))]
        for pattern in (_SOURCE, _TARGET)
    ]
    return (found[0][0], found[1][0]) if all(found) else None


def _names_ends(header: Sequence[str]) -> bool:
    return _named_ends(header) is not None or all(_END.fullmatch(_letters(c)) for c in header[:2])


def _has_header(rows: Sequence[Row]) -> bool:
    first, rest = rows[0][1], [cells for _, cells in rows[1:] if cells != rows[0][1]]
    if not rest or len(first) < 2 or any(map(is_number, first)):
        return False
    if not set(first[:2]).isdisjoint(cell for cells in rest for cell in cells[:2]):
        return False  # They are agents: a header's words don't return below it.
    over_numbers = any(
        all(index < len(cells) and is_number(cells[index]) for cells in rest[:100])
        for index in range(len(first))
    )
    return over_numbers or _names_ends(first)


def _require_edge_list(rows: Sequence[Row], origin: str) -> None:
    """Refuse rows whose further cells may be agents, or parts of names, and not weights."""
    agents = {cell for _, cells in rows for cell in cells[:2]}
    ragged = len({len(cells) for _, cells in rows}) > 1
    broken_matrix = len(rows) > 2 and agents <= {"0", "1"}
    for line, cells in rows:
        extras = cells[2:]
        if extras and (
            broken_matrix
            or len(cells) > EDGE_CELLS_MAX
            or not (is_number(extras[0]) or is_empty(extras[0]))
            or (ragged and (extras[0] in agents or len(extras) > 1))
        ):
            raise InputError(
                f"{origin}, line {line}: these cells are neither two agents and a weight "
                "nor a row of a square matrix; put names with spaces in quotes, or set "
                "topology.layout to `edges` to read the first two cells of each line"
            )
