import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxunimodal.distributions.variates import categorical, log_gamma


@pytest.mark.parametrize("shape", [0.01, 0.7, 3.0, 5000.0])
def test_log_gamma_follows_its_law(shape):
    draws = jax.jit(log_gamma)(jax.random.key(0), jnp.full(50_000, shape))
    assert stats.kstest(np.asarray(draws, float), stats.loggamma(shape).cdf).pvalue > 1e-4


def test_categorical_follows_its_weights_and_skips_impossible_ones():
    weights = np.array([0, 0.2, 0, 0.5, 0.3, 0])
    draws = categorical(jax.random.key(0), jnp.log(weights)[:, None] - 500, (100_000,))
    counts = np.bincount(draws, minlength=6)
    assert not counts[weights == 0].any()
    assert stats.chisquare(counts[weights > 0], 100_000 * weights[weights > 0]).pvalue > 1e-4
