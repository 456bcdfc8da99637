import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxunimodal.data.prepare import measure, observe
from jaxunimodal.data.rounding import detect_step
from jaxunimodal.data.table import to_table

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.sampled_from([1, 0.1, 0.25, 1 / 3, 2.54, 1e-12, 7e11]), st.floats(-1e5, 1e5))
def test_finds_a_grid_in_any_units(seed, step, origin):
    counts = np.random.default_rng(seed).normal(0, 30, 60).round()
    assert detect_step((counts + origin) * step) == pytest.approx(step, rel=1e-6)


@given(seeds, st.integers(5, 300), st.sampled_from([np.float32, np.float64]))
def test_unrounded_values_stay_exact(seed, n, dtype):
    values = np.random.default_rng(seed).normal(3, 1, n).astype(dtype).astype(float)
    assert measure(values, "auto", "y").step is None


@pytest.mark.parametrize(
    ("values", "step"),
    [
        ([10, 12, 15, 19, 22, 27], 1),
        (1.7e9 + np.array([0, 1, 1, 2, 3, 3, 5]), 1),
        (np.float32([61.2, 61.3, 61.3, 61.7, 62.4, 59.9]), 0.1),
        ([2.9, 3.0, 3.0, 3.1, 3.3, 2.6, 99999], 0.1),
        ([1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 2.537], 1),
    ],
)
def test_known_grids(values, step):
    assert detect_step(np.array(values, float)) == pytest.approx(step, rel=1e-4)


def test_ties_off_any_grid_get_cells_and_other_values_do_not():
    values = np.array([0, 0, 0, -np.e, np.pi / 10, np.sqrt(2), np.log(9), np.sqrt(31)])
    units = measure(values, "auto", "y")
    data = observe(values, units, merge_ties=True)
    widths = (data.upper - data.lower)[data.count > 0] * units.scale
    np.testing.assert_allclose(widths, [0, np.pi / 10, 0, 0, 0, 0], atol=1e-12)
    assert units.loose_ties == 3


def test_the_scale_survives_when_most_values_are_equal():
    assert measure(np.array([5.0] * 97 + [4, 7, 99999]), "auto", "y").scale == 2


@given(seeds, st.booleans())
def test_observations_keep_every_row_and_ignore_their_order(seed, merge):
    rng = np.random.default_rng(seed)
    values = rng.gamma(2, size=rng.integers(20, 400)).round(1)
    first, second = (
        observe(v, measure(v, "auto", "y"), merge_ties=merge)
        for v in (values, rng.permutation(values))
    )
    assert first.count.sum() == len(values)
    np.testing.assert_array_equal(first.lower, second.lower)


@pytest.mark.parametrize(
    "data",
    [
        [1, None, 2, 3, float("nan"), 5, 8],
        pd.Series([1, pd.NA, 2, 3, pd.NA, 5, 8], dtype="Int64"),
        np.ma.masked_equal([1, -9, 2, 3, -9, 5, 8], -9),
    ],
)
def test_missing_values_are_dropped_and_counted(data):
    table = to_table(data)
    assert table.values[:, 0].tolist() == [1, 2, 3, 5, 8]
    assert table.dropped == 2
