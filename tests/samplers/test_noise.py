"""Known errors and a known mode, against importance sampling and by calibration."""

import dataclasses
from functools import cache

import jax
import numpy as np
import pytest
from scipy import stats

import jaxunimodal as ju
from jaxunimodal.data.noise import Estimates
from jaxunimodal.models.target import describe
from tests import oracle
from tests.samplers import checks
from tests.samplers.checks import PRIOR, K

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
Y, ERRORS = np.array([1.9, -0.7, 0.1, 0.2, 0.5]), np.array([0.8, 0.5, 0.3, 1.5, 0.0])
SIZE, LOW = 500_000, -0.4
CASES = {
    "errors": {"errors": ERRORS},
    "everything": {
        "errors": ERRORS,
        "mode": 0.3,
        "atoms": [0.0],
        "bounds": (LOW, None),
        "weights": [1, 1, 2, 1, 1],
    },
    "mode": {"mode": 0.3, "resolution": None},
}


def of_draws(draws, case):
    values = oracle.statistics(draws)
    values = {k: x for k, x in values.items() if not ("mode" in case and k.startswith("mode"))}
    return values | ({"share": draws["atom_shares"][..., 0]} if "atoms" in case else {})


@cache
def by_importance(name):
    """Each row's likelihood is the mean density at a few true values, drawn about the estimate."""
    rng, case = np.random.default_rng(0), CASES[name]
    draws = oracle.prior_draws(rng, "continuous", PRIOR, K, SIZE)
    draws["mode"] = np.full(SIZE, case["mode"]) if "mode" in case else draws["mode"]
    share = rng.random(SIZE) * ("atoms" in case)
    low = LOW if "bounds" in case else -np.inf
    within = 1 - oracle.pdf_cdf(low, draws)[1] if "bounds" in case else 1.0
    weights, rows = 1.0, np.repeat(range(5), case.get("weights", 1))
    for y, sd in zip(Y[rows[::-1]], case.get("errors", 0 * Y)[rows[::-1]], strict=True):
        x = y + sd * rng.normal(size=(4, SIZE))
        each = np.array([oracle.pdf_cdf(own, draws)[0] for own in x]) * (x >= low) / len(x)
        each *= (1 - share) / np.maximum(within, 1e-12)
        row = each.sum(axis=0) + (share * stats.norm.pdf(y, 0, sd) if sd else 0)
        weights *= row
    # The loop ends at the first row.
    row = np.maximum(row, 1e-300)
    truth = {"mean": np.sum(each * x, axis=0) / row, "positive": np.sum(each * (x > 0), 0) / row}
    values = of_draws(draws | {"atom_shares": share[:, None]}, case)
    return oracle.weighted_means(values | (truth if "errors" in case else {}), weights)


def check(name):
    case, settings = CASES[name], {"truncation": K, "chains": 64, "draws": 400}
    post = ju.fit(Y, prior=PRIOR, standardize=False, **settings, **case)
    values = of_draws(post.draws, case)
    found = oracle.chain_means(values)
    if "errors" in case:
        parts = ({k: x[i::16] for k, x in post.draws.items()} for i in range(16))
        fits = (ju.Posterior(dataclasses.replace(post._fit, draws=own)) for own in parts)
        first = np.array([own.true_values().loc[0, ["mean", "positive"]] for own in fits])
        found |= oracle.chain_means({"mean": first[:, 0], "positive": first[:, 1]})
    oracle.assert_same_means(found, by_importance(name))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("errors", marks=pytest.mark.long),
        pytest.param("everything", marks=pytest.mark.slow),
        pytest.param("mode", marks=pytest.mark.long),
    ],
)
def test_a_tiny_set_agrees_with_importance_sampling(name):
    check(name)


@pytest.mark.slow
def test_a_variance_taken_for_an_error_is_caught(monkeypatch):
    from_cells = Estimates._from_cells
    monkeypatch.setattr(
        Estimates, "_from_cells", lambda x, edges: from_cells(x._replace(errors=x.errors**2), edges)
    )
    with pytest.raises(AssertionError, match="disagrees"):
        check("everything")


@pytest.mark.long
def test_sample_is_calibrated_under_noise():
    errors = np.geomspace(0.1, 2, 12, dtype=np.float32)

    def trial(key):
        keys = jax.random.split(key, 4)
        position = ju.continuous.sample_prior(keys[0], PRIOR, K)
        y = ju.continuous.simulate(keys[1], position, 12) + errors * jax.random.normal(
            keys[2], (12,)
        )
        options = {"chains": 2, "draws": 15, "thin": 15, "truncation": K, "standardize": False}
        found = ju.sample(keys[3], y, prior=PRIOR, errors=errors, **options)
        truth = describe(ju.continuous.mixture(position), position.log_concentration)
        return found.draws, truth, abs(y).max() < 20

    draws, truth, usual = jax.jit(jax.vmap(trial))(jax.random.split(jax.random.key(0), 1200))
    # Choosing sets by their data alone keeps the ranks uniform.
    draws, truth = jax.tree.map(lambda x: x[usual], (draws, truth))
    checks.assert_uniform_ranks(oracle.statistics(draws), oracle.statistics(truth))
