import datetime as dt
from decimal import Decimal

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import inf, nan

from jaxunimodal.data.frames import is_duration, to_ends, to_finite, to_frame, to_numbers
from jaxunimodal.errors import InputError


def column(data):
    return to_frame(data)[0].iloc[:, 0]


def ends(data):
    return np.column_stack(to_ends(column(data), "It"))


@pytest.mark.parametrize(
    ("text", "low", "high"),
    [
        ("<0.5", -inf, 0.5),
        (" ≤ 2 ", -inf, 2),
        ("<0,5", -inf, 0.5),
        ("<-3", -inf, -3),
        ("Under 5", -inf, 5),
        (">100", 100, inf),
        (">=3", 3, inf),
        ("200+", 200, inf),
        ("65 and over", 65, inf),
        ("10-20", 10, 20),
        ("10\u201320", 10, 20),
        ("10 - 20", 10, 20),
        ("10\u00a0to 20", 10, 20),
        ("-5 to -1", -5, -1),
        ("-5--1", -5, -1),
        ("1e-5-1e-3", 1e-5, 1e-3),
        ("10%-20%", 10, 20),
        ("10-20%", 10, 20),
        ("$10 to $20", 10, 20),
        ("2019-2020", 2019, 2020),
        ("(0.5, 10.0]", 0.5, 10),
        ("[10,Inf)", 10, inf),
        ("1e-5", 1e-5, 1e-5),
        ("5-", -5, -5),
        ("(1,5)", -1.5, -1.5),
        ("1.40", 1.4, 1.4),
    ],
)
@pytest.mark.parametrize("dtype", [object, "string", "category", pd.ArrowDtype(pa.string())])
def test_text(text, low, high, dtype):
    found = ends(pd.Series([text, None, "n/a", ""], dtype=dtype))
    np.testing.assert_array_equal(found, [[low, high]] + [[nan, nan]] * 3)


@given(
    pair=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=2),
    to=st.sampled_from(["-", " - ", "\u2013", " to "]),
)
def test_any_two_floats_make_a_range(pair, to):
    np.testing.assert_array_equal(ends([to.join(map(repr, sorted(pair)))]), [sorted(pair)])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "20-10"], "ends below its start"),
        (["1", "2020-01-05"], "a date"),
        (["1", "2020-01"], "a date"),
        (["1", "2019-20"], "a date"),
        (["10-12", "01-05"], "a date"),
        (["1", "11-2020"], "a date"),
        ([1, dt.date(2020, 1, 5)], "a date"),
        (["100-200", "200-"], "open class"),
        (["1", "3 -1"], "not a number"),
        (["1", "tall"], "not a number"),
        (["1", "$5-6%"], "not a number"),
        (["1", "<LOD"], "<0.5"),
        (["1", "ND"], "<0.5"),
        (["1", "bdl"], "<0.5"),
        (["1", "1,234"], "1234 or 1.234"),
        (["1:00:00", "5", "2:00:00"], "unit"),
        (["1:00:00", "12:34"], "mm:ss"),
        (["<1", "inf"], "infinite"),
        ([1.0, -inf], "infinite"),
        (pd.Series([1, [2]]), "not a real number"),
    ],
    ids=str,
)
def test_a_bad_cell_is_named_and_nothing_advises_losing_it(cells, message):
    with pytest.raises(InputError, match=f"row 1.*{message}|{message}.*row 1") as caught:
        ends(cells)
    assert not any(word in str(caught.value).lower() for word in ("drop", "remove", "missing"))
    assert not is_duration(column(cells))


def test_padded_classes_are_no_dates():
    np.testing.assert_array_equal(ends(["00-04", "05-09"]), [[0, 4], [5, 9]])


CLASSES = pd.IntervalIndex.from_tuples([(0, 1), None, (1, inf)])


@pytest.mark.parametrize(
    "data",
    [CLASSES, CLASSES.array, list(CLASSES), pd.Series(CLASSES), pd.cut([1, nan, 5], [0, 1, inf])],
    ids=range(5),
)
def test_pandas_intervals(data):
    np.testing.assert_array_equal(ends(data), [[0, 1], [nan, nan], [1, inf]])
    assert not is_duration(column(data))
    for single in (to_numbers, to_finite):
        with pytest.raises(InputError, match=r"row 0.*single number"):
            single(column(data), "It")


