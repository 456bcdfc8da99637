import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import jaxunimodal as ju
from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.models.likelihood import log_intervals, log_likelihood
from tests import oracle

MU, WEIGHTS = np.array([-2.0, 0.5, 8.0]), np.array([0.3, 0.6, 0.1])


def mixture(c, mode=0.0):
    return Mixture(*map(jnp.asarray, (mode, MU, np.log(WEIGHTS), c)))


def test_a_half_line_that_starts_at_the_mode_has_its_sides_mass():
    found = log_intervals(mixture(20.0), jnp.array([0, -np.inf]), jnp.array([np.inf, 0]))
    np.testing.assert_allclose(np.exp(found), [0.7, 0.3], rtol=1e-4)


@pytest.mark.parametrize("c", [0.3, 20.0, 300.0])
def test_intervals_of_every_width_match_high_precision(dtype, c):
    starts = [0, *np.outer([-1, 1], [1e-5, 0.01, 0.13, 0.5, 2, 3, 40, 1e5]).ravel()]
    lower, width = (v.ravel() for v in np.meshgrid(starts, np.geomspace(1e-6, 100, 17)))
    lower, upper = lower.astype(np.float32), (lower + width).astype(np.float32)
    lower, upper = lower[upper > lower], upper[upper > lower]
    truth = [oracle.log_interval(*ends, MU, WEIGHTS, c) for ends in zip(lower, upper, strict=True)]
    found = jax.jit(log_intervals)(mixture(c), lower.astype(dtype), upper.astype(dtype))
    error = np.abs(found - np.array(truth)) / np.maximum(1, np.abs(truth))
    assert error.max() < (1e-4 if dtype == np.float32 else 1e-9)


def test_exact_rows_half_lines_and_counts(x64):
    dist = ju.Unimodal(0.0, MU, WEIGHTS, 5.0)
    lower, upper = jnp.array([0.4, -jnp.inf, 3, 1]), jnp.array([0.4, 0.2, jnp.inf, 2])
    data = ju.Observations(lower, upper, jnp.array([2.0, 1, 3, 0]))
    expected = 2 * dist.logpdf(0.4) + dist.logcdf(0.2) + 3 * dist.logsf(3.0)
    assert log_likelihood(mixture(5.0), data) == pytest.approx(float(expected), rel=1e-10)


def test_interval_gradients_match_finite_differences(x64):
    lower = jnp.array([-3, -0.1, 0.05, 0.3, 1, 50, -jnp.inf, 2.0])
    upper = jnp.array([-1, 0.1, 0.06, 0.30001, 1, 70, -1, jnp.inf])
    function = jax.jit(lambda parts: log_intervals(parts, lower, upper))
    check_grads(function, (mixture(5.0, 0.02),), 1, eps=1e-6, atol=1e-5, rtol=1e-5)
