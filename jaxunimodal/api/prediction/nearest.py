"""One distribution that stands in for a posterior predictive."""

import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.special import expit

from jaxunimodal.api.prediction.margin import Margin
from jaxunimodal.distributions.unimodal import Unimodal
from jaxunimodal.errors import InputError
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.projection import project

_PER_SIDE = 16


def nearest_unimodal(margin: Margin) -> Unimodal:
    """Fit a mixture, with its mode at the predictive's highest point, to the predictive's bins."""
    if np.isfinite(margin.bounds).any():
        raise InputError(
            "A Unimodal covers the whole line, so it cannot stand for a fit with bounds. Use the "
            "posterior's own logpdf and sample, or fit without bounds."
        )
    candidates = np.quantile(margin.mode, np.linspace(0.005, 0.995, 128))
    mode, scale = candidates[margin.logpdf(candidates).argmax()], margin.units.scale

    if abs(mode) * jnp.finfo(jnp.result_type(float)).eps > 1e-3 * scale:
        warnings.warn(
            f"Single precision cannot resolve a spread of {scale:g} around {mode:g}, so JAX arrays "
            "from or for this distribution will be coarse. Set jax_enable_x64.",
            stacklevel=3,
        )
    levels = np.concatenate([[0], expit(np.sinh(np.linspace(-3, 3, 127))), [1]])
    edges: Any = (margin.quantile(levels) - mode) / scale
    masses: Any = np.diff(levels)
    below = expit(margin.log_odds(np.array(mode)))
    outward = expit(np.linspace(-1, 7, _PER_SIDE))
    starts = margin.quantile(np.stack([below * (1 - outward), below + (1 - below) * outward]))
    lengths = np.maximum(np.abs(starts - mode) / scale, 1e-9)

    parts = project(Observations(edges[:-1], edges[1:], masses), lengths)
    weights = np.exp(np.asarray(parts.log_weights, float))
    return Unimodal(
        mode, np.asarray(parts.mu, float) / scale, weights / weights.sum(), float(parts.c)
    )
