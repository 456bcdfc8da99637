import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads
from scipy import stats

import jaxunimodal as ju
from tests import oracle

PARAMETERS = {"mode": 0.5, "mu": [-3.0, 0.4, 2.0], "weights": [0.2, 0.5, 0.3], "c": 4.0}
ARRAYS = {name: np.array(value) for name, value in PARAMETERS.items()}
DIST = ju.Unimodal(**PARAMETERS)


def test_mixture_matches_the_closed_form(x64):
    y = np.linspace(-6, 9, 40)
    pdf, cdf = np.array([oracle.pdf_cdf(v, ARRAYS) for v in y]).T
    np.testing.assert_allclose(DIST.pdf(y), pdf, rtol=1e-9)
    np.testing.assert_allclose(DIST.cdf(y), cdf, rtol=1e-9)
    np.testing.assert_allclose(np.exp(DIST.logsf(y)), 1 - cdf, rtol=1e-9)


@pytest.mark.parametrize("mu", [2.0, -2.0])
def test_the_mode_takes_the_higher_limit(mu):
    dist = ju.Unimodal(1.0, [mu], [1.0], 4.0)
    assert dist.pdf(1.0) == pytest.approx(2 * (stats.norm.cdf(2) + stats.norm.pdf(2) / 2), rel=1e-5)
    assert dist.cdf(1.0) == pytest.approx(stats.norm.cdf(-mu), rel=1e-5)


def test_ends_of_the_line():
    y = np.array([-np.inf, np.inf])
    np.testing.assert_array_equal(DIST.pdf(y), [0, 0])
    np.testing.assert_array_equal(DIST.cdf(y), [0, 1])
    np.testing.assert_array_equal(DIST.quantile([0.0, 1.0]), y)


def test_quantile_inverts_both_tails(dtype):
    q = np.geomspace(1e-12, 0.5, 30)
    tolerance = 200 * np.finfo(dtype).eps
    np.testing.assert_allclose(DIST.logcdf(DIST.quantile(q)), np.log(q), rtol=tolerance)
    np.testing.assert_allclose(
        DIST.logsf(DIST.quantile(1 - q)), np.log(1 - (1 - q)), rtol=tolerance
    )


def test_samples_follow_the_cdf():
    sample = np.asarray(DIST.sample(jax.random.key(0), (200, 250)), float)
    assert sample.shape == (200, 250)
    assert stats.kstest(oracle.pdf_cdf(sample.ravel(), ARRAYS)[1], "uniform").pvalue > 1e-4


@pytest.mark.parametrize(
    ("method", "order"),
    [
        ("logpdf", 1),
        pytest.param("logpdf", 2, marks=pytest.mark.long),
        *(pytest.param(m, 1, marks=pytest.mark.long) for m in ("logcdf", "logsf", "quantile")),
    ],
)
def test_gradients_match_finite_differences(x64, method, order):
    def value(parameters, at):
        return getattr(ju.Unimodal(**parameters), method)(at)

    at = np.array([0.05, 0.3, 0.7, 0.95])
    check_grads(jax.jit(value), (ARRAYS, at), order, eps=1e-6, atol=1e-5, rtol=1e-5)


def test_is_a_pytree_that_batches():
    batch = jax.vmap(lambda mode: ju.Unimodal(mode, [1.0, -1.0], [0.5, 0.5], 9.0))(jnp.arange(3.0))
    medians = jax.jit(jax.vmap(lambda dist: dist.quantile(0.5)))(batch)
    np.testing.assert_allclose(medians, [0, 1, 2], atol=1e-5)


def test_a_zero_weight_is_ignored_and_has_finite_gradients():
    def logpdf(weights):
        return ju.Unimodal(0.0, [1.0, -1.0], weights, 2000.0).logpdf(-0.5)

    alone = ju.Unimodal(0.0, [1.0], [1.0], 2000.0).logpdf(-0.5)
    value, slope = jax.value_and_grad(logpdf)(jnp.array([1.0, 0.0]))
    assert value == pytest.approx(alone)
    assert np.isfinite(slope).all()


