"""Heaps, point masses, intervals, windows and sampling weights, against importance sampling.

The fits go through `fit`, and the oracles start from the values as a user gives them.
"""

import dataclasses

import numpy as np
import pytest
from scipy.special import ndtr

import jaxunimodal as ju
from jaxunimodal.data.table import Rows
from jaxunimodal.fitting.dataset import observe
from jaxunimodal.fitting.options import Options
from jaxunimodal.models import edge_scores, recording
from jaxunimodal.samplers.sampler import Inputs
from tests import joint_oracle, oracle
from tests.samplers import checks, joint_checks
from tests.samplers.test_battery import check_lowering

STEPS, ATOM, INF = (0.25, 2.0), -0.75, np.inf
RUN = {"truncation": checks.K, "standardize": False, "chains": 96, "warmup": 200, "draws": 300}
# The lower and upper end, the two limits of the window, and the sampling weight.
ROWS = np.array(
    [
        [0.0, 0.0, -INF, INF, 2],
        [0.25, 0.25, -0.25, INF, 1],
        [ATOM, ATOM, -1.0, 0.5, 1],
        [2.0, 2.0, 1.5, INF, 1],
        [0.3, 0.9, -0.9, 1.7, 2],
        [0.6, INF, 0.1, INF, 1],
        [0.0, 0.0, -INF, INF, 1],
    ]
)
PAIRS = np.array(
    [[0, 0.31], [0.25, 0.47], [ATOM, -0.23], [2, 1.19], [np.nan, 0.4], [0, -0.64], [0.5, 0.83]]
)

pytestmark = pytest.mark.filterwarnings(
    "ignore::jaxunimodal.TruncationWarning", "ignore::jaxunimodal.ConvergenceWarning"
)


def cdf(y, draws):
    return np.full(len(draws["c"]), float(y > 0)) if np.isinf(y) else oracle.pdf_cdf(y, draws)[1]


def over_steps(value, coarse, mass):
    """Add up a value's cells, given the share of the coarse step and the mass between two ends."""
    cells = zip(STEPS, (1 - coarse, coarse), strict=True)
    return sum(p * mass(value - s / 2, value + s / 2) for s, p in cells if value % s == 0)


def one_column_likelihood(draws, atom, coarse):
    weights, total = ROWS[:, 4] * ROWS[:, 4].sum() / (ROWS[:, 4] ** 2).sum(), 1.0
    for (low, high, first, last, _), weight in zip(ROWS, weights, strict=True):
        # The limits of a rounded value apply to it as it was recorded.
        start, end = (first - 0.125, last + 0.125) if low == high else (first, last)

        def mass(a, b, start=start, end=end):
            return (1 - atom) * (cdf(min(b, end), draws) - cdf(max(a, start), draws)).clip(0)

        own = (
            atom
            if low == ATOM
            else over_steps(low, coarse, mass)
            if low == high
            else mass(low, high)
        )
        seen = mass(-INF, INF) + atom * (first <= ATOM <= last)
        total = total * np.where(seen > 1e-10, own / seen.clip(1e-10), 0) ** weight
    return total


def against_one_column():
    rng = np.random.default_rng(0)
    draws = oracle.prior_draws(rng, "continuous", checks.PRIOR, checks.K, 500_000)
    atom, coarse = rng.random((2, 500_000))
    values = oracle.statistics(draws) | {"atom": atom, "coarse": coarse}
    expected = oracle.weighted_means(values, one_column_likelihood(draws, atom, coarse))

    low, high, first, last, weights = ROWS.T
    about = {"upper": high, "truncated": (first, last), "sampling_weights": weights}
    found = ju.fit(low, prior=checks.PRIOR, resolution=STEPS, atoms=[ATOM], **about, **RUN).draws
    shares = {"atom": found["atom_shares"][..., 0], "coarse": found["step_shares"][..., 1]}
    oracle.assert_same_means(oracle.chain_means(oracle.statistics(found) | shares), expected)


