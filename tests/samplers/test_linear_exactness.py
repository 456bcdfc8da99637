"""The samplers of the linear model and of its mixtures, against the oracle."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxunimodal as ju
from jaxunimodal.clustering import sampling
from jaxunimodal.models import anchored, clusters, linear
from jaxunimodal.samplers.annealing import STEPS_PER_RUNG, Schedule
from jaxunimodal.samplers.chains import Settings
from jaxunimodal.samplers.sampler import AnnealedHMC, Inputs
from tests import linear_oracle, oracle
from tests.samplers import checks
from tests.samplers.checks import K
from tests.samplers.joint_checks import TINY, TINY_PRIOR, columns
from tests.samplers.linear_checks import askew

slow, long = pytest.mark.slow, pytest.mark.long
SIZE = 400_000


@cache
def by_importance(clusters, d, width):
    """Return the posterior's means, and the log evidence with its error."""
    rng = np.random.default_rng(0)
    each = [linear_oracle.prior_draws(rng, TINY_PRIOR, K, d, SIZE) for _ in range(clusters)]
    shares, weights = rng.dirichlet([3] * clusters, SIZE), 1.0
    for row in TINY[:, :d]:
        y = row + width * rng.uniform(-0.5, 0.5, (SIZE, d))
        weights *= np.sum(shares.T * [linear_oracle.density(own, y) for own in each], axis=0)
    if clusters == 1:
        values = linear_oracle.statistics(each[0])
    else:
        both = {name: np.stack([own[name] for own in each], axis=1) for name in each[0]}
        values = linear_oracle.mixture_statistics(both | {"share": shares})
    evidence = np.log(weights.mean()), weights.std() / weights.mean() / np.sqrt(SIZE)
    return oracle.weighted_means(values, weights), evidence


def tiny_data(d, width):
    if d == 1:
        y = TINY[:, 0]
        return ju.Observations(y - width / 2, y + width / 2, np.ones(3), exact=not width)
    return columns(TINY, (width, width), ("wide" if width else "exact",) * 2)


def check_linear(width):
    inputs = Inputs(tiny_data(2, width), TINY_PRIOR, askew(2))
    sampler = checks.sampler_of("linear", columns=2, truncation=K, chains=128)
    draws = checks.run_alone(Settings(sampler, 128, 200, 200), inputs)
    found = oracle.chain_means(linear_oracle.statistics(draws))
    oracle.assert_same_means(found, by_importance(1, 2, width)[0])


def check_mixture(d, width, chains=128, warmup=200, kept=100, rungs=100):
    anchors = jax.tree.map(lambda x: np.stack([x, 0.8 * x]), askew(d))
    schedule = Schedule(*np.int32([warmup + kept, rungs, 32]))
    inputs = Inputs(tiny_data(d, width), TINY_PRIOR, (anchors, np.eye(d)), schedule)
    sampler = AnnealedHMC(clusters.target, truncation=K, chains=chains)
    settings = Settings(sampler, chains, warmup, kept + 2 * rungs * STEPS_PER_RUNG)
    draws = checks.run_alone(settings, inputs)
    log_weights = draws.pop("log_weights")[:, -1]
    means, (log_evidence, error) = by_importance(2, d, width)
    values = linear_oracle.mixture_statistics({k: x[:, :kept] for k, x in draws.items()})
    oracle.assert_same_means(oracle.chain_means(values), means)
    # One column's likelihood is of its cells, and that of several is of points within them.
    log_evidence += 3 * np.log(width) if d == 1 and width else 0
    found = sampling.bracket(log_weights)
    oracle.assert_same_means({"evidence": found}, {"evidence": (log_evidence, error)})
    assert found[1] < 0.2


@pytest.mark.parametrize("width", [pytest.param(0.0, marks=slow), pytest.param(0.5, marks=long)])
def test_the_linear_model_agrees_with_importance_sampling(width):
    check_linear(width)


@pytest.mark.parametrize(
    ("d", "width"),
    [
        pytest.param(1, 0.0, marks=slow),
        pytest.param(1, 0.5, marks=long),
        pytest.param(2, 0.5, marks=long),
    ],
)
def test_a_mixture_and_its_evidence_agree_with_importance_sampling(d, width):
    # In two columns a short ladder's weights have heavy tails, and one can swamp the estimate.
    check_mixture(d, width, rungs=100 * d**2)


@slow
def test_a_missing_jacobian_is_caught(plant):
    unpack = anchored.unpack
    plant(anchored, "unpack", lambda *arguments: (unpack(*arguments)[0], 0.0))
    with pytest.raises(AssertionError, match="disagrees"):
        check_linear(0.0)


@slow
def test_a_prior_that_lacks_a_constant_is_caught(plant):
    mass = linear.log_prior_mass
    plant(linear, "log_prior_mass", lambda *arguments: mass(*arguments) - np.log(2 * np.pi) / 2)
    with pytest.raises(AssertionError, match=r"disagrees.*evidence"):
        check_mixture(1, 0.0)


@long
@pytest.mark.parametrize(("d", "sets"), [(2, 500), (3, 300)])
def test_the_linear_model_is_calibrated(d, sets):
    def simulate(key):
        key_prior, key_data = jax.random.split(key)
        position = ju.linear.sample_prior(key_prior, TINY_PRIOR, d, K)
        y = ju.linear.simulate(key_data, position, 7)
        return linear.report(position), columns(y, (0.0,) * d, ("exact",) * d)

    truth, data = jax.jit(jax.vmap(simulate))(jax.random.split(jax.random.key(0), 4 * sets))
    # As in `checks.calibration`, choosing sets by their data alone keeps the ranks uniform.
    usual = jnp.abs(data.lower).max(axis=(1, 2)) < 20
    truth, data = jax.tree.map(lambda x: x[usual][:sets], (truth, data))
    sampler = checks.sampler_of("linear", columns=d, truncation=K, chains=2)
    draws = checks.run_on_each(sampler, data, TINY_PRIOR, 150, 5, 15)
    checks.assert_uniform_ranks(linear_oracle.statistics(draws), linear_oracle.statistics(truth))
