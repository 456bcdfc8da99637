"""The cells and the pooling of noisy rows, against quadrature."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxunimodal as ju
from jaxunimodal.data import estimates
from jaxunimodal.data.measure import Search, measure
from jaxunimodal.data.table import Rows, to_table
from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.models.likelihood import log_likelihood
from tests import oracle

WEIGHTS = np.array([0.2, 0.1, 0.4, 0.3])
SHAPES = [np.array([-1.0, -0.2, 1.0, 0.15]), np.array([-3.0, -0.25, 0.8, 0.2])]


def noisy(n, low=0.3, high=3.0, scale=1.0):
    rng = np.random.default_rng(0)
    errors = np.exp(rng.uniform(np.log(low), np.log(high), n))
    return rng.normal(scale * rng.laplace(size=n), errors), errors


def measured(y, errors, **about):
    return measure(to_table(Rows(y, errors=errors), **about), [Search()])


def gain(table, bins):
    """Return the log likelihood of the second shape less that of the first."""
    data, units = estimates.to_observations(table, bins)[0], table.units[0]
    mode, weights = np.asarray(units.standardized(0.1)), np.log(WEIGHTS)
    each = (Mixture(mode, mu * units.scale, weights, np.asarray(20.0)) for mu in SHAPES)
    return np.diff([jax.jit(log_likelihood)(parts, data) for parts in each])[0]


@pytest.mark.parametrize(("low", "high", "error"), [(0.3, 3, 0.01), (0.01, 100, 0.1)])
def test_the_cells_give_the_likelihood_that_quadrature_does(low, high, error, x64):
    y, errors = noisy(40, low, high)
    x, logs = np.sinh(np.linspace(-7, 7, 20_000)) + 0.1, []
    for mu in SHAPES:
        draw = {"mode": np.array(0.1), "mu": mu, "weights": WEIGHTS, "c": np.array(20.0)}
        each = oracle.pdf_cdf(x, draw)[0] * stats.norm.pdf(y[:, None], x, errors[:, None])
        logs.append(np.log(np.trapezoid(each, x)).sum())
    assert gain(measured(y, errors), "auto") == pytest.approx(logs[1] - logs[0], abs=error)


def test_pooling_keeps_the_likelihood_of_many_rows(x64):
    table = measured(*noisy(20_000))
    data, points = estimates.to_observations(table, "auto")
    assert points == len(data.count) < 1200 and data.count.sum() == pytest.approx(20_000)
    whole = gain(table, None)
    assert abs(whole) > 100 and gain(table, "auto") == pytest.approx(whole, abs=0.5)


def test_the_scale_is_the_truth_s_and_stays_positive_under_pure_noise():
    wide, none = (measured(*noisy(2000, 1, 3, scale)).units[0].scale for scale in (1.0, 0.0))
    assert 0.9 < wide < 1.4 and 0.02 < none < 0.4


def test_the_order_of_the_rows_does_not_matter():
    (y, errors), order = noisy(5000), np.random.default_rng(1).permutation(5000)
    first, second = (
        estimates.to_observations(measured(y[i], errors[i]), "auto") for i in (..., order)
    )
    np.testing.assert_equal(jax.tree.leaves(first), jax.tree.leaves(second))


Y, SE = noisy(8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"errors": np.where(np.arange(8) == 3, -1, SE)}, "-1 at row 3.*at least 0"),
        ({"errors": np.where(np.arange(8) == 5, np.nan, SE)}, "missing at row 5"),
        ({"errors": np.where(np.arange(8) == 2, np.inf, SE)}, "infinite value at row 2"),
        ({"errors": SE[:7]}, "errors has 7 rows"),
        ({"errors": SE, "data": np.column_stack([Y, SE])}, "errors takes one column"),
        ({"errors": SE, "model": "paez-walker"}, "one column of the continuous model"),
        ({"errors": SE, "censored": np.arange(8) == 1}, "cannot go with intervals"),
        ({"errors": SE, "truncated": (-99, None)}, "cannot go with intervals"),
        ({"errors": SE, "resolution": 0.1}, "resolution cannot go with errors"),
        ({"errors": SE, "bounds": (50, None)}, "at row 0.*10 of its errors outside"),
        ({"errors": 0 * SE, "bounds": (50, None)}, "at row 0, but its bounds"),
        ({"mode": "zero"}, "mode must be a finite number"),
        ({"mode": [0, 1]}, "mode must be a finite number"),
        ({"mode": np.nan}, "mode must be a finite number"),
        ({"mode": -60, "bounds": (-50, None)}, "mode is -60, but the bounds"),
        ({"mode": 0, "data": np.column_stack([Y, SE])}, "one column of the continuous model"),
    ],
)
def test_bad_input_is_refused_before_any_work(options, message, no_compiling):
    with pytest.raises(ju.InputError, match=message):
        ju.fit(**{"data": Y} | options)
