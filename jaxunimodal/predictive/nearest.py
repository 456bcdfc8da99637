"""One distribution that stands in for a posterior predictive."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit

from jaxunimodal.distributions.linear import LinearUnimodal
from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.distributions.unimodal import Unimodal
from jaxunimodal.errors import InputError
from jaxunimodal.models.bounds import Bounds
from jaxunimodal.models.observations import Observations
from jaxunimodal.predictive.linear import LinearPredictive
from jaxunimodal.predictive.margin import Margin
from jaxunimodal.predictive.projection import project, project_sources

_PER_SIDE = 16
# A joint density is fitted to this many rows from the predictive.
_ROWS = 8192


def _warn_if_coarse(mode: float, scale: float) -> None:
    if abs(mode) * jnp.finfo(jnp.result_type(float)).eps > 1e-3 * scale:
        warnings.warn(
            f"Single precision cannot resolve a spread of {scale:g} around {mode:g}, so JAX arrays "
            "from or for this distribution will be coarse. Set jax_enable_x64.",
            stacklevel=4,
        )


def nearest_unimodal(margin: Margin, mode: float) -> Unimodal:
    """Fit a mixture with this mode, and the margin's bounds, to the predictive's bins."""
    if margin.units.atoms:
        raise InputError(
            "A Unimodal has no point masses, so it cannot stand for this fit. Use the posterior's "
            "own logpdf and sample, or fit the other values."
        )
    scale, is_bounded = margin.units.scale, np.isfinite(margin.bounds).any()
    _warn_if_coarse(mode, scale)
    levels = np.concatenate([[0], expit(np.sinh(np.linspace(-3, 3, 127))), [1]])
    edges: Any = (margin.quantile(levels) - mode) / scale
    masses: Any = np.diff(levels)
    below = expit(margin.log_odds(np.array(mode)))
    outward = expit(np.linspace(-1, 7, _PER_SIDE))
    starts = margin.quantile(np.stack([below * (1 - outward), below + (1 - below) * outward]))
    lengths = np.maximum(np.abs(starts - mode) / scale, 1e-9)

    bounds = Bounds(edges[[0, -1]], jnp.ones(())) if is_bounded else None
    parts = project(Observations(edges[:-1], edges[1:], masses, bounds=bounds), lengths)
    weights = np.exp(np.asarray(parts.log_weights, float))
    shape = np.asarray(parts.mu, float) / scale, weights / weights.sum(), float(parts.c)
    return Unimodal(mode, *shape, margin.bounds if is_bounded else None)


def nearest_linear(predictive: LinearPredictive) -> LinearUnimodal:
    """Fit a linear density, with its mode at the posterior median, to the predictive.

    The search starts from the draw that suits the predictive best.
    """
    _, columns, sources = predictive.axes.shape
    if columns < sources:
        raise InputError(
            f"These {columns} columns are sums of {sources} sources, so they are not a linear "
            "density of their own. Use the whole posterior or one marginal, or fit these columns."
        )
    rng, mode = np.random.default_rng(0), np.median(predictive.mode, 0)
    rows = predictive.sample(rng.integers(len(predictive.mode), size=_ROWS), rng)
    best = predictive.log_densities(rows[:512]).mean(axis=1).argmax()
    axes, mu, weights, c = (getattr(predictive, k)[best] for k in ("axes", "mu", "weights", "c"))
    scales = np.linalg.norm(axes, axis=1)
    coarsest = np.argmax(np.abs(mode) / scales)
    _warn_if_coarse(mode[coarsest], scales[coarsest])

    start = Mixture._make((0 * c, mu.T, np.log(np.maximum(weights.T, 1e-12)), c))
    found = project_sources(np.linalg.solve(axes, (rows - mode).T), start)
    matrix, (_, mu, log_weights, c) = jax.tree.map(lambda x: np.asarray(x, float), found)
    return LinearUnimodal(mode, axes @ np.linalg.inv(matrix), mu.T, np.exp(log_weights).T, c)
