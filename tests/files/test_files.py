import csv
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jaxunimodal as ju
from jaxunimodal.files import layout as limits
from jaxunimodal.files.columns import read_columns

pytestmark = pytest.mark.filterwarnings("ignore:Line .* was taken as the header")


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    cents=st.lists(st.none() | st.integers(-(10**9), 10**9), min_size=3, max_size=12),
    sep=st.sampled_from([",", ";", "\t", "|", " "]),
    marks=st.sampled_from(
        [(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (".", "'")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Survey of 2024"], ["Survey; north, south", "", "# by post"]]),
    missing=st.sampled_from(["NA", "n/a", "NULL", "-", "#N/A", "NaN", ".", "?"]),
    name=st.sampled_from(["Größe", " GRÖSSE ", "größe"]),
    has_header=st.booleans(),
    alone=st.booleans(),
    gaps=st.booleans(),
)
def test_any_form_of_a_table_reads_the_same(
    read, cents, sep, marks, encoding, newline, title, missing, name, has_header, alone, gaps
):
    values = np.array([-123456, *(np.nan if c is None else c for c in cents), 7]) / 100
    style = str.maketrans({".": marks[0], ",": marks[1]})
    cells = [missing if np.isnan(v) else f"{v:,.2f}".translate(style) for v in values]
    rows = [[cell] if alone else [f"r{i}", cell, "x"] for i, cell in enumerate(cells)]
    if has_header:
        rows.insert(0, [name] if alone else ["id", name, "note"])
    if gaps:
        rows.insert(2, [])
    file = io.StringIO()
    csv.writer(file, delimiter=sep, lineterminator=newline).writerows(rows)
    text = "".join(line + newline for line in title * has_header) + file.getvalue() + newline * gaps
    # With nothing else to go on, 1,5 could be two numbers.
    flags = {"decimal": ","} if alone and not has_header and marks[0] == "," else {}
    for wanted in ([], ["Größe" if has_header else "1" if alone else "2"]):
        np.testing.assert_array_equal(
            read(text.encode(encoding), *wanted, **flags).iloc[:, 0], values
        )


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x\n1,5\n2,25\n3\n", [1.5, 2.25, 3]),
        ("x\n1,500\n2,500\n0,125\n", [1.5, 2.5, 0.125]),
        ("x\n1.500\n2.500\n", [1.5, 2.5]),
        ("x\n1 500\n2 250\n", [1500, 2250]),
        ("sep=;\nx;y\n1,234;0,5\n", [1.234]),
        ('x\n"$1,200.50"\n($3.00)\n', [1200.5, -3]),
        ("x\n12 %\n\u22123e1%\n", [12, -30]),
        ('x\n"12,34,567"\n', [1234567]),
        ("x\n\uff17\uff0e\uff14\n3.5-\n", [7.4, -3.5]),
        ("```csv\nx\n1\n```\n", [1]),
        (",x\n0,5\n1,7\n", [5, 7]),
        ("x,y,\n1,a,\n2,b,\n", [1, 2]),
        ("Year,2020\n\nx,y\n1,2\n3,4\n", [1, 3]),
        ("# x y\n1 2\n# a note\n3 4\n", [1, 3]),
        ('"x" "y"\n"1" 5 6\n"2" 7 8\n', [5, 7]),
        ("| x | y |\n|---|---|\n| 1 | 2 |\n| 3 | 4 |\n", [1, 3]),
        (
            "town       x   y\nNew York   1   2\nOslo           4\nRome       5   6\n",
            [1, np.nan, 5],
        ),
        ('y,x\n"two\nlines",1\nb,2\n', [1, 2]),
    ],
)
def test_particular_forms(read, content, expected):
    np.testing.assert_array_equal(read(content, "x").iloc[:, 0], expected)


