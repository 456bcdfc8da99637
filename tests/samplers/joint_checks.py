"""The checks of `checks`, for several columns."""

import dataclasses
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np

import jaxunimodal as ju
from jaxunimodal.data import traced
from jaxunimodal.data.columns import to_columns
from jaxunimodal.data.table import Table
from jaxunimodal.data.units import Units
from jaxunimodal.models import paez_walker_joint
from jaxunimodal.models.bounds import Bounds
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.target import describe
from tests import joint_oracle, oracle
from tests.samplers import checks
from tests.samplers.checks import PRIOR, SAMPLERS, K

# Importance weights under a uniform correlation have infinite variance.
TINY_PRIOR = dataclasses.replace(PRIOR, correlation_shape=2, mode_sd=0.6)
GIVE = 0.3
TINY = np.array([[0.2, 0.3], [0.2, 0.45], [0.9, 1.1]])
GAPPY = np.array([[0.2, 0.3], [0.2, np.nan], [0.9, 1.1], [np.nan, -0.2], [-0.5, -0.6]])


def columns(rows, widths, forms):
    """Return cells of these widths, with one row of padding."""
    y, half = jnp.vstack([rows, rows[:1]]).T, jnp.array(widths, float)[:, None] / 2
    ends = (jnp.where(jnp.isnan(y), s * jnp.inf, y + s * half) for s in (-1, 1))
    return Observations.of(*ends, jnp.append(jnp.ones(len(rows)), 0.0), forms)


def laid_out(rows, steps, bounds=None, censored=None, weights=None, bins=None):
    """Return `Columns` in the rows' own units. They may be fewer than `fit` takes."""
    n, d = rows.shape
    bounds = np.array(bounds or [[-np.inf, np.inf]] * d, float)
    codes = np.zeros((n, d), np.int8) if censored is None else np.int8(censored)
    units = tuple(Units(0.0, 1.0, step) for step in steps)
    weights = np.ones(n) if weights is None else weights
    table = Table(rows, tuple(map(str, range(d))), True, 0, weights, codes, bounds, units)
    return to_columns(table, Bounds(bounds, np.full(d, GIVE)), bins, lambda _: None)


@jax.jit
def traced_columns(rows):
    return traced.to_columns(traced.to_observations(rows, gaps=True))


@cache
def by_importance(model, width):
    rng = np.random.default_rng(0)
    draws = joint_oracle.prior_draws(rng, model, TINY_PRIOR, K, 2, 600_000)
    if model == "continuous":
        rows = [joint_oracle.continuous_likelihood(draws, row, width) for row in GAPPY]
    else:
        rows = [joint_oracle.paez_walker_density(rng, draws, row, width, 8) for row in TINY]
    return oracle.weighted_means(joint_oracle.statistics(draws), np.prod(rows, axis=0))


def against_importance_sampling(name, form):
    model, width = SAMPLERS[name]["model"], 0.0 if form == "exact" else 0.5
    if model == "continuous":
        data = laid_out(GAPPY, (width, None)) if width else traced_columns(GAPPY)
    else:
        data = columns(TINY, (width, width), (form, form))
    draws = checks.run_chains(name, data, TINY_PRIOR)
    found = oracle.chain_means(joint_oracle.statistics(draws))
    oracle.assert_same_means(found, by_importance(model, width))


def bridge_against_the_joint(d, chains=4096, sweeps=25, n=4, leaps=True):
    """Geweke's test. The labels and x are redrawn with the data, as the sweep reads them."""

    def alternate(position, key):
        keys, joint = jax.random.split(key, 4), paez_walker_joint.joint(position, PRIOR)
        labels = jax.random.categorical(keys[0], joint.log_weights, shape=(n,))
        x = jax.scipy.special.ndtr(jax.random.normal(keys[1], (n, d)) @ joint.factor.T)
        z = position.mu[labels] * (1 + jax.random.normal(keys[2], (n, d)) / jnp.sqrt(joint.c)[None])
        algorithm = ju.bridge(joint.mode[None] + x / z, PRIOR, K, leaps=leaps)
        state = algorithm.init(position, key)._replace(labels=labels, x=x)
        return algorithm.step(keys[3], state)[0].position, None

    def one_chain(key):
        key_prior, key_sweeps = jax.random.split(key)
        start = paez_walker_joint.sample_prior(key_prior, PRIOR, d, K)
        end, _ = jax.lax.scan(alternate, start, jax.random.split(key_sweeps, sweeps))
        return paez_walker_joint.report(end, PRIOR)

    found = checks.compiled(jax.vmap(one_chain))(jax.random.split(jax.random.key(0), chains))
    prior = joint_oracle.prior_draws(np.random.default_rng(0), "paez-walker", PRIOR, K, d, 100_000)
    means = (oracle.chain_means(joint_oracle.statistics(draws)) for draws in (found, prior))
    oracle.assert_same_means(*means)


def prior_draw(key, model, prior, d):
    """Return a position from the prior, and the same under its public names."""
    if model == "paez-walker":
        position = paez_walker_joint.sample_prior(key, prior, d, K)
        return position, paez_walker_joint.report(position, prior)
    position = ju.continuous_joint.sample_prior(key, prior, d, K)
    parts = jax.vmap(ju.continuous.mixture)(position.margins)
    draw = {k: x.T for k, x in describe(parts, position.margins.log_concentration).items()}
    return position, draw | {"correlation": ju.continuous_joint.correlation(position, prior)}


def calibration(name, d, sets=300):
    """Simulation-based calibration. The default model's data has a fifth of its cells empty.

    Ranks need converged, independent draws. The paper's model mixes too slowly to give them on
    seven rows under a uniform correlation, so it gets three rows and one draw from each chain.
    """
    model = SAMPLERS[name]["model"]
    n, prior = (7, PRIOR) if model == "continuous" else (3, TINY_PRIOR)

    def simulate(key):
        key_prior, key_data, key_gaps = jax.random.split(key, 3)
        position, truth = prior_draw(key_prior, model, prior, d)
        if model == "paez-walker":
            y = paez_walker_joint.simulate(key_data, position, n, prior)
            return truth, columns(y, (0.0,) * d, ("exact",) * d)
        y = ju.continuous_joint.simulate(key_data, position, n, prior)
        gaps = jax.random.bernoulli(key_gaps, 0.28, y.shape).at[:2].set(False)
        return truth, traced_columns(jnp.where(gaps, jnp.nan, y))

    truth, data = jax.jit(jax.vmap(simulate))(jax.random.split(jax.random.key(0), sets))
    chains, warmup, kept, thin = {
        "hmc": (2, 150, 5, 15),
        "tempering": (3, 120, 1, 30),
        "bridge": (3, 500, 1, 500),
    }[name]
    # Some set has a correlation near 1, for which a step of "hmc" takes dozens of sweeps.
    plan, in_turn = checks.sampler(name, chains, d), name == "hmc"
    draws = checks.run_on_each(plan, data, prior, warmup, kept, thin, in_turn)
    checks.assert_uniform_ranks(joint_oracle.statistics(draws), joint_oracle.statistics(truth))
