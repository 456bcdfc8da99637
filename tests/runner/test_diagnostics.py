import jax
import numpy as np
import pytest
from blackjax import diagnostics
from scipy.signal import lfilter

from jaxunimodal.runner.diagnostics import ess, rhat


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
