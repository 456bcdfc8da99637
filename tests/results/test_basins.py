import dataclasses

import numpy as np

import jaxunimodal as ju
from jaxunimodal.data.table import from_arrays
from jaxunimodal.results import basins
from jaxunimodal.results.fit import Fit
from jaxunimodal.results.posterior import Posterior

CHAINS, DRAWS = 4, 1000


def fit_with(modes=0.0, rho=0.5):
    """Return independent draws about these (chain, column) modes and (chain,) correlations."""
    rng, shape = np.random.default_rng(0), (CHAINS, DRAWS)
    rho = np.reshape(rho, (-1, 1)) + rng.normal(0, 0.02, shape)
    draws = {
        "mode": np.broadcast_to(modes, (CHAINS, 2))[:, None] + rng.normal(0, 0.05, (*shape, 2)),
        "c": rng.gamma(5, size=(*shape, 2)),
        "concentration": rng.gamma(5, size=shape),
        "mu": rng.normal(size=(*shape, 2, 2)),
        "weights": np.tile([0.9, 0.1], (*shape, 1)),
        "correlation": np.where(np.eye(2), 1, rho[..., None, None]),
    }
    rows = rng.normal(size=(100, 2))
    table = from_arrays(rows, None, np.zeros(2), np.ones(2), complete_rows=True)
    return Fit(draws, {}, table, "paez-walker", "auto", ju.Prior(), True, 0, 1, 400.0, {}, None)


def test_chains_that_agree_have_converged():
    post = Posterior(fit_with())
    assert post.converged and not post.warnings


def test_a_correlation_alone_can_keep_the_papers_model_from_converging():
    fit = fit_with(rho=[0.8, 0.8, -0.8, 0.8])
    post = Posterior(fit)
    assert not post.converged and (post.summary().rhat[:2] < 1.01).all()
    (message,) = map(str, post.warnings)
    assert "the slowest mode or correlation has R-hat" in message
    assert "a negative correlation (0% to 100% of each chain, and the most in chain 2)" in message
    assert dataclasses.replace(fit, model="continuous").diagnosis.passes()


def test_the_warning_names_where_each_chains_modes_are():
    fit = fit_with([[-4, 0], [0, 4], [0, 4], [0, 4]])
    names, numbers = basins.visits(fit)
    assert names == [
        "the mode of 'y0' inside, the mode of 'y1' at the high edge, a positive correlation",
        "the mode of 'y0' at the low edge, the mode of 'y1' inside, a positive correlation",
    ]
    assert (numbers == np.c_[[1, 0, 0, 0]]).all()
    assert all(name in str(Posterior(fit).warnings[0]) for name in names)
