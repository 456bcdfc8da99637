import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from jax.scipy.special import logsumexp
from scipy import stats

from jaxunimodal.distributions import copula, joint, sketch, tilt


def example(d, c, seed=0):
    rng = np.random.default_rng(seed)
    factor = copula.cholesky(jnp.asarray(rng.uniform(-0.9, 0.9, copula.count_pairs(d))))
    mu, weights = rng.choice([-1, 1], (d, 3)) * rng.uniform(0.4, 2, (d, 3)), [0.5, 0.3, 0.2]
    parts = joint.Joint(
        jnp.zeros(d), jnp.asarray(mu), jnp.log(jnp.array(weights)), jnp.full(d, c), factor
    )
    return parts, jax.jit(joint.simulate, static_argnums=2)(jax.random.key(seed), parts, 40)


def test_the_tilted_law_is_the_product_of_the_normals_and_the_copula(x64):
    factor = example(3, 1.0)[0].factor
    mean, sd, noise = np.array([[0.3, -1.2, 2.0], [0.9, 0.2, 0.6], [0.5, -0.1, 1.4]])
    excess = np.linalg.inv(factor @ factor.T) - np.eye(3)
    law = tilt.tilt(tilt.excess_precision(factor), list(mean), list(sd))
    covariance = np.linalg.inv(excess + np.diag(sd**-2))
    np.testing.assert_allclose(law.center, covariance @ (mean / sd**2))
    np.testing.assert_allclose(np.array(law.covariance()) * np.outer(sd, sd), covariance)
    z = np.array(law.scores(list(noise)))
    np.testing.assert_allclose(law.noise(list(z)), noise)
    product = stats.norm.logpdf(z, mean, sd).sum() - z @ excess @ z / 2
    np.testing.assert_allclose(
        law.log_mass + stats.norm.logpdf(noise).sum() - law.log_volume(), product
    )


def test_the_written_gradient_is_the_slope(x64):
    parts, y = example(3, 8.0)
    total = jax.jit(lambda x: sketch.log_likelihood(*x, jnp.arange(40.0) % 3, jnp.full(3, 0.05)))
    flat, unravel = ravel_pytree((parts, y))
    steps = 1e-6 * np.eye(len(flat))
    slopes = [(total(unravel(flat + step)) - total(unravel(flat - step))) / 2e-6 for step in steps]
    found = jax.jit(jax.grad(lambda x: total(unravel(x))))(flat)
    np.testing.assert_allclose(found, slopes, rtol=1e-4, atol=1e-5)


@jax.jit
def errors(parts, y):
    noise = jax.random.normal(jax.random.key(0), (400, *y.shape))
    exact = logsumexp(jax.vmap(joint.log_weight, (None, None, 0))(parts, y, noise), 0) - np.log(400)
    rows = jax.vmap(sketch.log_likelihood, (None, None, 0, None))
    return rows(parts, y, jnp.eye(40), jnp.full(2, 1e-6)) - exact


@pytest.mark.parametrize("c", [1e-4, 0.3, 5.0, 50.0, 500.0])
def test_the_sketch_is_near_the_exact_density(c):
    """Over 100 rows, an error of 0.15 a row adds up to 1.5, and many swaps still succeed."""
    found = errors(*example(2, c))
    assert np.sqrt(np.mean(found**2)) < 0.15


@pytest.mark.parametrize("c", [0.3, 50.0, 500.0])
def test_a_strong_copula_gains_nothing_from_components_that_miss_the_data(c):
    parts, y = example(2, c)
    total = jax.jit(lambda p: sketch.log_likelihood(p, y, jnp.ones(40), jnp.full(2, 1e-3)))
    for stretch in (1e-8, 1e8):
        far = parts._replace(mu=parts.mu * stretch, factor=copula.cholesky(jnp.array([2.0])))
        assert -np.inf < total(far) < total(parts)
