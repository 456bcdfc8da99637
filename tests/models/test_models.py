import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxunimodal as ju
from jaxunimodal.models.target import describe
from tests import joint_oracle, oracle
from tests.samplers.joint_checks import prior_draw

MODELS = {"continuous": ju.continuous, "paez-walker": ju.paez_walker}


@pytest.mark.parametrize("name", MODELS)
def test_prior_draws_match_the_oracle(x64, name):
    model, prior = MODELS[name], ju.Prior(mode_mean=0.3, mode_sd=1)

    def draw(key):
        position = model.sample_prior(key, prior, 6)
        return describe(model.mixture(position), position.log_concentration)

    found = jax.jit(jax.vmap(draw))(jax.random.split(jax.random.key(0), 100_000))
    expected = oracle.prior_draws(np.random.default_rng(0), name, prior, 6, 100_000)
    oracle.assert_same_means(*(oracle.chain_means(oracle.statistics(d)) for d in (found, expected)))


def test_the_continuous_prior_draws_follow_its_density(x64):
    """By parts, E[cos x + sin x d log p / dx] = 0 for each coordinate x. A wrong prior fails."""

    @jax.jit
    def residuals(prior):
        def at(key):
            position = ju.continuous.sample_prior(key, ju.Prior(), 6)
            slope = jax.grad(ju.continuous.log_prior)(position, prior)
            x, slope = ravel_pytree(position)[0], ravel_pytree(slope)[0]
            return jnp.cos(x) + jnp.sin(x) * slope

        values = jax.vmap(at)(jax.random.split(jax.random.key(0), 100_000))
        return jnp.abs(values.mean(axis=0) / values.std(axis=0)).max() * len(values) ** 0.5

    assert residuals(ju.Prior()) < 4
    assert residuals(ju.Prior(asymmetry_share=0.2)) > 4
    assert residuals(ju.Prior(tail_shift=-0.5)) > 4
    assert residuals(ju.Prior(symmetric=0.35)) > 4
    assert residuals(ju.Prior(cliff=0.5)) > 4


@pytest.mark.parametrize(("lean", "centering"), [(1.0, 0.4), (0.0, 1.0)])
def test_widths_are_the_same_position_and_know_their_volume(lean, centering):
    widths, frame = ju.continuous.Widths, ju.continuous.Frame(lean, 0.0, centering)

    @jax.jit
    def there_and_back(key):
        flat, unravel = ravel_pytree(ju.continuous.sample_prior(key, ju.Prior(), 4))
        there = widths.of(unravel(flat), frame)
        slopes = jax.jacfwd(lambda x: ravel_pytree(widths.of(unravel(x), frame))[0])(flat)
        return flat, ravel_pytree(there.position(frame))[0], slopes, there.log_volume(frame)

    flat, back, slopes, log_volume = there_and_back(jax.random.key(0))
    np.testing.assert_allclose(back, flat, atol=1e-5)
    assert abs(log_volume) > 0.01
    assert np.linalg.slogdet(slopes).logabsdet == pytest.approx(-float(log_volume), abs=1e-4)


def test_the_continuous_model_has_no_jump(x64):
    def limits(key):
        parts = ju.continuous.mixture(ju.continuous.sample_prior(key, ju.Prior(c_rate=2)))
        dist = ju.Unimodal(0.0, parts.mu, jnp.exp(parts.log_weights), parts.c)
        return dist.logpdf(jnp.array([-1e-30, 1e-30]))

    below, above = jax.jit(jax.vmap(limits))(jax.random.split(jax.random.key(0), 200)).T
    np.testing.assert_allclose(below, above, atol=1e-10)


@pytest.mark.long
def test_a_blackjax_sampler_runs_on_the_public_density(skewed):
    prior = ju.Prior(mode_mean=2, mode_sd=0.1, log_mu_scale=0.1)
    start = ju.continuous.sample_prior(jax.random.key(0), prior, 4)
    mala = blackjax.mala(lambda position: ju.continuous.logdensity(position, skewed, prior), 1e-4)
    keys = jax.random.split(jax.random.key(1), 500)
    first = jax.jit(mala.init)(start)
    last, _ = jax.lax.scan(lambda state, key: mala.step(key, state), first, keys)
    assert last.logdensity > first.logdensity


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "1", None, True])
def test_a_bad_hyperparameter_is_named(value):
    with pytest.raises(ju.InputError, match="c_shape must be a positive"):
        ju.Prior(c_shape=value)


def test_a_prior_can_be_traced():
    slope = jax.grad(lambda sd: ju.Prior(mode_sd=sd).log_mode(2.0))(1.0)
    assert slope == pytest.approx(4.0)


@pytest.mark.long
@pytest.mark.parametrize("name", MODELS)
def test_joint_prior_draws_match_the_oracle(name):
    prior, keys = (
        ju.Prior(mode_sd=1, correlation_shape=1.5),
        jax.random.split(jax.random.key(0), 50_000),
    )
    found = jax.jit(jax.vmap(lambda key: prior_draw(key, name, prior, 4)[1]))(keys)
    expected = joint_oracle.prior_draws(np.random.default_rng(0), name, prior, 4, 4, 50_000)
    means = (oracle.chain_means(joint_oracle.statistics(d)) for d in (found, expected))
    oracle.assert_same_means(*means)
