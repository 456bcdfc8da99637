"""Gradients for each effective draw at 1,024 chains, beside BlackJAX's ChEES-HMC and MEADS."""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import optax
from blackjax.adaptation.base import get_filter_adapt_info_fn

import jaxunimodal as ju
from experiments.benchmarks.problems import sample
from jaxunimodal import catalog
from jaxunimodal.models.observations import as_observations
from jaxunimodal.models.widths import choose_frame
from jaxunimodal.runner.compiling import compiler_options
from jaxunimodal.samplers import hmc, starts
from jaxunimodal.samplers.diagnostics import diagnose
from jaxunimodal.samplers.sampler import Inputs

CHAINS, DRAWS = 1024, 100
# MEADS takes one gradient a step, so it keeps one draw in so many.
MEADS_THIN = 20


def _compiled(function):
    return jax.jit(function, compiler_options=compiler_options())


def ours(key, data):
    """Count as an accelerator would: every group waits for the longest trajectory."""
    sampler, warmup = catalog.find("continuous").sampler("auto", 16, CHAINS, 64, (112, 1)), 200
    inputs = Inputs(data, ju.Prior())

    def one_group(key):
        def step(state, each):
            steps = hmc.count_steps(state.chains.tuning, each[1], warmup, hmc.MOST_STEPS)
            steps += hmc.count_jumps(steps, each[1])
            state, _ = sampler.step(each[0], state, inputs, each[1], warmup)
            return state, (sampler.describe(state, inputs)["mode"], steps)

        keys = jax.random.split(key, 1 + warmup + DRAWS)
        each = keys[1:], jnp.arange(warmup + DRAWS)
        return jax.lax.scan(step, sampler.init(keys[0], inputs), each)[1]

    modes, steps = _compiled(lambda k: jax.lax.map(one_group, k))(jax.random.split(key, 64))
    steps = steps.max(axis=0)
    modes = modes[:, warmup:].transpose(0, 2, 1).reshape(CHAINS, DRAWS)
    return modes, steps[:warmup].sum(), steps[warmup:].sum()


def _peer(key, data):
    """Return our starts, log density and mode, over flat positions in our coordinates."""
    frame = choose_frame(data, ju.Prior())
    target = ju.continuous.target(data, ju.Prior(), 16, frame)
    rows, _, unravel = starts.scatter(key, target, CHAINS)
    return rows, hmc.Density(target, unravel).guide, lambda x: unravel(x).position(frame).mode


def _draw(key, algorithm, states, mode_of, thin):
    def step(states, key):
        states, info = jax.vmap(algorithm.step)(jax.random.split(key, CHAINS), states)
        return states, (jax.vmap(mode_of)(states.position), info.num_integration_steps)

    keys = jax.random.split(key, DRAWS * thin)
    modes, steps = _compiled(lambda s: jax.lax.scan(step, s, keys)[1])(states)
    return modes[thin - 1 :: thin].T, steps.reshape(len(keys), -1).max(axis=1).sum()


def chees(key, data):
    keys, warmup = jax.random.split(key, 3), 300
    rows, logdensity, mode_of = _peer(keys[0], data)
    (states, tuned), info = blackjax.chees_adaptation(
        logdensity,
        CHAINS,
        max_leapfrog_steps=hmc.MOST_STEPS,
        mass_matrix_estimation="diagonal",
        adaptation_info_fn=get_filter_adapt_info_fn(info_keys={"num_integration_steps"}),
    ).run(keys[1], rows, 0.05, optax.adam(0.25, b1=0, b2=0.95), warmup)
    modes, steps = _draw(keys[2], blackjax.dynamic_hmc(logdensity, **tuned), states, mode_of, 1)
    return modes, info.info.num_integration_steps.reshape(warmup, -1).max(axis=1).sum(), steps


def meads(key, data):
    keys, warmup = jax.random.split(key, 3), 3000
    rows, logdensity, mode_of = _peer(keys[0], data)
    (states, tuned), _ = blackjax.meads_adaptation(
        logdensity, CHAINS, low_rank_rank=20, adaptation_info_fn=get_filter_adapt_info_fn()
    ).run(keys[1], rows, warmup)
    modes, steps = _draw(keys[2], blackjax.ghmc(logdensity, **tuned), states, mode_of, MEADS_THIN)
    return modes, warmup, steps


def contend(name, shape, seed):
    data = as_observations(sample(shape, 112, seed))
    modes, warming, sampling = globals()[name](jax.random.key(seed), data)
    modes = np.asarray(modes, float)
    rhat, ess = diagnose(modes)
    return {
        "warmup": float(warming),
        "cost": CHAINS * float(sampling) / max(ess, 1),
        "rhat": min(rhat, 99),
        "mean": modes.mean(),
    }
