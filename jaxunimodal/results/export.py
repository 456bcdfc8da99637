"""Export to ArviZ, in its 0.x and its 1.x interface."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.extras import require
from jaxunimodal.models.target import Draws
from jaxunimodal.results.fit import Fit
from jaxunimodal.results.pointwise import pointwise
from jaxunimodal.runner import memory


def _copies(fit: Fit, observed: NDArray, errors: NDArray | None) -> NDArray[np.float64]:
    """Return data like that observed from each draw."""
    chains, draws = fit.draws["mode"].shape[:2]
    remedy = "Pass posterior_predictive=False."
    memory.check_fits(8 * observed.size * chains * draws, "The copies", remedy)
    each, rng = np.arange(chains * draws).repeat(len(observed)), np.random.default_rng(0)
    found = fit.simulate(each, rng).reshape(chains, draws, *observed.shape)
    return found if errors is None else rng.normal(found, errors)


def to_arviz(fit: Fit, draws: Draws, *, log_likelihood: bool, posterior_predictive: bool) -> Any:
    """`draws` are the fit's, as the user sees them."""
    arviz, table = require("arviz", "arviz", "to_arviz"), fit.table
    groups = {"posterior": draws, "sample_stats": fit.stats}
    if log_likelihood:
        groups["log_likelihood"], table = {"y": pointwise(fit)}, table.repeated()
    # ArviZ pairs the data with its likelihood by name, and needs them to have the same dimensions.
    name, observed = ("data", table.values) if len(table.names) > 1 else ("y", table.values[:, 0])
    groups["observed_data"] = {name: observed}
    if posterior_predictive:
        groups["posterior_predictive"] = {name: _copies(fit, observed, table.errors)}
    groups = {name: arrays for name, arrays in groups.items() if arrays}

    dims = {"y": ["row"], "data": ["row", "column"][: observed.ndim]}
    for name, x in draws.items():
        own = fit.dims.get(name, ())
        dims[name] = [*own, "column", "other_column"][: x.ndim - 2]
    coords = {"column": list(table.names), "other_column": list(table.names)}
    with warnings.catch_warnings():
        # ArviZ takes many short chains for a transposed array.
        warnings.filterwarnings("ignore", "More chains|Found chain dimension")
        if arviz.__version__.startswith("0."):
            exported = arviz.from_dict(**groups, coords=coords, dims=dims)
        else:
            exported = arviz.from_dict(groups, coords=coords, dims=dims)
    if fit.superchains is not None:
        exported.posterior.coords["superchain"] = ("chain", fit.superchains)
    return exported
