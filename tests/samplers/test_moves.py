import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from blackjax.mcmc.hmc import HMCState

import jaxunimodal as ju
from jaxunimodal.models.observations import as_observations
from jaxunimodal.models.widths import Widths
from jaxunimodal.samplers import adaptation, hmc
from jaxunimodal.samplers.mode_move import find_gaps, propose_mode
from jaxunimodal.samplers.sampler import Inputs
from tests.samplers.checks import sampler_of


def test_proposals_skip_ties_and_reach_beyond_the_data():
    y = jnp.array([2.0, 0, 1, 1, 1, 1, 1, 1, 50])
    gaps = find_gaps(y, y < 50, 1.0)
    keys = jax.random.split(jax.random.key(0), 4000)
    modes, ratios = jax.jit(jax.vmap(lambda k: propose_mode(k, jnp.array(0.5), gaps, 2)))(keys)
    shares = np.bincount(np.searchsorted([0, 1, 2], modes)) / len(modes)
    np.testing.assert_allclose(shares, 0.25, atol=4.5 * np.sqrt(0.25 * 0.75 / len(modes)))
    assert np.isfinite(ratios).all()


@pytest.mark.long
@pytest.mark.parametrize("build", [ju.gibbs, ju.bridge])
def test_scales_adapt_during_warmup_only(build, skewed):
    algorithm = build(skewed * 100, ju.Prior.paper(), truncation=8, warmup=20)
    assert isinstance(algorithm, blackjax.SamplingAlgorithm)

    def step(state, key):
        state, _ = algorithm.step(key, state)
        return state, state

    start = jax.jit(algorithm.init)(None, jax.random.key(0))
    _, states = jax.lax.scan(step, start, jax.random.split(jax.random.key(1), 300))
    scales = np.stack(states.log_scales, axis=1)
    assert np.all(scales[19] != scales[0])
    assert np.all(scales[19:] == scales[19])
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(states))


def test_hmc_tuning_learns_the_covariance_despite_a_lost_chain_and_then_stops():
    rng, covariance = np.random.default_rng(0), np.array([[4.0, 0.018], [0.018, 1e-4]])
    positions = rng.multivariate_normal([50, 3], covariance, (110, 200)).astype(np.float32)
    positions[:, 0], logdensity = 1e3, np.append(-500, rng.normal(size=199)).astype(np.float32)
    tuning, adapt = adaptation.init(positions[0], jnp.ones(2), (1, 2)), jax.jit(hmc.adapt)
    info, history, restarts = hmc.Info(jnp.full(200, 0.5), None, logdensity, 1), [], []
    for i, rows in enumerate(positions):
        gradients = (([50, 3] - rows) @ np.linalg.inv(covariance)).astype(np.float32)
        chains = hmc.Chain(HMCState(rows, logdensity, gradients), 0 * logdensity)
        chains, tuning = adapt(chains, info, tuning, 0.6, i, 100)
        history.append(tuning)
        restarts.extend(np.flatnonzero((chains.guided.position != rows).any(axis=1)))
    assert restarts == [0, 0]
    # The last window holds 6,600 draws, so each entry's relative error is near 0.018.
    (root,) = tuning.root.blocks
    np.testing.assert_allclose(root @ root.T, covariance, rtol=4.5 * 0.018)
    assert tuning.step_size < history[0].step_size
    jax.tree.map(np.testing.assert_array_equal, history[99], history[-1])


def test_each_group_of_many_chains_has_a_start_of_its_own(skewed):
    sampler = sampler_of("continuous", truncation=4, chains=16, one_start=True)
    inputs, keys = (
        Inputs(as_observations(skewed), ju.Prior()),
        jax.random.split(jax.random.key(0), 8),
    )
    modes = jax.jit(jax.vmap(lambda key: sampler.describe(sampler.init(key, inputs), inputs)))(keys)
    assert len(np.unique(modes["mode"])) == 8 and not np.ptp(modes["mode"], axis=1).any()


def test_a_step_that_is_far_too_long_diverges_and_is_refused(skewed):
    algorithm = hmc.hmc(ju.continuous.target(as_observations(skewed), ju.Prior(), 4), 8, 0)
    step, key = jax.jit(algorithm.step), jax.random.key(0)
    state, info = step(key, jax.jit(algorithm.init)(None, key))
    assert not info.is_divergent.any() and np.isfinite(info.logdensity).all()
    wild = state._replace(tuning=state.tuning._replace(step_size=1e4 * state.tuning.step_size))
    # No jump comes before an even step.
    after, last = step(key, wild._replace(iteration=state.iteration + 1))
    assert last.num_integration_steps.all() and last.is_divergent.all()
    np.testing.assert_array_equal(last.logdensity, info.logdensity)
    np.testing.assert_array_equal(after.position.middle, state.position.middle)


def test_starts_are_wider_than_the_posterior(skewed, post):
    scale = skewed.std()
    target = ju.continuous.target(as_observations(skewed / scale), ju.Prior(), 16)
    state = jax.jit(hmc.hmc(target, 64, 0).init)(None, jax.random.key(0))
    starts = jax.vmap(Widths.position)(state.position)
    assert scale * starts.mode.std() > post.draws["mode"].std()


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([1.0, np.nan], {}, "NaN"),
        ([], {}, "shape"),
        ([1.0, 2.0], {"truncation": 0}, "truncation"),
        (ju.Observations(np.ones(2), np.ones(2), np.array([2.0, 1])), {}, "repeat rows"),
    ],
)
def test_bad_input_is_refused(y, options, message):
    with pytest.raises(ju.InputError, match=message):
        ju.gibbs(y, **options)


def test_no_start_lies_on_a_value():
    y = jnp.array([0.2, 0.2, 0.9])
    keys = jax.random.split(jax.random.key(0), 200)
    starts = jax.jit(jax.vmap(lambda key: ju.paez_walker.scatter(key, as_observations(y), 4)))(keys)
    assert not np.isin(starts.mode, y).any()
