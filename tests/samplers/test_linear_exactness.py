"""The samplers of the linear model and of its mixtures, against the oracle."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxunimodal as ju
from jaxunimodal.clustering import sampling
from jaxunimodal.models import anchored, clusters, linear
from jaxunimodal.samplers.chains import Settings
from jaxunimodal.samplers.sampler import HMC, Inputs
from tests import linear_oracle, oracle
from tests.samplers import checks
from tests.samplers.checks import K
from tests.samplers.joint_checks import TINY, TINY_PRIOR, columns
from tests.samplers.linear_checks import askew, two_frames

slow, long = pytest.mark.slow, pytest.mark.long
SIZE = 400_000


def likelihood(rng, each, shares, width):
    d, weights = each[0]["mode"].shape[1], 1.0
    for row in TINY[:, :d]:
        y = row + width * rng.uniform(-0.5, 0.5, (SIZE, d))
        weights *= np.sum(shares * [linear_oracle.density(own, y) for own in each], axis=0)
    return weights


@cache
def by_importance(width):
    rng = np.random.default_rng(0)
    draws = linear_oracle.prior_draws(rng, TINY_PRIOR, K, 2, SIZE)
    weights = likelihood(rng, [draws], np.ones((1, 1)), width)
    return oracle.weighted_means(linear_oracle.statistics(draws), weights)


@cache
def mixture_by_importance(d, width):
    rng, frame, each, weights = np.random.default_rng(0), two_frames(d), [], 1.0
    for origin, whitener, tethers in zip(*frame[1:3], frame.tethers, strict=True):
        own, undo = linear_oracle.prior_draws(rng, TINY_PRIOR, K, d, SIZE), np.linalg.inv(whitener)
        weights *= np.exp(-np.sum(tethers[:, None] * own.pop("shape") ** 2, axis=(1, 2)) / 2)
        del own["correlation"]
        each.append(own | {"mode": origin + own["mode"] @ undo.T, "axes": undo @ own["axes"]})
    shares = rng.dirichlet([3, 3], SIZE)
    weights *= likelihood(rng, each, shares.T, width)
    both = {name: np.stack([own[name] for own in each], axis=1) for name in each[0]}
    values = linear_oracle.mixture_statistics(both | {"share": shares})
    return oracle.weighted_means(values, weights)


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
    oracle.assert_same_means(found, by_importance(width))


def check_mixture(d, width, without=None):
    frame = two_frames(d)
    frame = frame._replace(**{without: 0 * getattr(frame, without)}) if without else frame
    settings = Settings(HMC(clusters.target, truncation=K, chains=128), 128, 200, 150)
    draws = checks.run_alone(settings, Inputs(tiny_data(d, width), TINY_PRIOR, frame))
    values = linear_oracle.mixture_statistics(sampling.in_standard_units(draws, frame))
    oracle.assert_same_means(oracle.chain_means(values), mixture_by_importance(d, width))


@pytest.mark.parametrize("width", [pytest.param(0.0, marks=slow), pytest.param(0.5, marks=long)])
def test_the_linear_model_agrees_with_importance_sampling(width):
    check_linear(width)


@pytest.mark.parametrize(
    ("d", "width"),
    [
        pytest.param(1, 0.0, marks=long),
        pytest.param(1, 0.5, marks=long),
        pytest.param(2, 0.0, marks=slow),
        pytest.param(2, 0.5, marks=long),
    ],
)
def test_a_mixture_agrees_with_importance_sampling(d, width):
    check_mixture(d, width)


@slow
def test_a_missing_jacobian_is_caught(plant):
    unpack = anchored.unpack
    plant(anchored, "unpack", lambda *arguments: (unpack(*arguments)[0], 0.0))
    with pytest.raises(AssertionError, match="disagrees"):
        check_linear(0.0)


@slow
@pytest.mark.parametrize("term", ["log_volumes", "tethers"])
def test_a_mixture_that_lacks_a_term_is_caught(term):
    with pytest.raises(AssertionError, match="disagrees"):
        check_mixture(2, 0.0, without=term)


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