def two_column_likelihood(draws, atom, coarse):
    first, second = (joint_oracle.margin(draws, i) for i in (0, 1))
    rho, total = draws["correlation"][:, 0, 1], 1.0
    for x, y in PAIRS:
        density, level = oracle.pdf_cdf(y, second)
        if np.isnan(x):
            total = total * (1 - level)
            continue

        def given(value, has_atom, level=level):
            score = joint_oracle.score((1 - atom) * cdf(value, first) + atom * has_atom)
            return ndtr((score - rho * joint_oracle.score(level)) / np.sqrt(1 - rho**2))

        # The point mass lies below every other value, and so below all of its cell.
        own = over_steps(x, coarse, lambda a, b: given(b, 1) - given(a, 1))
        total = total * density * (given(x, 1) - given(x, 0) if x == ATOM else own).clip(0)
    return total


def against_two_columns():
    """The first column is heaped and has a point mass. The second is exact, and censored once."""
    rng, prior = np.random.default_rng(0), joint_checks.TINY_PRIOR
    draws = joint_oracle.prior_draws(rng, "continuous", prior, checks.K, 2, 800_000)
    atom, coarse = rng.random((2, 800_000))
    values = joint_oracle.statistics(draws) | {"atom": atom, "coarse": coarse}
    expected = oracle.weighted_means(values, two_column_likelihood(draws, atom, coarse))

    about = {"resolution": {0: STEPS, 1: None}, "atoms": {0: [ATOM]}}
    found = ju.fit(PAIRS, prior=prior, censored={1: np.isnan(PAIRS[:, 0])}, **about, **RUN).draws
    shares = {"atom": found["atom_shares"][..., 0, 0], "coarse": found["step_shares"][..., 1, 0]}
    oracle.assert_same_means(oracle.chain_means(joint_oracle.statistics(found) | shares), expected)


@pytest.mark.slow
def test_one_column():
    against_one_column()


@pytest.mark.slow
def test_two_columns():
    against_two_columns()


@pytest.mark.long
def test_the_papers_model_under_truncation():
    y, first = np.array([0.1, 0.4, 0.55, 0.9, 1.7]), np.array([-0.5, 0.2, -INF, 0.6, 0.0])
    draws = oracle.prior_draws(
        np.random.default_rng(0), "paez-walker", checks.PRIOR, checks.K, 10**6
    )
    seen = np.prod([1 - cdf(limit, draws) for limit in first], axis=0)
    weights = np.where(seen > 1e-30, oracle.likelihood(draws, y, y) / seen.clip(1e-30), 0)
    post = ju.fit(y, "paez-walker", checks.PRIOR, truncated=(first, None), resolution=None, **RUN)
    expected = oracle.weighted_means(oracle.statistics(draws), weights)
    oracle.assert_same_means(oracle.chain_means(oracle.statistics(post.draws)), expected)


@pytest.mark.slow
def test_windows_that_forget_their_point_masses_are_caught(plant):
    right = recording.Windows.log_likelihood
    plant(recording.Windows, "log_likelihood", lambda self, masses, _: right(self, masses, None))
    with pytest.raises(AssertionError, match="disagrees"):
        against_one_column()


@pytest.mark.long
def test_scores_that_pass_over_a_point_mass_are_caught(plant):
    plant(edge_scores, "_with_atoms", lambda outward, _, log_shares: outward + log_shares[0] / 2)
    with pytest.raises(AssertionError, match="disagrees"):
        against_two_columns()


@pytest.mark.long
def test_heaps_that_ignore_their_shares_are_caught(plant):
    right = recording.Heaps.log_likelihood

    def wrong(self, cells):
        return right(self._replace(log_shares=0 * self.log_shares), cells)

    plant(recording.Heaps, "log_likelihood", wrong)
    with pytest.raises(AssertionError, match="disagrees"):
        against_one_column()


@pytest.mark.slow
@pytest.mark.parametrize("columns", [1, 2])
def test_lowers_for_accelerators(columns):
    y = np.random.default_rng(0).normal(size=(200, columns)).round(1)
    rows = Rows(y, truncated=(y[:, 0] - np.linspace(1, 2, 200), None) if columns == 1 else None)
    defaults = dict(zip(ju.fit.__code__.co_varnames[1:], ju.fit.__defaults__, strict=False))
    options = Options.among(defaults | {"resolution": (0.1, 1), "atoms": [0]})
    data = observe(rows, dataclasses.replace(options, bounds=(-9, None))).observations
    check_lowering(checks.sampler("hmc", 8, columns), Inputs(data, checks.PRIOR))
