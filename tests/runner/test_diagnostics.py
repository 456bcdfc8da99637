import jax
import numpy as np
import pytest
from blackjax import diagnostics
from scipy.signal import lfilter

from jaxunimodal.runner.diagnostics import ess, ess_across_chains, nested_rhat, rhat


def series(memory, shift=0.0, stretch=1.0):
    draws = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(4, 1001)))
    draws[0] = draws[0] * stretch + shift
    return draws


@pytest.mark.parametrize(
    "draws", [series(0), series(0.9), series(-0.4), series(0.5, 1), series(0, 0, 3).round()]
)
def test_agrees_with_blackjax(x64, draws):
    assert rhat(draws) == pytest.approx(float(jax.jit(diagnostics.rhat)(draws)), rel=1e-9)
    assert ess(draws) == pytest.approx(float(jax.jit(diagnostics.ess_bulk)(draws)), rel=5e-3)


@pytest.mark.parametrize(
    "draws", [np.ones((4, 50)), np.arange(4.0)[:, None] * np.ones(50), series(0)[:, :3]]
)
def test_stuck_or_short_chains_never_pass(draws):
    assert rhat(draws) == np.inf
    assert ess(draws) == 0


@pytest.mark.parametrize("length", [1, 8])
def test_nested_rhat_passes_short_chains_only_once_they_forget_their_start(length):
    rng = np.random.default_rng(0)
    # Each chain barely moves, but is a fair draw: its ESS is 1, and plain R-hat would never pass.
    draws = rng.normal(size=(4096, 1)) + 0.01 * rng.normal(size=(4096, length))
    starts = np.resize(np.linspace(-0.5, 0.5, 16), 4096)[:, None]
    assert nested_rhat(draws, 16) < 1.01 < rhat(draws)
    assert nested_rhat(draws + starts, 16) == pytest.approx(np.sqrt(1 + starts.var()), abs=0.02)
    assert ess_across_chains(draws) == pytest.approx(4096, rel=0.01)
    assert nested_rhat(starts + 0 * draws, 16) > 2
