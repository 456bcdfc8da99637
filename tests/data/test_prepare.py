import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxunimodal.data.cells import cells
from jaxunimodal.data.columns import to_columns
from jaxunimodal.data.measure import Search, measure
from jaxunimodal.data.prepare import standard_bounds, to_observations
from jaxunimodal.data.rounding import detect_step
from jaxunimodal.data.table import Rows, to_table
from jaxunimodal.data.tally import tally

seeds = st.integers(0, 2**32 - 1)


def step_of(values):
    return detect_step(tally(np.array(values, float), np.ones(len(values))))


def prepared(values, merge=True, bounds=None, **about):
    search = Search() if merge else Search(atoms=None, wild=False, learns=False)
    table = measure(to_table(Rows(values, **about), bounds), [search])
    return table.units[0], to_observations(table, merge_ties=merge)[0]


@given(seeds, st.sampled_from([1, 0.1, 0.25, 1 / 3, 2.54, 1e-12, 7e11]), st.floats(-1e5, 1e5))
def test_finds_a_grid_in_any_units(seed, step, origin):
    counts = np.random.default_rng(seed).normal(0, 30, 60).round()
    assert step_of((counts + origin) * step) == pytest.approx(step, rel=1e-6)


@given(seeds, st.integers(5, 300), st.sampled_from([np.float32, np.float64]))
def test_unrounded_values_stay_exact(seed, n, dtype):
    values = np.random.default_rng(seed).normal(3, 1, n).astype(dtype).astype(float)
    assert prepared(values)[0].step is None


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
    assert step_of(values) == pytest.approx(step, rel=1e-4)


def test_ties_off_any_grid_get_cells_and_other_values_do_not():
    values = np.array([0, 0, 0, -np.e, np.pi / 10, np.sqrt(2), np.log(9), np.sqrt(31)])
    units, data = prepared(values)
    widths = (data.upper - data.lower)[data.count > 0] * units.scale
    np.testing.assert_allclose(widths, [0, np.pi / 10, 0, 0, 0, 0], atol=1e-12)
    assert units.loose_ties == 3


def test_the_scale_survives_when_most_values_are_equal():
    assert prepared([5.0] * 97 + [4, 7, 99999])[0].scale == 1.5  # The last is wild.


@given(seeds, st.booleans())
def test_observations_keep_every_row_and_ignore_their_order(seed, merge):
    rng = np.random.default_rng(seed)
    values = rng.gamma(2, size=rng.integers(20, 400)).round(1)
    first, second = (prepared(v, merge)[1] for v in (values, rng.permutation(values)))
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
    table = to_table(Rows(data))
    assert table.values[:, 0].tolist() == [1, 2, 3, 5, 8]
    assert table.dropped == 2


@given(seeds, st.booleans(), st.sampled_from([1, 14]))
def test_weights_equal_repeated_rows(seed, merge, decimals):
    rng = np.random.default_rng(seed)
    values, weights = rng.gamma(2, size=30).round(decimals), rng.integers(0, 5, 30)
    codes = rng.choice([-1, 0, 0, 1], 30) * (values > 0)
    weighted = prepared(values, merge, weights=weights, censored=codes, bounds=(0, None))
    repeated = prepared(
        values.repeat(weights), merge, censored=codes.repeat(weights), bounds=(0, None)
    )
    assert weighted[0] == repeated[0]
    jax.tree.map(np.testing.assert_array_equal, weighted[1], repeated[1])


@given(seeds, st.floats(-12, 12), st.floats(-1e6, 1e6), st.sampled_from([0, 2, 14]))
def test_observations_do_not_depend_on_the_units(seed, log_unit, shift, decimals):
    values = np.random.default_rng(seed).gamma(4, 3, size=60).round(decimals)
    unit = 10.0**log_unit
    first = prepared(values, bounds=(-1, None))[1]
    second = prepared((values + shift) * unit, bounds=((shift - 1) * unit, None))[1]
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-6), first, second)


@given(seeds)
def test_a_table_ignores_the_order_of_its_rows(seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((40, 3)) < 0.1, np.nan, rng.normal(size=(40, 3)).round(1))
    tables = (to_table(Rows(rows)) for rows in (values, rng.permutation(values)))
    tables = (measure(table, [Search()] * 3) for table in tables)
    first, second = (to_columns(t, standard_bounds(t), None, lambda _: None) for t in tables)
    jax.tree.map(np.testing.assert_array_equal, first, second)


def test_rounding_censoring_and_bounds_combine_in_the_cells():
    table = to_table(Rows([0, 1, 2, 3, 5, 9], censored=[0, -1, 0, 0, 1, 0]), bounds=(0, 9))
    lower, upper = cells(measure(table, [Search()]), 0)
    np.testing.assert_allclose(lower, [0, 0, 1.5, 2.5, 4.5, 8.5])
    np.testing.assert_allclose(upper, [0.5, 1.5, 2.5, 3.5, 9, 9])