@pytest.mark.parametrize(
    ("content", "message", "flags", "expected"),
    [
        (
            'x\n"1,234"\n987\n',
            r"Line 2.*1234 with --decimal \. and 1.234",
            {"decimal": "."},
            [1234, 987],
        ),
        ("x;y\n1.234;a\n", "--decimal", {"decimal": ","}, [1234]),
        ("1,5\n2,5\n", "--sep none", {"sep": "none"}, [1.5, 2.5]),
        (
            "x\n1\n\nlots\n2\n",
            "Line 4 .* 'lots' in column 'x'",
            {"missing": ("LOTS",)},
            [1, np.nan, 2],
        ),
        ("y,x\na,1\nb,2\nTotal,3\n", "Line 4.*--footer 1", {"footer": 1}, [1, 2]),
        ("x\n1\n2\nSource: us\n", "--footer", {"footer": 1}, [1, 2]),
        (workbook([["x"], [1]], [["x"], [2]]), "--sheet", {"sheet": "Sheet2"}, [2]),
    ],
    ids=range(7),
)
def test_a_doubt_names_the_flag_that_settles_it(read, content, message, flags, expected):
    with pytest.raises(ju.InputError, match=message):
        read(content)
    np.testing.assert_array_equal(read(content, **flags).iloc[:, 0], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x\noops\n1\n2\n", "Line 2 .* 'oops'"),
        ("x,y\n1.5,2\n1_0,3\n", "Line 3 .* '1_0'"),
        ("x;y\n1.5;a\n2.5;a\n3,5;a\n", "Line 4 .* decimal mark"),
        ("x\n5%\n6%\n0.07\n", "Line 4 .* unit"),
        ("x,y\n1,2\n3,4\n1,234,5\n", "Line 4 .* 3 cells"),
        ('x,y\n1,a\n2,"b\n3,c\n', "line 3 is not closed"),
        ("x,x\n1,2\n", "several columns named 'x'"),
        (workbook([["x"], [1], ["#DIV/0!"], [3]]), "Line 3 .* '#DIV/0!'"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"PAR1 and no more", "damaged"),
        (bytes(range(256)) * 9, "not a text table"),
    ],
    ids=range(11),
)
def test_faults_are_reported_with_their_place(read, content, message):
    with pytest.raises(ju.InputError, match=message):
        read(content, "x")


@pytest.mark.parametrize(
    ("name", "encoding"), [("Температура", "cp1251"), ("最高気温の平均", "cp932")]
)
def test_names_in_legacy_encodings(read, name, encoding):
    assert read(f"{name}\n1\n2\n".encode(encoding), name, encoding=encoding)[name].tolist() == [
        1,
        2,
    ]
    assert read(f"{name}\n1\n2\n".encode(encoding)).iloc[:, 0].tolist() == [1, 2]


@pytest.mark.parametrize(
    "content", ["x\n#DIV/0!\n1\n2\n", "x\nabout 1.5\n1\n2\n", "y,x\na,lots\nb,1\nc,2\n"]
)
def test_a_stray_word_in_the_first_row_is_not_taken_for_the_header(read, content):
    with pytest.raises(ju.InputError, match=r"Line 2 .* column 'x'"):
        read(content)


def test_a_workbook_with_a_title_and_numbers_as_text(read):
    rows = [
        ["Survey"],
        [],
        [None, "id", " X "],
        [None, "a", 1.5],
        [],
        [None, "b", "2,5"],
        [None, "c", "n/a"],
    ]
    found = read(workbook(rows))
    np.testing.assert_array_equal(found["X"], [1.5, 2.5, np.nan])
    assert list(found.index) == [4, 6, 7]


def test_parquet_and_standard_input(read, monkeypatch):
    frame = pd.DataFrame({"id": ["a", "b"], "X": [1.5, None]}, index=[7, 3])
    np.testing.assert_array_equal(read(frame.to_parquet())["X"], frame.X)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"1\n2\n")))
    assert read_columns(Path("-"))["1"].tolist() == [1, 2]


def test_files_past_a_limit_are_refused(read, monkeypatch, tmp_path):
    with (tmp_path / "sparse").open("wb") as file:
        file.truncate(limits.MOST_BYTES + 1)
    with pytest.raises(ju.InputError, match=r"limit of .* bytes"):
        read_columns(tmp_path / "sparse")
    with pytest.raises(ju.InputError, match="16,384 columns"):
        read("1.5," * 20_000)
    monkeypatch.setattr(limits, "MOST_ROWS", 10)
    with pytest.raises(ju.InputError, match="10 rows"):
        read("1\n" * 11)


def test_workbooks_that_swell_are_refused(read):
    packed = io.BytesIO(workbook([["x"], [1]]))
    with zipfile.ZipFile(packed, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(50_000_000))
    with pytest.raises(ju.InputError, match="unpacks to"):
        read(packed.getvalue())

    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(file)
    with pytest.raises(ju.InputError, match="spans 1,048,576 rows"):
        read(file.getvalue())
