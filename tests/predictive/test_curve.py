import dataclasses

import numpy as np
import pytest

import jaxunimodal as ju
from jaxunimodal.data.units import Units
from jaxunimodal.predictive.curve import Curve
from jaxunimodal.predictive.margin import MANY_POINTS

LINE = np.array([-np.inf, np.inf])


def test_a_table_keeps_its_tolerance_at_kinks_jumps_and_beyond_its_reach():
    asked = []

    def function(x):
        asked.append(len(x))
        return np.log1p(x * x) + np.abs(x - 0.3).clip(max=2) + (x > 1.1)

    curve = Curve.of(function, Units(0, 1), LINE, 1e-5)
    x = np.append(
        np.random.default_rng(0).standard_cauchy(100_000), 1.1 + np.array([-1, 1]) * 1e-12
    )
    asked.clear()
    found = curve(x)[0]
    assert 0 < sum(asked) < 0.01 * len(x)
    np.testing.assert_allclose(found, function(x), rtol=0, atol=3e-5)


def test_an_inverse_is_nan_where_the_table_cannot_say():
    def function(x):
        with np.errstate(divide="ignore"):
            return np.log(x) + 5 * (x > 2)

    curve = Curve.of(function, Units(1, 1), np.array([0, np.inf]), 1e-5)
    found = curve.inverse(np.array([-3, 0.5, 3, 7, 50, -np.inf]))
    np.testing.assert_allclose(found, np.exp([-3, 0.5, np.nan, 2, np.nan, np.nan]), 1e-5)


@pytest.mark.parametrize(("method", "error"), [("logpdf", 1e-4), ("cdf", 1e-5)])
def test_many_points_get_what_a_few_do(post, method, error):
    x = np.append([np.inf, -np.inf, 1e9], 2 + np.random.default_rng(0).standard_cauchy(MANY_POINTS))
    many = getattr(post, method)(x.reshape(1, -1))
    np.testing.assert_allclose(many[0, :1000], getattr(post, method)(x[:1000]), 0, error)
    assert post._fit.predictive._curves


def test_many_levels_get_what_a_few_do(post):
    levels = np.append([0, 1, 1e-12], np.random.default_rng(0).random(MANY_POINTS))
    np.testing.assert_allclose(post.quantile(levels)[:100], post.quantile(levels[:100]), 1e-4, 1e-4)


def test_a_band_at_many_points_is_that_at_a_few(post):
    x = np.linspace(-3, 12, MANY_POINTS)
    np.testing.assert_allclose(np.array(post.band(x))[:, ::16], post.band(x[::16]), 0.01)


def test_many_predictions_are_those_of_a_few():
    fit = ju.load("tests/saved/posterior-v1-continuous.npz").subset(["Ozone", "Wind"])._fit
    table = dataclasses.replace(fit.table, bounds=np.array([[0, np.inf], LINE]))
    post, wind = ju.Posterior(dataclasses.replace(fit, table=table)), np.linspace(-200, 200, 400)
    wind[1:-1] /= 10
    many, few = (post.predict("Ozone", {"Wind": x}) for x in (wind, wind[::7]))
    assert post._fit.predictive.margins[0]._curves
    errors = np.abs(many.to_numpy()[::7] - few.to_numpy()).max(axis=1)
    np.testing.assert_array_less(errors, 1e-3 * (few.high - few.low))
