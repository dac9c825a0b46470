"""Parquet files and Excel workbooks."""

import sys

import numpy as np
import pytest

from proxpda.errors import InputError
from tests.proxmesh.data.tables.files import read


def test_parquet(path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = {"x": [1.234, None], "n": [1, 2], "kind": ["a", None], "__index_level_0__": [7, 9]}
    parquet.write_table(arrow.table(columns), path)
    table = read(path)
    assert (table.names, table.words) == (("x", "n", "kind"), {2: ("a",)})
    np.testing.assert_array_equal(table.cells, [[1.234, 1, 0], [np.nan, 2, np.nan]])


def test_workbook(path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("data")
    for row in (["Survey"], [], [None, "x", "y"], [None, 1.234, "2"], [None, 3, None]):
        sheet.append(row)
    book.save(path)
    table = read(path)
    assert table.names == ("x", "y")
    np.testing.assert_array_equal(table.cells, [[1.234, 2], [3, np.nan]])

    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match=r"'data', 'data Copy'.*problem\.sheet"):
        read(path)
    assert read(path, sheet="data").rows == 2


def test_a_missing_extra_is_named(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"proxmesh\[parquet\]"):
        read(path, b"PAR1....PAR1")
