"""A file that is read in pieces, and split in bulk, is the table that it is row by row."""

import gzip
import os
import threading

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest

from protocol.summary import tidy
from proxmesh.data import tables
from proxmesh.data.numerals import parse_number
from proxmesh.data.tables import bulk, read_blocks, read_table
from proxmesh.files import pieces, progress, reading
from proxmesh.runfile.problem import Reading
from proxpda.errors import InputError
from tests.proxmesh.data.tables.generated import generated
from tests.proxmesh.data.tables.test_delimited import rows_of

ROWS = [f"p{row:03},{row / 8},{row % 3}" for row in range(1000)]
ENGINES = "arrow", "numpy", "python"


def in_small_pieces(patch, engine):
    """Returns a list that gains the rows of each piece that the engine splits."""
    patch.setattr(reading, "BLOCK_BYTES", 256)
    patch.setattr(pieces, "PIECE_CHARS", 700)
    patch.setattr(pieces, "_PIECE_LINES", 1)
    patch.setattr(bulk, "ARROW_ROWS_MIN", 1)
    patch.setattr(bulk, "has_arrow", lambda: engine == "arrow")
    patch.setattr(tables, "BLOCK_CELLS", 300)
    if engine == "python":
        patch.setattr(bulk, "_by_numpy", lambda *_: None)
    split, counts = getattr(bulk, f"_by_{engine}"), []

    def counting(piece, count, *more):
        parts = split(piece, count, *more)
        counts.append(count if parts else 0)
        return parts

    patch.setattr(bulk, f"_by_{engine}", counting)
    return counts


@pytest.fixture(params=ENGINES)
def split_rows(request, monkeypatch):
    return in_small_pieces(monkeypatch, request.param)


@pytest.fixture
def write(tmp_path):
    def write(rows, header="id,x,y", encoding="utf-8"):
        (tmp_path / "table").write_text("\n".join([header, *rows, ""]), encoding)
        return tmp_path / "table"

    return write


def outcome(path, options, caplog):
    caplog.clear()
    try:
        table = read_table(path, Reading(**options))
    except InputError as error:
        return str(error)
    notes = set(caplog.messages)
    return table.names, rows_of(table), table.lines.tolist(), table.taken_as_missing, notes


