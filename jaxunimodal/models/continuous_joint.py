"""The default model for several columns: continuous margins under a Gaussian copula.

This is its joint density at exact values, for any sampler. `fit` and `sample` go column by column,
and so take rounded, censored and bounded cells too.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions import copula, scores
from jaxunimodal.distributions.mixture import Mixture, log_density
from jaxunimodal.models import continuous
from jaxunimodal.models.observations import TYPICAL_LOG_DENSITY, Observations, as_observations
from jaxunimodal.models.prior import Prior, log_normal
from jaxunimodal.models.slabs import mixture_of
from jaxunimodal.models.target import Target, describe
from jaxunimodal.models.widths import Frame, Widths, choose_frame

__all__ = ["Position", "correlation", "log_prior", "logdensity", "sample_prior", "simulate"]


class Position(NamedTuple):
    """The parameters, all unconstrained.

    Attributes:
        margins: A `continuous.Position` whose fields have the columns on their first axis.
        partials: The correlation matrix, as in `distributions.copula`.
        latent: Empty, as exact values need no latent numbers.
    """

    margins: Any
    partials: Float[Array, " pairs"]
    latent: Float[Array, "inexact n"]


def _factor(position: Position, prior: Prior) -> Float[Array, "d d"]:
    return copula.cholesky(position.partials, prior.positive_correlation)


def correlation(position: Position, prior: Prior) -> Float[Array, "d d"]:
    """Return the copula's correlation matrix."""
    return copula.correlation(_factor(position, prior))


def log_prior(position: Position, prior: Prior) -> Scalar:
    """Return the log prior density of a position, up to a constant."""
    by_column = prior.for_columns(len(position.margins.mode))
    of_margins = jax.vmap(continuous.log_prior)(position.margins, by_column)
    return of_margins.sum() + _log_prior_of_rest(position, prior)


def _log_prior_of_rest(position: Position, prior: Prior) -> Scalar:
    of_copula = copula.log_prior(position.partials, prior.correlation_shape)
    return of_copula + log_normal(position.latent).sum()


def _log_likelihood(
    parts: Mixture, factor: Float[Array, "d d"], data: Observations, typical: float = 0.0
) -> Scalar:
    cells = data.margins()
    offset = cells.lower - parts.mode[:, None]
    log_margins = jnp.sum(cells.count * (jax.vmap(log_density)(parts, offset) - typical))
    normal = jax.vmap(scores.at_points)(parts, offset)
    if data.gaps:
        log_copula = copula.log_density_with_gaps(factor, normal, data.empty)
    else:
        log_copula = copula.log_density(factor, normal)
    return log_margins + jnp.sum(data.count * log_copula)


def logdensity(position: Position, y: Any, prior: Prior) -> Scalar:
    """Return the log posterior density, up to a constant, given values of shape (n, d)."""
    parts, data = jax.vmap(continuous.mixture)(position.margins), as_observations(y, several=True)
    return log_prior(position, prior) + _log_likelihood(parts, _factor(position, prior), data)


def sample_prior(key: PRNGKeyArray, prior: Prior, columns: int, truncation: int = 16) -> Position:
    """Draw a position from the prior."""
    keys = jax.random.split(key, columns + 1)
    margins = jax.vmap(lambda key: continuous.sample_prior(key, prior, truncation))(keys[1:])
    partials = copula.sample_prior(keys[0], columns, prior.correlation_shape)
    return Position(margins, partials, jnp.zeros((0, 0)))


def simulate(key: PRNGKeyArray, position: Position, n: int, prior: Prior) -> Float[Array, "n d"]:
    """Draw n rows from the model at a position. The prior says whether rho is kept positive."""
    normal = copula.draw_scores(key, _factor(position, prior), (n,))
    # A last axis of length 1 lets one mixture serve every row.
    parts = jax.tree.map(lambda x: x[..., None], jax.vmap(continuous.mixture)(position.margins))
    return (parts.mode + jax.vmap(scores.invert)(parts, normal)).T


def choose_frames(data: Observations, prior: Prior) -> Frame:
    return jax.vmap(choose_frame)(data.margins(), prior.for_columns(len(data.lower)))


def target(data: Observations, prior: Prior, truncation: int, frames: Frame) -> Target:
    """Describe the posterior to HMC, with each margin's `Widths` as a block of the metric."""
    d = len(data.lower)
    shapes = jax.eval_shape(lambda: continuous.sample_prior(jax.random.key(0), Prior(), truncation))
    zeros = jax.tree.map(lambda x: jnp.zeros(x.shape, data.lower.dtype), shapes)
    flat, unravel = ravel_pytree(Widths.of(zeros, zeros.mode))

    def unfolded(position: Position) -> tuple[Array, continuous.Position, Mixture]:
        def one_margin(row: Array, own: Prior, frame: Frame) -> Any:
            log_prior, margin, stack, log_lengths = continuous.unfolded(unravel(row), own, frame)
            return log_prior, margin, mixture_of(margin, stack, log_lengths)

        return jax.vmap(one_margin)(position.margins, prior.for_columns(d), frames)

    def posterior(position: Position) -> Scalar:
        of_margins, _, parts = unfolded(position)
        of_data = _log_likelihood(parts, _factor(position, prior), data, TYPICAL_LOG_DENSITY)
        return of_margins.sum() + of_data

    def scatter_margin(key: PRNGKeyArray, cells: Observations, own: Prior, frame: Frame) -> Array:
        x = continuous.scatter(key, cells, own, truncation, frame)
        # Climbing centres the width on the data, so the asymmetry alone keeps the modes apart.
        return ravel_pytree(x._replace(asymmetry=4 * x.asymmetry))[0]

    def scatter(key: PRNGKeyArray) -> Position:
        keys, margins = jax.random.split(key, d + 1), jax.vmap(scatter_margin)
        partials = 0.3 / d**0.5 * jax.random.normal(keys[0], (copula.count_pairs(d),), flat.dtype)
        rows = margins(keys[1:], data.margins(), prior.for_columns(d), frames)
        return Position(rows, partials, jnp.zeros((0, 0), flat.dtype))

    def report(position: Position) -> dict[str, Array]:
        _, margins, parts = unfolded(position)
        draws = {name: x.T for name, x in describe(parts, margins.log_concentration).items()}
        return draws | {"correlation": correlation(position, prior)}

    return Target(
        scatter=scatter,
        log_prior=lambda position: _log_prior_of_rest(position, prior),
        log_likelihood=posterior,
        describe=report,
        blocks=(d, len(flat)),
        jumps=True,
        peak_widths=frames.peak_width,
    )
