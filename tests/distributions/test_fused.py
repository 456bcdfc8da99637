"""The fast route, against the general kernel, which is itself tested in high precision."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxunimodal.distributions import fused, kernel, triangular
from jaxunimodal.distributions.mixture import Mixture, log_value


@pytest.mark.parametrize(
    ("function", "kind"), [(fused.log_density, kernel.DENSITY), (fused.log_tail, kernel.TAIL)]
)
def test_values_and_slopes_agree_with_the_kernel(dtype, function, kind):
    offset = np.outer([-1, 1], np.geomspace(1e-15, 1e18, 800)).ravel().astype(dtype)
    mu, weights = jnp.array([-3, -0.2, 0.01, 1, 50]), jnp.array([0.1, 0.2, 0.3, 0.3, 0.1])

    def general(offset, mu, log_weights, c):
        return log_value(Mixture(0.0, mu, log_weights, c), offset, kind)

    @jax.jit
    def both(c):
        def moved(f, t):
            tilt, scale = jnp.arange(5) / 4, jnp.exp(t)
            return f(
                offset * scale[0],
                mu * scale[1] ** tilt,
                jnp.log(weights) + t[2] * tilt,
                c * scale[3],
            )

        zero = jnp.zeros(4)
        return [(moved(f, zero), jax.jacfwd(moved, 1)(f, zero)) for f in (function, general)]

    bound = 1e-4 if dtype == np.float32 else 1e-9
    for c in (0.01, 1.0, 10.0, 100.0, 2000.0):
        (value, slopes), (true_value, true_slopes) = both(c)
        np.testing.assert_allclose(value, true_value, rtol=bound, atol=bound)
        # Exponents of size c lose that many digits before they are subtracted.
        np.testing.assert_allclose(
            slopes, true_slopes, rtol=bound * (1 + c / 10), atol=bound * (1 + c / 10)
        )


def test_a_weightless_component_hides_no_other():
    offset, mu, log_weights = jnp.array([5.0]), jnp.array([1.0, 1e-3]), jnp.array([0, -jnp.inf])
    alone = fused.log_density(offset, mu[:1], log_weights[:1], 900.0)
    np.testing.assert_allclose(fused.log_density(offset, mu, log_weights, 900.0), alone, rtol=1e-6)


@pytest.mark.parametrize("size", [1, 2, 9])
def test_factors_and_inverses_agree_with_numpy(x64, size):
    root = np.random.default_rng(0).normal(size=(size, size + 3))
    lower = np.linalg.cholesky(root @ root.T)
    factor, inverse = jax.jit(triangular.cholesky)(root @ root.T)
    np.testing.assert_allclose(factor, lower, atol=1e-10)
    for found in (inverse, jax.jit(triangular.inverse)(lower)):
        np.testing.assert_allclose(found @ lower, np.eye(size), atol=1e-10)
