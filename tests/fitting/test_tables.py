"""Tables of many rows, and of weighted ones."""

import inspect

import numpy as np
import pytest
from scipy import stats

import jaxunimodal as ju
from jaxunimodal.data.table import Rows
from jaxunimodal.fitting.dataset import observe
from jaxunimodal.fitting.options import Options

LAWS = stats.norm(), stats.gamma(3)


def simulate(n, rho=0.7):
    scores = np.random.default_rng(n).multivariate_normal([0, 0], [[1, rho], [rho, 1]], n)
    return np.column_stack(
        [law.ppf(stats.norm.cdf(z)) for law, z in zip(LAWS, scores.T, strict=True)]
    ), scores


def laid_out(y):
    defaults = {name: own.default for name, own in inspect.signature(ju.fit).parameters.items()}
    return observe(Rows(y), Options.among(defaults))


def test_gram_matrices_give_the_products_of_the_rows_scores():
    y, scores = simulate(20_000)
    table, data = laid_out(y)
    values = [
        u.center + u.scale * at[:-2] for u, at in zip(table.units, data.knots.at, strict=True)
    ]
    knots = [stats.norm.ppf(law.cdf(x)) for law, x in zip(LAWS, values, strict=True)]
    knots = np.pad(knots, ((0, 0), (0, 2)))
    found = np.einsum("jg,jkgh,kh->jk", knots, data.pooled.gram, knots)
    assert (
        not data.weights.any() and data.pooled.gram.size == laid_out(y[:5000])[1].pooled.gram.size
    )
    # The sums' own sd is about 200.
    np.testing.assert_allclose(found, scores.T @ scores, atol=10)


def test_a_row_with_an_empty_cell_is_not_pooled():
    y, _ = simulate(6000)
    y[:100, 0] = np.nan
    _, data = laid_out(y)
    assert data.weights[0].sum() == 100 and data.total_weight.tolist() == [6000, 6000]


def assert_alike(first, second, allowed):
    """Means may differ by so many posterior sds beyond their Monte Carlo error."""
    ess = [post.summary().ess for post in (first, second)]
    for name, row, index in [("mode", 0, (0,)), ("mode", 1, (1,)), ("correlation", -1, (0, 1))]:
        a, b = (post.draws[name][..., *index] for post in (first, second))
        error = np.sqrt(sum(1 / own.iloc[row] for own in ess))
        assert abs(a.mean() - b.mean()) / b.std() < allowed + 4 * error, name
        assert abs(np.log(a.std() / b.std())) < allowed + 4 * error, name


@pytest.mark.long
@pytest.mark.parametrize("digits", [1, 9])
def test_pooled_rows_give_the_posterior_of_exact_ones(digits):
    y = simulate(5000)[0].round(digits)
    y[:200, 1] = np.nan
    pooled, exact = ju.fit(y), ju.fit(y, bins=None)
    assert "pooled into" in str(pooled) and "pooled into" not in str(exact)
    assert_alike(pooled, exact, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("digits", [0, 9])
def test_two_halves_of_a_row_count_as_the_row(digits):
    y = simulate(60)[0].round(digits)
    y[: 10 * (digits == 0), 1] = np.nan
    options = {"bounds": {1: (0, None)}, "resolution": None if digits else 1, "atoms": None}
    halves = ju.fit(np.vstack([y, y]), weights=np.full(120, 0.5), **options)
    assert ("approximate" in str(halves)) == (digits == 0)
    assert_alike(halves, ju.fit(y, **options), 0.1 * (digits == 0))
