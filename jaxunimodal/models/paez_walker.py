"""Paez and Walker's model for one column, with a truncated Dirichlet process.

    f(y) = sum_j w_j f(y | mu_j, c, mode),    mu_j ~ N(0, mu_sd^2),    w ~ stick-breaking(M)

The labels are summed out of `logdensity`. It jumps whenever the mode crosses a data value, so
plain HMC mixes badly on it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions import mixture as mixtures
from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.distributions.special import INV_SQRT_2PI, mills
from jaxunimodal.distributions.variates import log_gamma
from jaxunimodal.models import leaps, proposals, sticks
from jaxunimodal.models.bounds import confine
from jaxunimodal.models.likelihood import log_likelihood, rough_log_likelihood
from jaxunimodal.models.observations import Observations, as_observations, in_bulk, spread
from jaxunimodal.models.prior import Prior, log_gamma_of_log, log_normal
from jaxunimodal.models.target import Rugged, Target, describe

__all__ = ["Position", "log_prior", "logdensity", "mixture", "sample_prior", "simulate"]

# HMC moves in asinh(mu / this), in units of the data's spread: linear near 0, then logarithmic.
_MU_KNEE = 0.3
# The guide smooths the jump over this share of the spread, at 100 rows.
_SMOOTHING = 0.03
# The share of the starts that have a column's mode at an edge of its data.
_AT_EDGES = 0.5


class Position(NamedTuple):
    """The parameters, all unconstrained."""

    mode: Scalar
    log_c: Scalar
    log_concentration: Scalar
    mu: Float[Array, " K"]
    sticks: Float[Array, " K-1"]


def mixture(position: Position) -> Mixture:
    """Return the mode, mu, log weights and c at a position."""
    log_weights = sticks.log_weights(position.sticks, position.log_concentration)
    return Mixture(position.mode, position.mu, log_weights, jnp.exp(position.log_c))


def log_prior(position: Position, prior: Prior) -> Scalar:
    """Return the log prior density of a position, up to a constant."""
    return (
        prior.log_mode(position.mode).sum()
        + log_gamma_of_log(position.log_c, prior.c_shape, prior.rate_of_c()).sum()
        + log_gamma_of_log(
            position.log_concentration, prior.concentration_shape, prior.concentration_rate
        )
        + log_normal(position.mu, sd=prior.mu_sd).sum()
        + sticks.log_prior(position.sticks)
    )


def logdensity(position: Position, y: Any, prior: Prior) -> Scalar:
    """Return the log posterior density, up to a constant, given values or `Observations`."""
    return log_prior(position, prior) + log_likelihood(mixture(position), as_observations(y))


def sample_prior(key: PRNGKeyArray, prior: Prior, truncation: int = 16) -> Position:
    """Draw a position from the prior."""
    key_normal, key_gamma, key_sticks = jax.random.split(key, 3)
    normal = jax.random.normal(key_normal, (1 + truncation,))
    gamma = log_gamma(key_gamma, jnp.array([prior.c_shape, prior.concentration_shape]))
    return Position(
        mode=prior.mode_mean + prior.mode_sd * normal[0],
        log_c=gamma[0] - jnp.log(prior.rate_of_c()),
        log_concentration=gamma[1] - jnp.log(prior.concentration_rate),
        mu=prior.mu_sd * normal[1:],
        sticks=jax.random.logistic(key_sticks, (truncation - 1,)),
    )


def simulate(key: PRNGKeyArray, position: Position, n: int) -> Float[Array, " n"]:
    """Draw n values from the model at a position."""
    return mixtures.simulate(key, mixture(position), (n,))


def scatter(key: PRNGKeyArray, data: Observations, truncation: int) -> Position:
    """Draw a rough starting point, with its mode anywhere in the bulk of the data."""
    u = jax.random.uniform(key, (3 + 2 * truncation,), data.lower.dtype, -1, 1)
    # Alternate signs give both sides of the mode a heavy component.
    signs = jnp.where((jnp.arange(truncation) % 2 == 0) == (u[3] > 0), 1, -1)
    return Position(
        mode=in_bulk(data, (1 + u[0]) / 2),
        log_c=2 + u[1],
        log_concentration=0.5 + u[2],
        mu=signs * jnp.exp(u[4 : 4 + truncation] - 0.4) / spread(data),
        sticks=1.5 * u[4 + truncation :],
    )


def scatter_widely(key: PRNGKeyArray, data: Observations, truncation: int) -> Position:
    """Do the same, but sometimes put the mode just outside the data, where many basins lie."""
    key_bulk, key_edge = jax.random.split(key)
    position, marks = scatter(key_bulk, data, truncation), proposals.landmarks(data)
    u = jax.random.uniform(key_edge, (), data.lower.dtype)
    side = jnp.where(u < _AT_EDGES / 2, 1, -1)
    edge = (jnp.where(side > 0, marks.low, marks.high) - side * marks.spread / marks.rows)[0]
    at_edge = position._replace(mode=edge, mu=side * jnp.abs(position.mu) / 2)
    return jax.tree.map(lambda a, b: jnp.where(u < _AT_EDGES, a, b), at_edge, position)


def smoothed_jump(parts: Mixture, data: Observations, width: Scalar) -> Scalar:
    """Return the term that, added to the log likelihood, turns its steps in the mode into ramps."""
    # A kernel's limits at the mode are 1 + stray on its own side, and stray on the other.
    a, heights = jnp.sqrt(parts.c), jnp.exp(parts.log_weights) * jnp.abs(parts.mu)
    stray = INV_SQRT_2PI * jnp.exp(-parts.c / 2) * mills(a)[1] / a + 1e-30
    limits = (jnp.where(side * parts.mu > 0, 1 + stray, stray) for side in (-1, 1))
    below, above = (jnp.log(jnp.sum(heights * limit)) for limit in limits)
    jump, offset = above - below, data.middle - confine(parts, data.bounds).mode
    # Blending the heights, and not their logs, keeps the mass near the mode as it is.
    ramp = jax.nn.softplus(offset / width + jump) - jax.nn.softplus(offset / width)
    change = ramp - jnp.where(offset >= 0, jump, 0.0)
    # A wide interval smooths the jump by itself.
    return jnp.sum(data.count * change, where=data.fine | (data.upper - data.lower < width))


def scales(scale: Array, rows: Scalar) -> tuple[Array, Array]:
    """Return the knee of HMC's coordinate for mu, and the width over which the guide smooths."""
    return _MU_KNEE / scale, _SMOOTHING * scale * jnp.sqrt(100 / rows)


