"""Every way of writing one small table reads as that table, or is refused with its cause."""

import bz2
import codecs
import gzip
import lzma

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from proxmesh.data.tables import read_table
from proxmesh.runfile.problem import Reading
from proxpda.errors import InputError

CLEAN = "größe,mass,class\n1.5,1200,a\n-2.25,3,b\n0.125,40,a\n4,5,b\n"
BODY = CLEAN.partition("\n")[2]
NAMES = ("größe", "mass", "class")
ROWS = [[1.5, 1200, "a"], [-2.25, 3, "b"], [0.125, 40, "a"], [4, 5, "b"]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, Reading(**options))

    return read


def rows_of(table):
    def plain(column, value):
        if np.isnan(value):
            return None
        return table.words[column][int(value)] if column in table.words else value

    return [[plain(*cell) for cell in enumerate(row)] for row in table.cells.tolist()]


def each_line(text, form):
    return "".join(form.format(line, index) + "\n" for index, line in enumerate(text.splitlines()))


SAME_TABLE = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "stray tabs": CLEAN.replace(",", "\t").replace("\t3", "\t\t3"),
    "spaces": each_line(CLEAN.replace(",", "   "), "  {} "),
    "pipes": CLEAN.replace(",", " | "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": each_line(EUROPEAN.replace(";", '","'), '"{}"'),
    "points that group": EUROPEAN.replace("1200", "1.200"),
    "commas that group": CLEAN.replace("1200", '"1,200"'),
    "spaces that group": EUROPEAN.replace("1200", "1\u202f200"),
    "typographic minus": CLEAN.replace("-", "−"),
    "quoted": each_line(CLEAN.replace(",", '","'), '"{}"'),
    "excel's sep line": "sep=;\n" + EUROPEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "blank lines": "\n" + CLEAN.replace("\n", "\n \n,,\n"),
    "trailing separators": each_line(CLEAN, "{},"),
    "trailing separator in the header": CLEAN.replace("class", "class,"),
    "trailing separators in the rows": "größe,mass,class\n" + each_line(BODY, "{},"),
    "margin": each_line(CLEAN, ",{}"),
    "title": "Survey of 2024\n\n" + CLEAN,
    "title with commas": "Survey, spring, north\n\n" + CLEAN,
    "padded title": "Survey,,\n,,\n" + CLEAN,
    "title of as many words": "My own survey\n" + CLEAN.replace(",", " "),
    "units": CLEAN.replace("class\n", "class\nm,kg,\n"),
    "comments": "# made by hand, twice\n" + CLEAN.replace("b\n", "b\n# checked\n"),
    "header as a comment": "# " + CLEAN,
    "repeated header": CLEAN.replace("0.125", "größe,mass,class\n0.125"),
    "footer": CLEAN + "\nSource: our own\n",
    "totals": CLEAN + "Total,1248,\n",
    "pandas index": ",größe,mass,class\n" + each_line(BODY, "{1},{0}"),
    "r row names": "größe mass class\n" + each_line(BODY.replace(",", " "), '"r{1}" {0}'),
    "mixed case": CLEAN.replace("40,a", "40, A "),
    "dashes for units": CLEAN.replace("class\n", "class\n-,-,\n"),
    "full-width digits": CLEAN.replace("-2.25", "－２．２５"),
    "a stray byte in utf-8": b"# caf\xe9\n" + CLEAN.encode(),
    "utf-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_an_ordinary_file_reads_as_the_clean_one(read, form):
    table = read(SAME_TABLE[form])
    assert table.names == NAMES
    assert rows_of(table) == ROWS


@pytest.mark.parametrize("above", ["", "Survey\n", "Survey,,\n", "# a comment\n"])
def test_columns_without_a_header_are_numbered(read, above):
    table = read(above + BODY)
    assert table.names == ("0", "1", "2")
    assert rows_of(table) == ROWS


@pytest.mark.parametrize("empty", ["", "?", "NA", "n/a", "NaN", "null", " - ", "#N/A"])
@pytest.mark.parametrize("header", ["", "x,y,z\n"])
def test_empty_cells_never_hide_a_row(read, empty, header):
    table = read(f"{header}{empty},{empty},1\n1,2,{empty}\n3,5,7\n4,6,8\n")
    assert rows_of(table) == [[None, None, 1], [1, 2, None], [3, 5, 7], [4, 6, 8]]


def test_a_dash_among_words_is_a_word(read):
    assert rows_of(read("x,sign\n1,+\n2,-\n")) == [[1, "+"], [2, "-"]]


def test_a_row_that_starts_with_a_hash_is_kept(read):
    assert rows_of(read("ticket,x\n#17,1\n#18,2\n")) == [["#17", 1], ["#18", 2]]
    assert rows_of(read("#DIV/0!,1\n3,2\n5,4\n"))[0] == ["#DIV/0!", 1]


def test_an_empty_column_keeps_its_position_where_there_are_no_names(read):
    assert rows_of(read("1,,2\n3,,4\n")) == [[1, None, 2], [3, None, 4]]


@pytest.mark.parametrize(
    "body",
    [
        "1,0,2024-01-01 10:30\n2,1,2024-01-01 11:30\n",
        "low,more,a\nlow,2,b\nhigh,more,b\nlow,4,a\nhigh,2,a\n",
        "red,s,e\n#blue,t,p\nred,1,e\nred,t,e\nblue,s,p\n",
    ],
    ids=["times", "words among numbers", "only words"],
)
@pytest.mark.parametrize("header", ["", "u,v,w\n", "# of cars,% fat,w\n"])
def test_text_columns_cost_no_row(read, header, body):
    table = read(header + body)
    assert table.names == tuple((header.strip() or "0,1,2").split(","))
    assert table.rows == body.count("\n")


@pytest.mark.parametrize("delimiter", ["\t", " ", ";"])
def test_one_decimal_comma_a_row_is_no_delimiter(read, delimiter):
    table = read("red 1,5 a\nblue 2,25 b\nred 3,5 b\n".replace(" ", delimiter))
    assert table.cells[:, 1].tolist() == [1.5, 2.25, 3.5]


def test_one_row_below_a_long_preamble(read):
    table = read("Survey,,\nSpring,,\nNorth,,\nDraft,,\nx,y,z\n1,2,3\n")
    assert (table.names, rows_of(table)) == (("x", "y", "z"), [[1, 2, 3]])


def test_a_bad_first_row_is_not_taken_for_units(read):
    assert rows_of(read(CLEAN.replace("1.5,1200", "foo,bar")))[0] == ["foo", "bar", "a"]


def test_underscores_make_no_number(read):
    assert rows_of(read("month,x\n2020_01,1\n2020_02,2\n"))[0] == ["2020_01", 1]


def test_a_quoted_cell_may_hold_a_line_break(read):
    table = read('x,note,y\n1,"two\nlines",2\n3,one,4\n')
    assert rows_of(table) == [[1, "two lines", 2], [3, "one", 4]]
    assert table.lines.tolist() == [2, 4]


@pytest.mark.parametrize("header", ["0,1,2", "2019,2020,2021", "0,1,y"])
def test_a_header_may_count(read, header):
    table = read(header + "\n0.5,1.5,2.5\n3.5,4.5,5.5\n")
    assert table.names == tuple(header.split(","))
    assert table.rows == 2


def test_a_cyrillic_code_page_is_found_and_reported(read, caplog):
    header = "температура воздуха,давление,скорость ветра"
    assert read(f"{header}\n{BODY}".encode("cp1251")).names == tuple(header.split(","))
    assert "cp1251" in caplog.text


def test_options_settle_what_a_file_leaves_open(read):
    assert rows_of(read("x;y\n1,234;1\n2,500;2\n", decimal=","))[0] == [1.234, 1]
    assert rows_of(read("x;y\n1,234;1\n2,500;2\n", decimal="."))[0] == [1234, 1]
    assert read("0,1,2,3\n4,5,6,7\n", header=False).rows == 2
    assert read("400.5,410.5\n1,2\n3,4\n", header=True).names == ("400.5", "410.5")
    assert read("x,2020\n1,2\n3,4\n", header=True).names == ("x", "2020")
    assert read("1,2,3\n" + CLEAN, skip=1).lines.tolist() == [3, 4, 5, 6]
    assert rows_of(read(CLEAN.replace(",", "~"), delimiter="~")) == ROWS
    assert read(CLEAN.encode("mac_roman"), encoding="mac_roman").names == NAMES


def test_what_is_ignored_is_reported(read, caplog):
    table = read("Survey\nx,x,y\n1,2,a\n3,4,A\nTotal,6,\n")
    assert table.names == ("x", "x (1)", "y")
    for words in ("'Survey'", "'Total 6'", "repeated column", "another case"):
        assert words in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x,y\n", "no rows"),
        (CLEAN.replace("3,b", "3"), "line 3: 2 cells, but the table has 3 columns"),
        (CLEAN.replace("1.5,1200,a", "1.5"), "line 2: 1 cell"),
        (CLEAN + "7,8", "line 6: 2 cells"),
        (CLEAN.replace("0.125", "0,125"), "line 4: 4 cells.*quotes"),
        (CLEAN.replace("3,b", '3,"b'), "line 3: .*quote"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "line 1: .*header of 2 names"),
        ("x;y\n1;2\n1,234;1\n", "line 3, column 'x': '1,234'.*problem.decimal"),
        ("x;y\n1.234;1\n2.500;2\n", "line 2, column 'x'.*problem.decimal"),
        ("0,1,2,3\n4,5,6,7\n", "line 1.*problem.header"),
        (b"\x00\x01\xff\xfe" * 9 + b"\0\0", "not text"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        ('[{"x": 1}]', "is JSON"),
        ("<!DOCTYPE html><p>404", "web page"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=f"table.*{message}"):
        read(content)


def test_a_long_table_keeps_every_bit_and_line(read):
    numbers = np.random.default_rng(0).standard_normal((3000, 3))
    table = read("x,y,z\n" + "".join(",".join(map(repr, row)) + "\n" for row in numbers.tolist()))
    np.testing.assert_array_equal(table.cells, numbers)
    assert table.lines.tolist() == list(range(2, 3002))


@settings(max_examples=100)
@given(st.text('01.,;\t "#:ae-?\n', max_size=40))
def test_any_text_is_read_or_refused_for_a_stated_cause(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "arbitrary"
    path.write_text(text)
    try:
        table = read_table(path, Reading())
    except InputError as error:
        message = str(error)
    else:
        message = ""
        assert table.cells.shape == (table.rows, len(table.names))
    assert "not a readable" not in message, "a parser's own error got through"
