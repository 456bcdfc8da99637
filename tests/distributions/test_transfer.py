import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxunimodal as ju
from tests.oracle import MOST_Z

KEY = jax.random.key(0)


def by_numpy(rho, mu, c, through, method, samples, size):
    rng, shape = np.random.default_rng(0), (samples, size)
    r_x, r_z = rho * (through != "z"), rho * (through != "x")
    x = stats.norm.cdf(rng.multivariate_normal([0, 0], [[1, r_x], [r_x, 1]], shape))
    z = mu + np.abs(mu) / np.sqrt(c) * rng.multivariate_normal([0, 0], [[1, r_z], [r_z, 1]], shape)
    y = stats.rankdata(x / z, axis=1) if method == "spearman" else x / z
    return stats.pearsonr(y[..., 0], y[..., 1], axis=1).statistic


@pytest.mark.parametrize(
    ("through", "method", "size"),
    [("x", "pearson", 100), ("z", "spearman", 30), ("both", "spearman", 520)],
)
def test_agrees_with_a_plain_simulation(through, method, size):
    rho, mu, c = [-1, 0.3, 0.9, 1], np.array([-3.0, 10]), np.array([10.0, 20])
    found = ju.correlation_transfer(KEY, rho, mu, c, through, 500, size, method)
    assert found.shape == (4, 500)
    for value, ours in zip(rho, found, strict=True):
        theirs = by_numpy(value, mu, c, through, method, 500, size)
        assert abs(stats.ttest_ind(ours, theirs).statistic) < MOST_Z
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-5


def test_maps_over_mu_and_c_and_lowers_for_accelerators():
    function = jax.jit(jax.vmap(lambda mu, c: ju.correlation_transfer(KEY, 1.0, mu, c, samples=7)))
    arguments = jnp.array([[1.0, 5], [-1, 5]]), jnp.array([1e12, 1e12])
    np.testing.assert_allclose(function(*arguments), [[1] * 7, [-1] * 7], atol=1e-4)
    text = jax.export.export(function, platforms=["cuda", "tpu"])(*arguments).mlir_module()
    assert "f64>" not in text and "callback" not in text


@pytest.mark.parametrize(
    "bad",
    [
        {"rho": [1.1]},
        {"rho": []},
        {"rho": "a"},
        {"mu": (0, 1)},
        {"mu": 3},
        {"c": np.nan},
        {"through": "y"},
        {"method": "kendall"},
        {"size": 1},
        {"samples": 2.5},
        {"key": 0},
    ],
    ids=str,
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises(ju.InputError, match=next(iter(bad))):
        ju.correlation_transfer(**{"key": KEY, "rho": [0.5], "mu": (1, 1), "c": 5} | bad)
