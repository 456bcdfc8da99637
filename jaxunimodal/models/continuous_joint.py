"""The default model for several columns: continuous margins under a Gaussian copula.

A rounded or empty cell has a latent normal number that places it within its interval. Sampling
those makes the likelihood exact, with no multivariate normal integral.
"""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions import copula, scores, truncation
from jaxunimodal.distributions.mixture import log_density
from jaxunimodal.models import continuous
from jaxunimodal.models.bounds import confine, log_overshoot
from jaxunimodal.models.cell_scores import log_margin_and_scores
from jaxunimodal.models.observations import TYPICAL_LOG_DENSITY, WIDE, Observations, as_observations
from jaxunimodal.models.prior import Prior, log_normal
from jaxunimodal.models.slab_prior import log_joint
from jaxunimodal.models.slabs import log_lengths_at
from jaxunimodal.models.target import Target, describe
from jaxunimodal.models.widths import Frame, Widths, choose_frame

__all__ = ["Position", "correlation", "log_prior", "logdensity", "sample_prior", "simulate"]


class Position(NamedTuple):
    """The parameters, all unconstrained.

    Attributes:
        margins: A `continuous.Position` whose fields have the columns on their first axis.
        partials: The correlation matrix, as in `distributions.copula`.
        latent: A number for each cell of a rounded or incomplete column. Exact data has none.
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
    position: Position, data: Observations, prior: Prior, typical: float = 0.0
) -> Scalar:
    parts, cuts, overshoot = jax.vmap(continuous.mixture)(position.margins), None, jnp.zeros(())
    if data.bounds is not None:
        overshoot, parts = log_overshoot(parts, data.bounds), confine(parts, data.bounds)
        cuts = jax.vmap(truncation.cut_at)(parts, data.bounds.ends)
    latent, cells = data.spread_out(position.latent), data.margins()
    is_wide = np.array(data.forms) == WIDE
    wide, pointwise = np.flatnonzero(is_wide), np.flatnonzero(~is_wide)

    def take(columns: np.ndarray, *trees: Any) -> Any:
        return trees if len(columns) == len(is_wide) else jax.tree.map(lambda x: x[columns], trees)

    groups = []
    if len(pointwise):
        values = data.values(position.latent)
        own, cut, values, count = take(pointwise, parts, cuts, values, cells.count)
        offset = values - own.mode[:, None]
        log_margin = jax.vmap(truncation.rescaled)(cut, jax.vmap(log_density)(own, offset))
        total = jnp.sum(count * (log_margin - typical), axis=1)
        groups.append((total, jax.vmap(scores.at_points)(own, offset, cut)))
    if len(wide):
        of_column = partial(log_margin_and_scores, typical=typical)
        groups.append(jax.vmap(of_column)(*take(wide, parts, cuts, cells, latent)))
    log_margins, normal = (jnp.concatenate(group) for group in zip(*groups, strict=True))
    if len(groups) > 1:
        normal = normal[np.argsort(np.concatenate([pointwise, wide]))]

    factor = _factor(position, prior)
    if data.gaps:
        log_copula = copula.log_density_with_gaps(factor, normal, data.empty)
    else:
        log_copula = copula.log_density(factor, jnp.where(data.empty, latent, normal))
    return log_margins.sum() + jnp.sum(data.count * log_copula) + overshoot


def logdensity(position: Position, y: Any, prior: Prior) -> Scalar:
    """Return the log posterior density, up to a constant, given values of shape (n, d)."""
    return log_prior(position, prior) + _log_likelihood(
        position, as_observations(y, several=True), prior
    )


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
    margins = dataclasses.replace(data.margins(), bounds=data.bounds)
    return jax.vmap(choose_frame)(margins, prior.for_columns(len(data.lower)))


def target(data: Observations, prior: Prior, truncation: int, frames: Frame) -> Target:
    """Describe the posterior to HMC, with each margin's `Widths` as a block of the metric."""
    d, n = data.lower.shape
    shapes = jax.eval_shape(lambda: continuous.sample_prior(jax.random.key(0), Prior(), truncation))
    zeros = jax.tree.map(lambda x: jnp.zeros(x.shape, data.lower.dtype), shapes)
    flat, unravel = ravel_pytree(Widths.of(zeros, zeros.mode))

    def unpack(position: Position) -> Position:
        widths = jax.vmap(unravel)(position.margins)
        return position._replace(margins=jax.vmap(Widths.position)(widths, frames))

    def log_prior_of_widths(position: Position) -> Scalar:
        widths = jax.vmap(unravel)(position.margins)
        margins, log_volumes = jax.vmap(Widths.unfolded)(widths, frames)
        lengths = jax.vmap(lambda margin: log_lengths_at(margin)[1])(margins)
        of_margins = jax.vmap(log_joint)(margins, widths.lopsided, lengths, prior.for_columns(d))
        return jnp.sum(of_margins + log_volumes) + _log_prior_of_rest(position, prior)

    def scatter_margin(key: PRNGKeyArray, cells: Observations, own: Prior, frame: Frame) -> Array:
        x = continuous.scatter(key, cells, own, truncation, frame)
        # Climbing centres the width on the data, so the asymmetry alone keeps the modes apart.
        return ravel_pytree(x._replace(asymmetry=4 * x.asymmetry))[0]

    def scatter(key: PRNGKeyArray) -> Position:
        keys, margins = jax.random.split(key, d + 1), jax.vmap(scatter_margin)
        pairs, inexact = copula.count_pairs(d), len(data.inexact)
        noise = jax.random.normal(keys[0], (pairs + inexact * n,), flat.dtype)
        partials, latent = 0.3 * noise[:pairs] / d**0.5, noise[pairs:].reshape(inexact, n)
        return Position(
            margins(keys[1:], data.margins(), prior.for_columns(d), frames), partials, latent
        )

    def report(position: Position) -> dict[str, Array]:
        margins = unpack(position).margins
        parts = confine(jax.vmap(continuous.mixture)(margins), data.bounds)
        draws = {name: x.T for name, x in describe(parts, margins.log_concentration).items()}
        return draws | {"correlation": correlation(position, prior)}

    return Target(
        scatter=scatter,
        log_prior=log_prior_of_widths,
        log_likelihood=lambda position: _log_likelihood(
            unpack(position), data, prior, TYPICAL_LOG_DENSITY
        ),
        describe=report,
        blocks=(d, len(flat)),
        latent=len(data.inexact) * n,
        jumps=True,
        peak_widths=frames.peak_width,
    )
