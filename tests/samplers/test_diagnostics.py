import jax
import jax.numpy as jnp
import numpy as np
import pytest
from blackjax import diagnostics
from scipy.signal import lfilter

from jaxunimodal.samplers.diagnostics import (
    diagnose,
    diagnose_each,
    judged,
    stuck,
    tail_ess,
)

GROUPS = np.arange(4096) // 16


def have_converged(draws, least, groups=None):
    return diagnose_each(draws, groups).passes(least)


def series(memory, shift=0.0, stretch=1.0):
    draws = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(4, 1001)))
    draws[0] = draws[0] * stretch + shift
    return draws


def many(length=8):
    return np.random.default_rng(0).normal(size=(4096, length))


@pytest.mark.parametrize(
    "draws", [series(0), series(0.9), series(-0.4), series(0.5, 1), series(0, 0, 3).round()]
)
def test_agrees_with_blackjax_on_the_host_and_on_the_device(x64, draws):
    with jax.numpy_dtype_promotion("standard"):
        peers = diagnostics.rhat, diagnostics.ess_bulk, diagnostics.ess_tail
        rhat, ess, tail = map(
            float, jax.jit(lambda x: [peer(x[:, :1000]) for peer in peers])(draws)
        )
    for found in (diagnose(draws), jax.jit(diagnose)(draws)):
        assert float(found.rhat) == pytest.approx(rhat, rel=1e-9)
        assert float(found.ess) == pytest.approx(ess, rel=5e-3)
    assert tail_ess(draws[:, :1000]) == pytest.approx(tail, rel=0.02)
    for least in (0, 0.99 * ess, 1.01 * ess):
        assert have_converged(draws, least) == (rhat <= 1.01 and ess >= least)


@pytest.mark.parametrize(
    "draws",
    [np.ones((4, 50)), np.arange(4.0)[:, None] * np.ones(50), series(0)[:, :3], series(0, np.nan)],
)
def test_stuck_short_or_broken_chains_never_pass(draws):
    assert diagnose(draws) == (np.inf, 0) == tuple(jax.jit(diagnose)(draws))
    assert not have_converged(draws, 0)


def test_a_batch_gives_each_series_its_own_figures():
    tied, one_still = series(0).round(), series(0) * [[0], [1], [1], [1]]
    # The highest of one series ties with the lowest of the next.
    each = [series(0.9), tied, tied + np.ptp(tied), one_still, series(0, np.nan), series(0.5, 1)]
    found = diagnose_each(np.stack(each, axis=-1))
    np.testing.assert_array_equal(np.transpose(found), [diagnose(one) for one in each])


def test_nested_rhat_passes_short_chains_only_once_they_forget_their_start():
    # Each chain barely moves, but is a fair draw: its ESS is 1, and plain R-hat would never pass.
    draws, starts = many(1) + 0.01 * many(), np.linspace(-0.5, 0.5, 256)[GROUPS, None]
    assert diagnose(draws, GROUPS).rhat < 1.01 < diagnose(draws).rhat
    assert diagnose(draws, GROUPS).ess == pytest.approx(4096, rel=0.01)
    assert diagnose(draws + starts, GROUPS).rhat == pytest.approx(
        (1 + starts.var()) ** 0.5, abs=0.02
    )


@pytest.mark.parametrize("chains", [128, 250, 4096])
def test_independent_draws_pass_at_the_fewest_that_are_judged(chains):
    rng, groups = np.random.default_rng(0), GROUPS[:chains]
    length = max(4, 1600 // chains)
    assert (
        sum(have_converged(rng.normal(size=(chains, length)), 400, groups) for _ in range(40)) > 36
    )


@pytest.mark.parametrize(
    ("chains", "values"),
    [
        pytest.param(1, lambda x: x[:, :1], id="one chain never moves"),
        pytest.param(1024, lambda x: x[:, :1], id="a quarter never move"),
        pytest.param(16, lambda x: 0.1 + x / 100, id="a group hardly spreads"),
        pytest.param(1024, lambda x: 0.1 + x / 100, id="a quarter hardly spread"),
        pytest.param(16, lambda x: 2.5 + x / 2, id="a group keeps apart"),
    ],
)
def test_stuck_chains_among_thousands_are_found(chains, values):
    draws = many()
    assert have_converged(draws, 400, GROUPS)
    draws[:chains] = values(draws[:chains])
    np.testing.assert_array_equal(np.flatnonzero(stuck(draws, GROUPS)), np.arange(chains))
    assert not have_converged(draws, 400, GROUPS)
    assert not jax.jit(lambda x: diagnose(x, GROUPS).passes())(jnp.asarray(draws))


def test_chains_may_rest_on_a_bound():
    draws = np.maximum(many(), 1)
    assert (np.ptp(draws, axis=1) == 0).any() and have_converged(draws, 400, GROUPS)


def test_only_a_mode_that_is_always_on_its_bound_is_judged_by_the_log_density():
    lp, moving = np.random.default_rng(0).normal(size=(2, 4, 200))
    modes = np.stack([np.zeros_like(lp), np.ones_like(lp), moving.clip(0)], axis=-1)
    bounds = np.array([[0, np.inf]] * 3)
    found = judged(modes, lp, bounds)
    np.testing.assert_equal(found, np.dstack([lp, modes[..., 1:]]))
    assert np.isfinite(diagnose_each(found).rhat).tolist() == [True, False, True]
    np.testing.assert_equal(judged(modes[..., 0], lp, bounds[0]), lp)
