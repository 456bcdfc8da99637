"""Limits, ranges and durations in files, and the rows and labels around them."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy import inf, nan

from jaxunimodal.cli import clusters
from jaxunimodal.data.frames import is_duration, to_ends
from jaxunimodal.errors import InputError
from jaxunimodal.files.layout import Layout


def assert_ends(column, expected):
    pairs = [end if isinstance(end, tuple) else (end, end) for end in expected]
    np.testing.assert_array_equal(np.column_stack(to_ends(column, "It")), pairs)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x\n<0.5\n1.4\nNA\n2\n", [(-inf, 0.5), 1.4, nan, 2]),
        ("x\n< 0.5\n< 0.5\n1.4\n", [(-inf, 0.5), (-inf, 0.5), 1.4]),
        ("x\n<0,5\n1,4\n>2,5\n", [(-inf, 0.5), 1.4, (2.5, inf)]),
        ("x\n0,5-1,5\n1,5-2,5\n", [(0.5, 1.5), (1.5, 2.5)]),
        ("x\n10 to 20\n20 to 30\n", [(10, 20), (20, 30)]),
        ("x\n10 - 20\n20 - 30\n", [(10, 20), (20, 30)]),
        ("y;x\nTeam 1 a;$10 to $20\nTeam 2 a;$20+\n", [(10, 20), (20, inf)]),
        ("y         x\nNew York  <1\nOslo      <1\nRome      2\n", [(-inf, 1), (-inf, 1), 2]),
        ("y x\na 10%-20%\nb 25%\n", [(10, 20), 25]),
        (",x\n\na,<1\nb,2\nc,3\n", [(-inf, 1), 2, 3]),
        (",x\n0,1-2\n1,2-3\n", [(1, 2), (2, 3)]),
        ("y,x\na,<1\nb,<1\nc,<1\nd,2\n", [(-inf, 1)] * 3 + [2]),
        ('y,x\na,"(0, 1]"\nb,"(1, 2]"\n', [(0, 1), (1, 2)]),
    ],
)
@pytest.mark.parametrize("wanted", [[], ["x"]])
def test_limits_and_ranges(read, content, expected, wanted):
    column = read(content, *wanted)["x"]
    assert_ends(column, expected)
    assert column.dtype == object
    assert {type(cell) for cell in column} <= {float, pd.Interval}


@pytest.mark.parametrize("sep", [",", ";", "\t", " "])
@pytest.mark.parametrize("header", ["distance,count\n", ""])
def test_a_frequency_table(read, sep, header):
    content = f"{header}0-10,7\n10-20,41\n20-30,5\n30-40,2\n40-50,1\n50+,3\n".replace(",", sep)
    for wanted in ([], ["1"]):
        found = read(content, *wanted, beside=["2"])
        assert_ends(found.iloc[:, 0], [*((i, i + 10) for i in range(0, 50, 10)), (50, inf)])
        assert found.iloc[:, 1].tolist() == [7, 41, 5, 2, 1, 3]


@pytest.mark.parametrize(
    "content",
    [
        "age,x\n<1,5\n1-4,7\n",
        "age,x\n0,5\n1-4,7\n",
        "at,x\n12:00:00,5\n12:00:01,7\n",
        "at,x\n12:00,5\n12:01,7\n",
        "at,x\n2020-01-05 12:00:00,5\n2020-01-05 12:00:01,7\n",
        "2019-2020\n\nage x\n10-19 5,0\n20-29 7,0\n",
        "2019-2020\nage,x\n10-19,5\n20-29,7\n",
        "Start,12:30:00\n\nname,x\na,5\nb,7\n",
    ],
)
def test_plain_numbers_come_before_what_may_label_them(read, content):
    assert read(content).to_dict("list") == {"x": [5, 7]}


def test_a_mostly_censored_column_is_not_passed_over(read):
    for limit in ("<1", "ND"):
        with pytest.raises(InputError, match="2 numeric columns"):
            read(f"id,x\n1,{limit}\n2,{limit}\n3,5\n")


@pytest.mark.parametrize("content", ["# depth\n10-20\n5\n7\n", "# a, b\nsite,10-20\na,5\nb,7\n"])
def test_a_comment_over_a_range_could_be_the_header_or_not(read, content):
    with pytest.warns(UserWarning, match="Line 1 .* taken as the header.* set --header"):
        assert_ends(read(content).iloc[:, 0], [(10, 20), 5, 7])
    assert read(content, header=2).to_dict("list") == {"10-20": [5, 7]}
    assert read(content, "10-20").to_dict("list") == {"10-20": [5, 7]}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("content", ["# x\n1\n5\n7\n", "# x\n<1\n5\n<1\n", "x\n<1\n5\n7\n"])
def test_a_header_in_no_doubt_gives_no_warning(read, content):
    assert len(read(content)["x"]) == 3


def test_a_range_can_be_a_name(read):
    with pytest.warns(UserWarning, match="Line 1 .* taken as the header"):
        assert read("site,10-20\na,5\nb,7\n").to_dict("list") == {"10-20": [5, 7]}


@pytest.mark.parametrize(
    "content",
    [
        "x\n1:23:45\nNA\n0:00:01.5\n",
        "x\n0 days 01:23:45\nNA\n0 days 00:00:01.500000\n",
        "y;x\nTeam 1 a;1:23:45\nTeam 2 a;\nTeam 3 a;0:00:01,5\n",
    ],
)
def test_durations(read, content):
    column = read(content)["x"]
    assert column.dtype.kind == "m"
    assert_ends(column, [5025, nan, 1.5])


def test_censored_durations_and_a_unit_that_settles_a_clock(read):
    column = read("x\n1:00:00\nNA\n>2:00:00\n<0:00:01\n")["x"]
    assert_ends(column, [3600, nan, (7200, inf), (-inf, 1)])
    assert is_duration(column)
    with pytest.warns(UserWarning, match="units"):
        assert_ends(read("y,x\n,hh:mm\na,7:30\nb,8:00\n")["x"], [27_000, 28_800])


@pytest.mark.parametrize("cell", ["<LOD", "ND", "BDL", "20-10", "<0.5 mg", "0.5U", "2020-01"])
def test_a_cell_with_some_value_is_not_called_missing(read, cell):
    with pytest.raises(InputError, match=f"Line 2 .* '{cell}'") as caught:
        read(f"y,x\n,{cell}\na,1\nb,2\n", "x")
    assert "missing" not in str(caught.value)


@pytest.mark.parametrize(
    "content",
    [
        "y,x\n# 1,5\n# checked, twice\nno. 2,7\n",
        "y,x\n# 1,5\n# 2,7\n",
        "# 1,5\n# 2,7\n",
        "y,x\n# 100,5\nno. 200,7\n",
        'y,x\n"# of beds",5\ndoors,7\n',
        'y x\n"# of beds" 5\n# seen in May of 2020\ndoors 7\n',
        'y,x\n"# a note, quoted for its comma",\na,5\nb,7\n',
    ],
)
def test_a_label_may_start_with_a_number_sign(read, content):
    assert read(content).iloc[:, 0].tolist() == [5, 7]


@pytest.mark.parametrize(
    "content",
    [
        "x\n5\n# 6\n7\n",
        "y,x\n1,5\n# 2,6\n3,7\n",
        "y,x\nann,5\n# bob,6\ncy,7\n",
        "y x\na 5\n# b 6\nc 7\n",
        "y         x\nNew York  5\n# Oslo    6\nRome      7\n",
    ],
)
def test_rows_that_are_commented_out_are_counted(read, content):
    with pytest.warns(UserWarning, match="Skipped 1 line .* line 3"):
        assert read(content, "x")["x"].tolist() == [5, 7]


def test_a_name_may_start_with_a_number_sign(read):
    assert list(read('"# of beds",y\n5,a\n7,b\n')) == ["# of beds"]
    for written in ('"# of beds"', "# of beds"):
        for name in ("# of beds", "of beds"):
            assert read(f"{written},y\n5,a\n7,b\n", name).iloc[:, 0].tolist() == [5, 7]


@pytest.mark.parametrize(
    "content",
    [
        "y,x\n,kg\n1,5\n2,7\n",
        "y,x\n,widgets\na,5\nb,7\n",
        "y,x\nname,mg/L\na,5\nb,7\n",
        "y,x\nserial,widgets\n1,5\n2,7\n",
        "x\n[m/s]\n5\n7\n",
        "y  x\n   kg\n1  5\n2  7\n",
    ],
)
def test_a_row_of_units_is_skipped_with_a_note(read, content):
    with pytest.warns(UserWarning, match="Line 2 .* units"):
        assert read(content, "x")["x"].to_dict() == {3: 5, 4: 7}


def test_labels_that_look_the_same_are_one_group(read):
    sites = ["Côte a", "Côte\u00a0a", "Côte \u2009a\u200b", "Co\u0302te a", "NA", " "]
    frame = pd.DataFrame({"site": sites, "x": np.arange(6) + 0.5})
    files = frame.to_csv(index=False), frame.to_parquet()
    for content in (*files, frame.astype({"site": "category"}).to_parquet()):
        labels = read(content, label="site")["site"]
        assert labels.value_counts().to_dict() == {"Côte a": 4, "NA": 1}


def test_a_parquet_index_is_read_only_by_name(read):
    content = pd.DataFrame({"x": [1.5, 2.5]}, pd.Index([7, 3], name="id")).to_parquet()
    assert list(read(content)) == ["x"]
    assert read(content, label="id").to_dict("list") == {"x": [1.5, 2.5], "id": [7, 3]}


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["<1", None, "2,5"], [(-inf, 1), nan, 2.5]),
        (pd.to_timedelta([1, None, 2], "min"), [60, nan, 120]),
        (pd.IntervalIndex.from_tuples([(0, 1), None, (1, 2)]), [(0, 1), nan, (1, 2)]),
    ],
)
def test_parquet_columns_that_are_not_numbers(read, column, expected):
    assert_ends(read(pd.DataFrame({"y": list("abc"), "x": column}).to_parquet())["x"], expected)


def test_parquet_intervals_in_a_process_that_has_written_none(tmp_path):
    pd.DataFrame({"x": pd.IntervalIndex.from_tuples([(0, 1), None])}).to_parquet(tmp_path / "f")
    code = (
        "import pathlib, sys; from jaxunimodal.files.columns import read_columns;"
        "assert read_columns(pathlib.Path(sys.argv[1])).x.iloc[0].right == 1"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "f"], check=True)


def test_the_cluster_command_reads_such_columns(tmp_path):
    path = tmp_path / "file"
    path.write_text("x,y,t\nkg,m,\n<1,5,0:01:00\n2,3,0:02:00\n7,9,0:03:00\n")
    for columns, names in (([], ["x", "y"]), (["x", "t"], ["x", "t"])):
        with pytest.warns(UserWarning, match="units"):
            data, _, cells = clusters.read(path, columns, Layout(), None)
        assert list(data) == names
        assert list(data.index) == list(cells.index) == [3, 4, 5]
        assert_ends(data["x"], [(-inf, 1), 2, 7])