def bent(position: Any, knee: Array) -> Any:
    """Return a position with asinh(mu / knee) in the place of mu."""
    return position._replace(mu=jnp.arcsinh(position.mu / knee[None]))


def unbent(position: Any, knee: Array) -> Any:
    return position._replace(mu=knee[None] * jnp.sinh(position.mu))


def log_bend(bent_mu: Array) -> Scalar:
    """Return the log of the Jacobian of `unbent`, up to a constant."""
    return jnp.logaddexp(bent_mu, -bent_mu).sum()


def target(data: Observations, prior: Prior, truncation: int, scale: Scalar) -> Target:
    """Describe the posterior to HMC, over `bent` positions.

    `scale` is about the data's spread. It sets the speed of sampling, and never the posterior.
    """
    knee, width = scales(scale, data.count.sum())

    def start(key: PRNGKeyArray) -> Position:
        return bent(scatter(key, data, truncation), knee)

    def guide(position: Position, blur: Any = 1.0) -> Scalar:
        parts = mixture(unbent(position, knee))
        return rough_log_likelihood(parts, data) + smoothed_jump(parts, data, blur * width)

    def draw(position: Position) -> dict[str, Array]:
        parts = confine(mixture(unbent(position, knee)), data.bounds)
        return describe(parts, position.log_concentration)

    return Target(
        scatter=start,
        log_prior=lambda p: log_prior(unbent(p, knee), prior) + log_bend(p.mu),
        log_likelihood=lambda p: log_likelihood(mixture(unbent(p, knee)), data, centered=True),
        guide=guide,
        describe=draw,
    )


def rugged(data: Observations, prior: Prior, truncation: int, scale: Scalar) -> Rugged:
    """Describe the same posterior to the tempered sampler."""
    plain, knee = target(data, prior, truncation, scale), scales(scale, data.count.sum())[0]
    marks = proposals.landmarks(data)
    assert plain.guide is not None

    def leap(key: PRNGKeyArray, position: Position, weigh: Any) -> Position:
        moved = leaps.wander(
            key, unbent(position, knee), lambda p: weigh(bent(p, knee)), marks, prior
        )
        return bent(moved, knee)

    def nudge(key: PRNGKeyArray, position: Position) -> tuple[Position, Scalar]:
        mode, log_ratio = leaps.nudge(key, position.mode, data.middle[None], prior)
        return position._replace(mode=mode), log_ratio

    return Rugged(
        smooth=plain._replace(
            scatter=lambda key: bent(scatter_widely(key, data, truncation), knee),
            log_likelihood=plain.guide,
            guide=None,
        ),
        log_terms=lambda p, _: plain.log_likelihood(p)[None],
        noise_shape=(0, 1),
        leap=leap,
        nudge=nudge,
        log_surprise=lambda p: leaps.log_surprise(unbent(p, knee), prior, scale),
        intricacy=lambda p: leaps.two_sidedness(unbent(p, knee)),
    )
