"""Three ways to tell whether a sampler draws from the right distribution."""

import dataclasses
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxunimodal as ju
from jaxunimodal import catalog
from jaxunimodal.models.columns import Columns
from jaxunimodal.models.target import describe
from jaxunimodal.runner.compiling import compiler_options
from jaxunimodal.runner.plan import Plan
from jaxunimodal.runner.run import run
from jaxunimodal.samplers.chains import Settings, advance, split_stats
from jaxunimodal.samplers.diagnostics import diagnose
from jaxunimodal.samplers.sampler import Inputs
from jaxunimodal.samplers.tempering import Ladder
from tests import oracle

K = 4
PRIOR = ju.Prior(mode_mean=0.1, mode_sd=1, mu_sd=1.5, c_shape=3, c_rate=0.6, log_mu_scale=0.4)
SAMPLERS = {
    "gibbs": {"model": "paez-walker", "method": "gibbs"},
    "bridge": {"model": "paez-walker", "method": "bridge"},
    "paper-gibbs": {"model": "paez-walker", "method": "paper-gibbs"},
    "paper-bridge": {"model": "paez-walker", "method": "paper-bridge"},
    "tempering": {"model": "paez-walker", "method": "auto"},
    "hmc": {"model": "continuous", "method": "auto"},
}
SWEEPS = {"gibbs": ju.gibbs, "bridge": ju.bridge}
SWEEPS |= {f"paper-{name}": partial(build, leaps=False) for name, build in SWEEPS.items()}
MODELS = {"continuous": ju.continuous, "paez-walker": ju.paez_walker}
TINY = np.array([-0.7, 0.2, 0.2, 0.5, 1.4])
# "guided" calls wide cells fine, so that HMC's guide is poor and its correction has work to do.
WIDTHS = {"exact": 0.0, "rounded": 0.6, "guided": 2.0}


def compiled(function):
    return jax.jit(function, compiler_options=compiler_options())


def assert_same_mode(first, second):
    """Compare two (chain, draw) arrays in their means and their spreads."""
    pair = [np.asarray(x, float) for x in (first, second)]
    center = pair[0].mean()

    def moments(x):
        series = {"mean": x, "spread": np.abs(x - center)}
        return {k: (v.mean(), v.std() / np.sqrt(diagnose(v).ess)) for k, v in series.items()}

    oracle.assert_same_means(*map(moments, pair))


def sampler(name, chains, columns=1, truncation=K):
    model, method = SAMPLERS[name].values()
    ladder = {"ladder": Ladder(3, 0.4, 24)} if name == "tempering" else {}
    return sampler_of(model, method, columns, truncation=truncation, chains=chains, **ladder)


def sampler_of(model, method="auto", columns=1, **fields):
    entry = catalog.find(model).for_columns(columns)
    return dataclasses.replace(entry.samplers[method], name=f"{model} {method}", **fields)


@cache
def by_importance(model, width):
    draws = oracle.prior_draws(np.random.default_rng(0), model, PRIOR, K, 1_500_000)
    weights = oracle.likelihood(draws, TINY - width / 2, TINY + width / 2)
    return oracle.weighted_means(oracle.statistics(draws), weights)


def run_alone(settings, inputs, seed=0):
    """Return the draws of a sampler on rows that `fit` has not prepared."""
    plan = Plan(settings, lambda _: inputs, double=jnp.result_type(float) == jnp.float64)
    return split_stats(run([plan], np.array([seed]))[0])[0]


def count_columns(data):
    return len(data.rough if isinstance(data, Columns) else data.forms)


def run_chains(name, data, prior, truncation=K):
    warmup, draws, thin = (1000, 400, 10) if name in SWEEPS else (200, 200, 1)
    chosen = sampler(name, 128, count_columns(data), truncation)
    if name == "tempering":
        # Distant rungs and short trajectories leave more to the swaps, so that their errors show.
        chosen, draws = dataclasses.replace(chosen, ladder=Ladder(3, 0.02, 8)), 800
    settings = Settings(chosen, 128, warmup, draws, thin)
    return run_alone(settings, Inputs(data, prior))


def against_importance_sampling(name, form):
    """Compare posterior means on five values, two of them tied, with a padding row."""
    width, y = WIDTHS[form], np.append(TINY, 9.0)
    count = np.append(np.ones_like(TINY), 0)
    data = ju.Observations(y - width / 2, y + width / 2, count, not width, form == "guided")
    found = oracle.chain_means(oracle.statistics(run_chains(name, data, PRIOR)))
    oracle.assert_same_means(found, by_importance(SAMPLERS[name]["model"], width))