def test_objects_of_every_kind_mix():
    cells = [1, Decimal("2.5"), jnp.array(3.0), pd.NA, pd.Interval(-inf, 4), "5.5", "6+"]
    expected = [[1, 1], [2.5, 2.5], [3, 3], [nan, nan], [-inf, 4], [5.5, 5.5], [6, inf]]
    np.testing.assert_array_equal(ends(pd.Series(cells, dtype=object)), expected)


@pytest.mark.parametrize("dtype", [float, "Float64", "Int64", object, "category"])
def test_plain_numbers_are_not_read_one_by_one(dtype, monkeypatch):
    monkeypatch.setattr("jaxunimodal.data.frames.convert", None)
    numbers = pd.Series([1, None, 3], dtype=dtype)
    np.testing.assert_array_equal(ends(numbers), [[1, 1], [nan, nan], [3, 3]])
    assert not is_duration(numbers)


@pytest.mark.parametrize(
    "data",
    [
        *(np.array([2, "NaT"], "m8[m]").astype(f"m8[{unit}]") for unit in ("m", "s", "ms", "ns")),
        np.ma.array(np.array([120 * 10**9, 1], "m8[ns]"), mask=[0, 1]),
        {"t": np.ma.array(np.array([120, 1], "m8[s]"), mask=[0, 1])},
        [dt.timedelta(minutes=2), None],
        [np.timedelta64(2, "m"), None],
        pd.Series([pd.Timedelta("2min"), pd.NaT], dtype=object),
        pd.Series([pd.Timedelta("2min"), pd.NaT], dtype="category"),
        pd.Series([dt.timedelta(minutes=2), None], dtype=pd.ArrowDtype(pa.duration("ms"))),
        pa.array([dt.timedelta(minutes=2), None]),
        [dt.time(0, 2), None],
        ["0:02:00", "NA"],
        ["0 days 00:02:00", "NaT"],
        ["PT2M", ""],
        ["2:00.0", ""],
        pd.Series(["2:00", None], name="lap (mm:ss)"),
        pd.Series(["0:02", None], name="sleep_hh:mm"),
    ],
    ids=range(19),
)
def test_durations_are_seconds(data):
    np.testing.assert_array_equal(ends(data), [[120, 120], [nan, nan]])
    np.testing.assert_array_equal(to_finite(column(data), "It"), [120, nan])
    assert is_duration(column(data))


@given(st.timedeltas(dt.timedelta(days=-9999), dt.timedelta(days=9999)))
def test_durations_as_python_and_pandas_print_them(length):
    found = ends([str(length), str(pd.Timedelta(length))])
    np.testing.assert_array_equal(found, length.total_seconds())


def test_race_results_and_intervals_of_durations():
    found = ends(["59:10", "1:02:03", ">2:00:00", "0:01:00-0:02:00"])
    np.testing.assert_array_equal(found, [[3550, 3550], [3723, 3723], [7200, inf], [60, 120]])
    classes = pd.interval_range(pd.Timedelta(0), periods=1, freq="min")
    np.testing.assert_array_equal(ends(classes), [[0, 60]])
    assert is_duration(pd.Series(classes))


DATES = pd.date_range("2020", periods=2)


@pytest.mark.parametrize(
    "data",
    [DATES, DATES.to_period(), np.ma.array(DATES.to_numpy(), mask=[0, 1]), pd.cut(DATES, 2)],
    ids=range(4),
)
def test_dates_are_refused(data):
    with pytest.raises(InputError, match="date"):
        ends(data)


def test_months_are_no_durations():
    with pytest.raises(InputError, match="no length"):
        ends(np.array([1, 2], "m8[M]"))


class PolarsSeries:
    def __init__(self, name, values):
        self.name, self.to_numpy = name, lambda: np.array(values, float)

    to_frame = null_count = None


class PolarsFrame:
    def __init__(self, columns):
        self.get_columns = lambda: [PolarsSeries(*pair) for pair in columns.items()]


@pytest.mark.parametrize("make", [pa.table, pa.record_batch, PolarsFrame])
def test_other_libraries_tables_keep_their_names(make):
    columns = {"mass": [1.5, None], "height": [3.0, 4.0]}
    frame, has_axis = to_frame(make(columns))
    pd.testing.assert_frame_equal(frame, pd.DataFrame(columns))
    assert has_axis


@pytest.mark.parametrize(("name", "expected"), [("mass", "mass"), ("", "y")])
def test_a_polars_series_keeps_its_name(name, expected):
    frame, has_axis = to_frame(PolarsSeries(name, [1, 2]))
    assert (list(frame), has_axis) == ([expected], False)
