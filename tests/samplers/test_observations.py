"""Bounds, censoring, rounding and counts together, against importance sampling."""

import numpy as np
import pytest

import jaxunimodal as ju
from jaxunimodal.models.bounds import Bounds
from tests import joint_oracle, oracle
from tests.samplers import checks, joint_checks

ENDS, GIVE = np.array([-0.4, 2.0]), joint_checks.GIVE
LOWER, UPPER = np.array([-0.4, 0.1, 0.3, 0.9]), np.array([-0.2, 0.1, 0.5, 2.0])
COUNT = np.array([2.0, 1, 1, 1])


def confined(modes):
    """Return the modes within the bounds, and the prior weight of their overshoot."""
    inside = np.clip(modes, *ENDS)
    return inside, np.exp(-(((modes - inside) / GIVE) ** 2) / 2)


def with_edge(values, modes):
    values = {name: v for name, v in values.items() if "outside" not in name}
    return values | {"mode on a bound": np.asarray(modes) < ENDS[0] + 1e-6}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hmc", pytest.param("tempering", marks=pytest.mark.long)])
def test_one_column(name):
    model, rng = checks.SAMPLERS[name]["model"], np.random.default_rng(0)
    draws = oracle.prior_draws(rng, model, checks.PRIOR, checks.K, 600_000)
    draws["mode"], weights = confined(draws["mode"])
    rows = COUNT.astype(int)
    weights *= oracle.likelihood(draws, LOWER.repeat(rows), UPPER.repeat(rows))
    weights /= np.maximum(oracle.likelihood(draws, ENDS[:1], ENDS[1:]), 1e-12) ** COUNT.sum()
    expected = oracle.weighted_means(with_edge(oracle.statistics(draws), draws["mode"]), weights)

    data = ju.Observations(LOWER, UPPER, COUNT, bounds=Bounds(ENDS, GIVE))
    found = checks.run_chains(name, data, checks.PRIOR)
    oracle.assert_same_means(
        oracle.chain_means(with_edge(oracle.statistics(found), found["mode"])), expected
    )


@pytest.mark.slow
def test_two_columns():
    """The first column is bounded, rounded and censored. The second is bounded and exact."""
    prior, second = joint_checks.TINY_PRIOR, np.array([-0.3, 0.2, 0.1, 1.5])
    lower, upper = np.array([-0.4, 0.0, 0.3, 0.9]), np.array([-0.2, 0.2, 0.5, 2.0])
    draws = joint_oracle.prior_draws(
        np.random.default_rng(0), "continuous", prior, checks.K, 2, 600_000
    )
    draws["mode"], weights = confined(draws["mode"])
    weights, rho = weights.prod(axis=1), draws["correlation"][:, 0, 1]

    def cut(y, column):
        (_, low), (_, high), (pdf, cdf) = (
            oracle.pdf_cdf(v, joint_oracle.margin(draws, column)) for v in (*ENDS, y)
        )
        within = np.maximum(high - low, 1e-12)
        return pdf / within, joint_oracle.score((cdf - low) / within)

    for low, high, y in zip(lower, upper, second, strict=True):
        density, score = cut(y, 1)
        ends = [
            joint_oracle.ndtr((cut(v, 0)[1] - rho * score) / np.sqrt(1 - rho**2))
            for v in (low, high)
        ]
        weights *= density * (ends[1] - ends[0])
    values = with_edge(joint_oracle.statistics(draws), draws["mode"][:, 0])
    expected = oracle.weighted_means(values, np.nan_to_num(weights))

    rows, censored = np.column_stack([[-0.3, 0.1, 0.4, 0.9], second]), np.zeros((4, 2))
    censored[3, 0] = 1
    data = joint_checks.laid_out(rows, (0.2, None), [ENDS, ENDS], censored)
    found = checks.run_chains("hmc", data, prior)
    values = with_edge(joint_oracle.statistics(found), found["mode"][..., 0])
    oracle.assert_same_means(oracle.chain_means(values), expected)
