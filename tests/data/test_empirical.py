import numpy as np
import pytest
from scipy import optimize, special, stats

from jaxunimodal.data.empirical import steps
from jaxunimodal.data.table import Rows, to_table
from jaxunimodal.data.units import Units


def steps_of(data, **rest):
    return steps(to_table(Rows(data, **rest)).annotated(units=(Units(0, 1),)))


def at(found, x):
    return np.append(0, found.cdf)[found.upper.searchsorted(x, "right")]


def test_weights_count_as_repeats():
    found = steps_of([3.0, 1.0, 2.0], weights=[1, 5, 2])
    np.testing.assert_allclose(found, [[1, 2, 3], [1, 2, 3], [5 / 8, 7 / 8, 1]])


@pytest.mark.parametrize("n", [200, 5000])
def test_right_censoring_gives_kaplan_and_meiers_estimate(n):
    rng = np.random.default_rng(0)
    life, lost = rng.gamma(2, size=n), rng.uniform(0, 5, n)
    y, codes = np.minimum(life, lost), (lost < life) * 1
    expected = stats.ecdf(stats.CensoredData.right_censored(y, codes == 1)).cdf
    x = np.linspace(0, 4.5, 50)
    found = at(steps_of(y, censored=codes), x)
    # Many rows are moved to marks, each of which holds a few of them.
    np.testing.assert_allclose(found, expected.evaluate(x), atol=1e-5 if n == 200 else 5e-3)


def test_delayed_entry_gives_the_product_limit():
    rng = np.random.default_rng(0)
    life, entry = rng.gamma(4, size=300), rng.uniform(-2, 4, 300)
    life, entry = life[life > entry], entry[life > entry]
    x = np.sort(life)
    at_risk = np.sum((entry <= x[:, None]) & (x[:, None] <= life), axis=1)
    found = at(steps_of(life, truncated=(entry, None)), x)
    np.testing.assert_allclose(found, 1 - np.cumprod(1 - 1 / at_risk), atol=1e-5)


def test_adjoining_classes_keep_their_shares():
    found = steps_of([0.1, 0.3, 0.7], upper=[0.3, 0.7, np.inf], weights=[2, 5, 3])
    np.testing.assert_allclose(found, [[0.1, 0.3, 0.7], [0.3, 0.7, np.inf], [0.2, 0.7, 1]])


def test_overlapping_intervals_reach_the_highest_likelihood():
    rng = np.random.default_rng(0)
    lower = rng.integers(0, 8, 40) * 1.0
    upper = lower + rng.integers(1, 4, 40)
    holds = (lower[:, None] <= np.arange(10)) & (np.arange(10) < upper[:, None])
    best = optimize.minimize(lambda z: -np.log(holds @ special.softmax(z)).sum(), np.zeros(10))
    found = steps_of(lower, upper=upper)
    assert np.log(at(found, upper) - at(found, lower)).sum() == pytest.approx(-best.fun, abs=1e-3)
