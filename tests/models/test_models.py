import dataclasses
from functools import partial

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy.special import logsumexp

import jaxunimodal as ju
from jaxunimodal.models import slab_prior, slabs
from jaxunimodal.models.bounds import Bounds
from jaxunimodal.models.edge import Edge
from jaxunimodal.models.observations import as_observations
from jaxunimodal.models.target import describe
from jaxunimodal.models.widths import Frame, Widths, choose_frame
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


def log_joint(position, lopsided, prior):
    return slab_prior.log_joint(position, lopsided, slabs.log_lengths_at(position)[1], prior)


@pytest.mark.slow
def test_the_continuous_prior_draws_follow_its_density(x64):
    """By parts, E[h' + h d log p / dx] = 0 for any h of a coordinate x. A wrong prior fails."""

    @jax.jit
    def residuals(prior):
        def at(key):
            x, unravel = ravel_pytree(slab_prior.sample_joint(key, ju.Prior(), 6))
            slope = jax.grad(lambda x: log_joint(*unravel(x), prior))(x)
            pairs = (jax.jvp(h, (x,), (jnp.ones_like(x),)) for h in (jnp.sin, jnp.tanh))
            return jnp.hstack([d + h * slope for h, d in pairs])

        values = jax.vmap(at)(jax.random.split(jax.random.key(0), 100_000))
        return jnp.abs(values.mean(axis=0) / values.std(axis=0)).max() * len(values) ** 0.5

    assert residuals(ju.Prior()) < 4
    assert residuals(ju.Prior(asymmetry_share=0.2)) > 4
    assert residuals(ju.Prior(tail_shift=-0.5)) > 4
    assert residuals(ju.Prior(symmetric=0.35)) > 4
    assert residuals(ju.Prior(cliff=0.5)) > 4


ENDS = np.array([-0.7, 0.4])
FRAMES = {
    "middle": Frame(1.0, 0.0, 0.4),
    "mode": Frame(0.0, 0.0, 1.5),
    "beside a bound": Frame(0.0, 0.0, 0.5, free=1.0),
    "sharp at a bound": Frame(0.0, 0.7, 0.5, free=1.0, sharp_at_bound=np.True_, bound=-0.4),
    "one side": Frame(0.0, 0.0, 0.5, -1.0),
    "edge": Frame(1.0, 0.0, 0.5, edge=Edge(np.array([True, False]), ENDS, np.zeros(2), 0.02)),
    "two edges": Frame(1.0, 0.0, 0.5, edge=Edge(np.ones(2, bool), ENDS, np.full(2, 0.1), 0.02)),
}


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_widths_are_the_same_position_and_know_their_volume(x64, frame):
    def there_and_back(key, asymmetry):
        position = ju.continuous.sample_prior(key, ju.Prior(), 4)._replace(asymmetry=asymmetry)
        flat, unravel = ravel_pytree(Widths.of(position, jax.random.normal(key), frame))
        slopes = jax.jacfwd(lambda x: ravel_pytree((unravel(x).position(frame), x[-1]))[0])(flat)
        return position, *unravel(flat).unfolded(frame), slopes

    each = jax.random.split(jax.random.key(0), 12), jnp.sinh(jnp.linspace(-4, 4, 12))
    position, back, log_volume, slopes = jax.jit(jax.vmap(there_and_back))(*each)
    back = back._replace(mode=position.mode) if frame.edge else back
    np.testing.assert_allclose(ravel_pytree(back)[0], ravel_pytree(position)[0], atol=1e-9)
    np.testing.assert_allclose(np.linalg.slogdet(slopes).logabsdet, log_volume, atol=1e-7)


def test_a_position_has_the_numbers_that_it_was_released_with():
    position = jax.eval_shape(lambda: ju.continuous.sample_prior(jax.random.key(0), ju.Prior()))
    assert [x.shape for x in position] == [(), (), (), (), (), (3,), (2, 7)]


@pytest.mark.parametrize("truncation", [4, 32])
def test_the_prior_of_a_position_sums_out_lopsided(x64, truncation):
    def gap(key):
        position = ju.continuous.sample_prior(key, ju.Prior(), truncation)
        fine = jax.vmap(lambda x: log_joint(position, x, ju.Prior()))(jnp.linspace(-9, 10, 4000))
        return fine - ju.continuous.log_prior(position, ju.Prior())

    gaps = jax.jit(jax.vmap(gap))(jax.random.split(jax.random.key(0), 40))
    assert np.ptp(logsumexp(gaps, axis=1)) < 1e-6


def test_without_symmetry_and_cliffs_the_prior_is_the_ordinary_one(x64):
    def gap(key, prior):
        position = slab_prior.sample_ordinary(key, prior, 6)
        return ju.continuous.log_prior(position, prior) - slab_prior.log_ordinary(position, prior)

    gaps = partial(jax.jit(jax.vmap(gap, (0, None))), jax.random.split(jax.random.key(0), 50))
    assert jnp.ptp(gaps(ju.Prior(symmetric=0, cliff=0))) < 1e-3
    assert jnp.ptp(gaps(ju.Prior(cliff=0))) > 0.1


def test_an_edge_is_found_only_where_the_data_stops_short():
    levels = (np.arange(100) + 0.5) / 100
    exponential, logistic = -np.log(levels), np.log(levels / (1 - levels))
    samples = np.stack([exponential, -exponential, levels, logistic, np.r_[exponential[1:], -9]])
    edges = jax.vmap(lambda y: choose_frame(as_observations(y), ju.Prior()).edge)(samples)
    np.testing.assert_array_equal(edges.found, [[1, 0], [0, 1], [1, 1], [0, 0], [0, 0]])
    np.testing.assert_allclose(
        edges.at[edges.found], exponential.min() * np.array([1, -1, 1, 199]), 3e-3
    )


def test_a_bound_hides_an_edge_unless_the_data_stops_well_short_of_it():
    data = as_observations(-np.log((np.arange(200) + 0.5) / 200))

    def frame(low):
        bounds = Bounds(jnp.array([low, jnp.inf]), jnp.array(0.13))
        return choose_frame(dataclasses.replace(data, bounds=bounds), ju.Prior())

    frames = jax.vmap(frame)(jnp.array([0.0, -0.02, -0.1]))
    assert frames.edge.found[:, 0].tolist() == [False, False, True]
    assert frames.free.tolist() == [1, 1, 0]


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