@pytest.mark.parametrize(
    "seeds", [range(40), pytest.param(range(40, 400), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_generated_files_read_alike_in_every_way(seeds, tmp_path, caplog):
    path, in_bulk, refused = tmp_path / "table", dict.fromkeys(ENGINES, 0), 0
    for seed in seeds:
        content, options = generated(seed)
        path.write_bytes(content)
        expected = outcome(path, options, caplog)
        refused += isinstance(expected, str)
        for engine in in_bulk:
            with pytest.MonkeyPatch.context() as patch:
                counts = in_small_pieces(patch, engine)
                assert outcome(path, options, caplog) == expected, (seed, engine)
            in_bulk[engine] += sum(counts)
    assert min(in_bulk["arrow"], in_bulk["python"]) > 100 * len(seeds), in_bulk
    assert in_bulk["numpy"] > 30 * len(seeds), in_bulk
    assert 0 < refused < len(seeds) / 2


def test_numbers_have_the_bits_that_float_gives(split_rows, write):
    numbers = np.random.default_rng(0).integers(0, 0x7FE0 << 48, 1000).view(float).tolist()
    cells = [(repr, "{:.25e}".format)[row % 2](number) for row, number in enumerate(numbers)]
    table = read_table(write([f"a,{cell},1" for cell in cells]), Reading())
    assert table.column(1).tolist() == numbers
    assert sum(split_rows) > 600


def test_numpy_takes_no_cell_for_more_than_python_does():
    cells = (
        *("0x10", "1e5", "１２", "1d5", "+1", "1.", ".5", "-inf", "Infinity", "nan", "-nan", "1_0"),
        *(" 1", "1 ", "1\xa0", "\x1c1", "True", "1e999", "-0", "1j", '"1"2', '1"2', '"a""b"', "#1"),
    )
    dialect, taken = bulk.Dialect(",", 2, {0}, ".", None), 0
    for piece in (f"{row}\n" for cell in cells for row in (f"{cell},a", f"1,{cell}")):
        if parts := bulk._by_numpy(piece, 1, ",", dialect):
            numbers, text = bulk._by_python(piece, 1, ",", dialect)
            number = parse_number(tidy(numbers), ".") if isinstance(numbers, str) else numbers[0][0]
            assert (parts[0].values[0], parts[1]) == (number, text), piece
            taken += 1
    assert taken > len(cells)


@pytest.mark.parametrize(
    ("row", "cause"), [("p,1", "2 cells"), ("p,1,2,3", "4 cells"), ('"p,1,2', "a quoted cell")]
)
def test_an_error_far_down_names_its_line(split_rows, write, row, cause):
    with pytest.raises(InputError, match=f"line 902: {cause}"):
        read_table(write([*ROWS[:900], row, *ROWS[900:]]), Reading())
    assert sum(split_rows) > 400


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_blocks_add_up_to_the_table(split_rows, write, encoding):
    path = write([*ROWS, "Größe,NA,1", "Total,1,2"], encoding=encoding)
    blocks = list(read_blocks(path, Reading(), ["ID", "y"]))
    whole = read_table(path, Reading())
    assert len(blocks) > 4
    assert [row for block in blocks for row in rows_of(block)] == rows_of(whole)
    assert np.concatenate([block.lines for block in blocks]).tolist() == list(range(2, 1003))
    assert (blocks[-1].texts["id"][-1], blocks[1].texts["y"][0] in "012") == ("Größe", True)


def test_blocks_keep_the_place_of_an_empty_row(split_rows, write):
    rows = [",,", *ROWS[:700], ",,", "", *ROWS[700:], "last,,", ",,", "Source: us,,", ",,"]
    lines = np.concatenate([block.lines for block in read_blocks(write(rows), Reading())])
    assert lines.tolist() == [*range(2, 704), *range(705, 1006)]


def test_columns_that_are_not_used_raise_no_doubt(write):
    path = write(['"1,234",a,1', '"2,345",A,2'])
    (block,) = read_blocks(path, Reading(), used=["Y"])
    expected = [[None, None, 1], [None, None, 2]]
    assert rows_of(block) == rows_of(read_table(path, Reading(drop=["id", "x"]))) == expected


def test_a_block_comes_before_the_rest_is_read(split_rows, write):
    blocks = read_blocks(write([*ROWS, "cut,1", *ROWS]), Reading())
    assert next(blocks).rows < 500
    with pytest.raises(InputError, match="line 1002"):
        list(blocks)


def test_later_blocks_keep_the_decimal_mark(split_rows, write):
    path = write(["0,5;1"] * 400 + ["1.234;2"] * 1000, header="x;y")
    assert set(list(read_blocks(path, Reading()))[-1].column(0)) == {1234}


def test_a_decimal_mark_that_shows_late_is_never_guessed(split_rows, write):
    path = write(["1.234\t1"] * 900 + ["0,5\t2"], header="x\ty")
    assert read_table(path, Reading()).column(0)[[0, 800, -1]].tolist() == [1234, 1234, 0.5]
    with pytest.raises(InputError, match=r"problem\.decimal"):
        list(read_blocks(path, Reading()))


def test_packed_files_and_pipes(split_rows, write, tmp_path):
    path = write(ROWS)
    (tmp_path / "packed").write_bytes(gzip.compress(path.read_bytes()))
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[path.read_bytes()]).start()
    for name in ("pipe", "packed"):
        assert rows_of(read_table(tmp_path / name, Reading())) == rows_of(
            read_table(path, Reading())
        )


def test_parquet_comes_in_blocks(monkeypatch, tmp_path):
    monkeypatch.setattr(tables, "BLOCK_CELLS", 300)
    ids = list(range(2**60, 2**60 + 500))
    columns = {"id": ids, "x": [None, 0.5] * 250, "k": ["a", "NA"] * 250}
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "table")
    blocks = list(read_blocks(tmp_path / "table", Reading(), ["id"]))
    assert [block.lines[0] for block in blocks] == [1, 101, 201, 301, 401]
    assert [int(cell) for block in blocks for cell in block.texts["id"]] == ids
    assert [row[1:] for row in rows_of(blocks[-1])] == [[None, "a"], [0.5, "NA"]] * 50


@pytest.mark.parametrize("wanted", [True, False])
def test_a_large_file_shows_a_bar(monkeypatch, write, capsys, wanted):
    monkeypatch.setattr(progress, "_SHOWN_BYTES_MIN", 1000)
    monkeypatch.setattr(progress, "_wants_bar", wanted)
    read_table(write(ROWS), Reading())
    assert ("reading table:" in capsys.readouterr().err) == wanted