def against_the_joint(name, chains=16384, sweeps=60):
    """Geweke's test: redrawing the data and stepping in turn must leave the prior in place."""
    model = MODELS[SAMPLERS[name]["model"]]

    def one_chain(key):
        key_prior, key_sweeps = jax.random.split(key)

        def alternate(position, key):
            key_data, key_init, key_step = jax.random.split(key, 3)
            algorithm = SWEEPS[name](model.simulate(key_data, position, 4), PRIOR, K)
            return algorithm.step(key_step, algorithm.init(position, key_init))[0].position, None

        start = model.sample_prior(key_prior, PRIOR, K)
        end, _ = jax.lax.scan(alternate, start, jax.random.split(key_sweeps, sweeps))
        return describe(model.mixture(end), end.log_concentration)

    found = compiled(jax.vmap(one_chain))(jax.random.split(jax.random.key(0), chains))
    prior = oracle.prior_draws(np.random.default_rng(0), SAMPLERS[name]["model"], PRIOR, K, 200_000)
    oracle.assert_same_means(*(oracle.chain_means(oracle.statistics(d)) for d in (found, prior)))


def run_on_each(plan, data, prior, warmup, draws, thin, in_turn=False):
    """Run a sampler on a batch of data sets. Return draws of shape (set, chain, draw, ...).

    Unless they go `in_turn`, all the sets wait at each step for the one with the most work.
    """

    def one_set(key, data):
        (key_init, key_steps), inputs = jax.random.split(key), Inputs(data, prior)
        state, total = plan.init(key_init, inputs), warmup // thin + draws
        _, kept = advance(plan, key_steps, state, inputs, (0, warmup, total, thin), room=draws)
        return split_stats(kept)[0]

    sets = len(jax.tree.leaves(data)[0])
    each = (lambda *x: jax.lax.map(lambda own: one_set(*own), x)) if in_turn else jax.vmap(one_set)
    return compiled(each)(jax.random.split(jax.random.key(1), sets), data)


def assert_uniform_ranks(found, truth):
    """Check ranks of the truth among the draws, in shape and in mean."""
    p_values = {}
    for name, values in found.items():
        if values.dtype == bool:
            continue
        values = values.reshape(len(values), -1)
        # Ties, such as all the weight lying on one side, are broken at random.
        below, up_to = ((values < truth[name][:, None] + s * 1e-6).sum(axis=1) for s in (-1, 1))
        jitter = np.random.default_rng(0).random(len(below))
        u = (below + jitter * (up_to - below + 1)) / (values.shape[1] + 1)
        p_values[name] = min(
            stats.chisquare(np.histogram(u, 10, (0, 1))[0]).pvalue,
            2 * stats.norm.sf(abs(u.mean() - 0.5) * np.sqrt(12 * len(u))),
        )
    # Two tests a statistic, and one false alarm in a thousand over them all.
    assert min(p_values.values()) > 1e-3 / (2 * len(p_values)), f"not calibrated: {p_values}"


def calibration(name, sets=1000):
    """Simulation-based calibration of a whole run: its starts, its adaptation and its draws."""
    # Ranks need nearly independent draws, which the sweeps give only on very few rows.
    model, n = MODELS[SAMPLERS[name]["model"]], 3 if name in SWEEPS else 8

    def simulate(key):
        key_prior, key_data = jax.random.split(key)
        position = model.sample_prior(key_prior, PRIOR, K)
        y = model.simulate(key_data, position, n)
        data = ju.Observations(y, y, jnp.ones(n), exact=True)
        return describe(model.mixture(position), position.log_concentration), data

    keys = jax.random.split(jax.random.key(0), 3 * sets if name == "hmc" else sets)
    truth, data = jax.jit(jax.vmap(simulate))(keys)
    if name == "hmc":
        # This prior's tails give values of any size, on which 150 steps do not converge. `fit`
        # standardises those away. Choosing sets by their data alone keeps the ranks uniform.
        usual = np.abs(data.lower).max(axis=1) < 20
        truth, data = jax.tree.map(lambda x: x[usual][:sets], (truth, data))
    warmup, thin = (1000, 100) if name in SWEEPS else (150, 10)
    draws = run_on_each(sampler(name, 2), data, PRIOR, warmup, 10, thin)
    assert_uniform_ranks(oracle.statistics(draws), oracle.statistics(truth))