@given(
    st.lists(st.floats(-5, 5), min_size=3, max_size=3),
    st.lists(st.booleans(), min_size=3, max_size=3),
    st.floats(-4, 7),
)
def test_density_falls_away_from_the_mode(log_rates, signs, log_c):
    dist = ju.Unimodal(0.0, np.exp(log_rates) * np.where(signs, 1, -1), [1, 2, 3], np.exp(log_c))
    distance = np.append(0, np.geomspace(1e-6, 1e9, 199))
    for side in (-1, 1):
        values = np.asarray(dist.logpdf(side * distance))
        assert np.all(np.diff(values) <= 1e-4 * np.maximum(1, np.abs(values[1:])))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mu": [1.0, 0.0, 2.0]}, "mu must be finite and not zero"),
        ({"mu": [1.0]}, "shape"),
        ({"weights": [1, -1, 1]}, "non-negative"),
        ({"weights": [0, 0, 0]}, "positive sum"),
        ({"c": 0}, "c must be above 0"),
        ({"mode": np.nan}, "mode must be finite"),
        ({"mode": [0, 1]}, "scalars"),
        ({"c": "wide"}, "must hold numbers"),
    ],
)
def test_bad_parameters_are_named(change, message):
    with pytest.raises(ju.InputError, match=message):
        ju.Unimodal(**PARAMETERS | change)


def test_bad_probability_is_refused():
    with pytest.raises(ju.InputError, match="from 0 to 1"):
        DIST.quantile(1.5)


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [(-1.0, 2.0), (0.5, None), (None, 0.5)])
def test_bounds_cut_the_closed_form(bounds, dtype):
    dist = ju.Unimodal(**PARAMETERS, bounds=bounds)
    (low, high), tolerance = dist.bounds, 3e-5 if dtype == np.float32 else 1e-8
    y = np.array([-30, -1.5, -1, -0.999, 0.2, 0.501, 1.999, 2.5, 30])
    pdf, cdf = np.array([oracle.pdf_cdf(v, ARRAYS) for v in y.clip(low, high)]).T
    first, last = (oracle.pdf_cdf(v, ARRAYS)[1] if np.isfinite(v) else v > 0 for v in (low, high))
    pdf, cdf = pdf * (y >= low) * (y <= high) / (last - first), (cdf - first) / (last - first)
    np.testing.assert_allclose(dist.pdf(y), pdf, rtol=tolerance)
    np.testing.assert_allclose(dist.cdf(y), cdf, atol=tolerance)
    np.testing.assert_allclose(np.exp(dist.logsf(y)), 1 - cdf, atol=tolerance)
    np.testing.assert_allclose(dist.pdf(0.5), max(dist.pdf(0.49999), dist.pdf(0.50001)), rtol=1e-3)

    q = np.array([0, 1e-20, 1e-3, 0.2, 0.4, 0.6, 0.8, 0.999, 1])
    x = np.asarray(dist.quantile(q))
    assert (x[0], x[-1]) == (low, high) and low <= x[1]
    np.testing.assert_allclose(dist.cdf(x), q, atol=tolerance)


@pytest.mark.slow
def test_a_bounded_sample_follows_its_cdf_and_its_parameters(x64):
    def draw(mode, mu, weights, c, bounds):
        return ju.Unimodal(mode, mu, weights, c, bounds).sample(jax.random.key(0), 500)

    arguments = (*ARRAYS.values(), np.array([-1.0, 2.0]))
    assert stats.kstest(jax.jit(draw)(*arguments), ju.Unimodal(*arguments).cdf).pvalue > 1e-4
    check_grads(jax.jit(lambda *given: draw(*given).mean()), arguments, 1, ["rev"], eps=1e-6)


@pytest.mark.slow
def test_an_open_bound_leaves_gradients_finite():
    def total(dist):
        y = jnp.array([0.5, 1.0, 40.0])
        return jnp.sum(dist.logpdf(y) + dist.logsf(y) + dist.quantile(jnp.array([1e-20, 0.5, 0.9])))

    slopes = jax.jit(jax.grad(total))(ju.Unimodal(**PARAMETERS, bounds=(0.5, None)))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes))


@pytest.mark.parametrize("bounds", [(1, 2), (2, 0), (0.5, 0.5), (0, np.nan), 0, (0, 1, 2)])
def test_bad_bounds_are_refused(bounds):
    with pytest.raises(ju.InputError, match="bounds must"):
        ju.Unimodal(**PARAMETERS, bounds=bounds)
