"""The coordinates at an edge, a cliff and symmetry, against brute force on seven values."""

import dataclasses
from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest

import jaxunimodal as ju
from jaxunimodal.models.edge import Edge
from jaxunimodal.models.widths import choose_frame
from tests import oracle
from tests.samplers import checks

pytestmark = pytest.mark.slow

# With sharp edges a cliff is a real wall, and with these widths the data allows one.
PRIOR = dataclasses.replace(checks.PRIOR, c_rate=0.1, log_mu_center=0.4, log_mu_scale=0.7)
ONE_END, BOTH_ENDS = (-0.5, -0.4, -0.25, 0.0, 0.3, 0.9, 2.8), (-0.9, -0.7, -0.3, 0.0, 0.4, 0.7, 1.0)
# With 4 components the top slabs alone set the edge's unit, so a needle between two edges is remote
# and chains visit it too seldom. docs/limits.md says so, and that case has the default 16.
CASES = {
    "one end": (ONE_END, 0.0, [True, False]),
    "both ends": (BOTH_ENDS, 0.0, [True, True], 16),
    "fine cells": (ONE_END, 0.08, [True, False]),
}


def statistics(draws, y):
    above = (draws["weights"] * (draws["mu"] > 0)).sum(-1)
    return oracle.statistics(draws) | {
        "mode below the data": draws["mode"] < y[0],
        "cliff below": above > 0.99,
        "cliff above": above < 0.01,
        "symmetric": np.abs(above - 0.5) < 0.02,
    }


@cache
def by_importance(y, width, truncation):
    draws = oracle.prior_draws(np.random.default_rng(0), "continuous", PRIOR, truncation, 1_500_000)
    weights = oracle.likelihood(draws, np.array(y) - width / 2, np.array(y) + width / 2)
    return oracle.weighted_means(statistics(draws, y), weights)


def compare(y, width, ends, truncation=checks.K):
    lower, upper = np.array(y) - width / 2, np.array(y) + width / 2
    data = ju.Observations(lower, upper, np.ones(len(y)), exact=not width, fine=bool(width))
    assert choose_frame(data, ju.Prior()).edge.found.tolist() == ends
    expected = by_importance(y, width, truncation)
    assert expected["cliff below"][0] > 10 * expected["cliff below"][1] > 0
    found = statistics(checks.run_chains("hmc", data, PRIOR, truncation), y)
    means = oracle.chain_means(found)
    for name in [name for name, values in found.items() if not values.any()]:
        # Chains that never meet a rare event show no spread, but their error is not zero. It is at
        # least that of independent draws, at the oracle's chance.
        means[name] = 0.0, np.sqrt(expected[name][0] / found[name].size)
    oracle.assert_same_means(means, expected)


@pytest.mark.parametrize("case", CASES)
def test_agrees_with_importance_sampling(case):
    compare(*CASES[case])


def test_a_wrong_slope_at_the_edge_is_caught(plant):
    right = Edge.mode

    def wrong(*arguments):
        mode, slope = right(*arguments)
        return mode, slope * jnp.exp(-jnp.tanh(arguments[1]) / 4)

    plant(Edge, "mode", wrong)
    with pytest.raises(AssertionError, match="disagrees"):
        compare(*CASES["one end"])
