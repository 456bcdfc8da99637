"""The default model: a mixture whose density is continuous at its mode.

The manual's page on the models gives its formulae and its prior. Every coordinate of `Position` is
unconstrained, so any BlackJAX sampler runs on `logdensity`.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions import mixture as mixtures
from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.models.bounds import confine
from jaxunimodal.models.likelihood import log_likelihood, rough_log_likelihood
from jaxunimodal.models.observations import Observations, as_observations, in_bulk, spread
from jaxunimodal.models.prior import Prior
from jaxunimodal.models.slab_prior import (
    center_of_lopsided,
    log_joint,
    log_prior,
    sample_prior,
)
from jaxunimodal.models.slabs import (
    Position,
    Stack,
    log_lengths_at,
    log_odd_factor,
    mixture,
    mixture_of,
    times_odd,
)
from jaxunimodal.models.target import Target, describe
from jaxunimodal.models.widths import PLAIN, Frame, Widths, densest

__all__ = ["Position", "log_prior", "logdensity", "mixture", "sample_prior", "simulate"]

ACCEPTANCE = 0.8


def logdensity(position: Position, y: Any, prior: Prior) -> Scalar:
    """Return the log posterior density, up to a constant, given values or `Observations`."""
    return log_prior(position, prior) + log_likelihood(mixture(position), as_observations(y))


def simulate(key: PRNGKeyArray, position: Position, n: int) -> Float[Array, " n"]:
    """Draw n values from the model at a position."""
    return mixtures.simulate(key, mixture(position), (n,))


def unfolded(x: Widths, prior: Prior, frame: Frame) -> tuple[Scalar, Position, Stack, Array]:
    """Return the log prior density in HMC's coordinates, and the arguments of `mixture_of`."""
    position, log_volume = x.unfolded(frame)
    stack, log_lengths = log_lengths_at(position)
    log_prior = log_joint(position, x.lopsided, log_lengths, prior) + log_volume
    return log_prior, position, stack, log_lengths


def target(data: Observations, prior: Prior, truncation: int, frame: Frame = PLAIN) -> Target:
    """Describe the posterior to HMC, over `Widths`. It is not for tempering.

    All of the prior goes with the likelihood, as their gradients share most work. Where the data
    has a `mode`, the position's own is idle, and follows its prior.
    """

    def pinned(parts: Mixture) -> Mixture:
        return parts if data.mode is None else parts._replace(mode=data.mode)

    def posterior(x: Widths, *, rough: bool) -> Scalar:
        total, position, stack, log_lengths = unfolded(x, prior, frame)
        if rough and data.fine and frame.edge is not None:
            # The guide takes a cell for its middle, and must let a cliff pass on to the cell's end.
            least = jnp.repeat(jnp.log(frame.edge.cell / 2), truncation // 2)
            log_lengths = jnp.logaddexp(2 * log_lengths, 2 * least) / 2
        likelihood = rough_log_likelihood if rough else partial(log_likelihood, centered=True)
        return total + likelihood(pinned(mixture_of(position, stack, log_lengths)), data)

    return Target(
        scatter=lambda key: scatter(key, data, prior, truncation, frame),
        log_prior=lambda x: jnp.zeros_like(x.middle),
        log_likelihood=partial(posterior, rough=False),
        guide=None if data.is_plain else partial(posterior, rough=True),
        describe=lambda x: describe(
            confine(pinned(mixture(x.position(frame))), data.bounds), x.log_concentration
        ),
        climbs=False,
        jumps=True,
        peak_widths=frame.peak_width,
        acceptance=ACCEPTANCE,
    )


def scatter(
    key: PRNGKeyArray, data: Observations, prior: Prior, truncation: int, frame: Frame
) -> Widths:
    """Draw a rough starting point, with its mode in the bulk of the data, or on a sharp peak."""
    # One draw serves every coordinate, as each call of the generator is slow to compile.
    u = jax.random.uniform(key, (7 + truncation,), data.lower.dtype, -1, 1)
    data = data.outline()
    start, width, is_sharp = densest(data)
    position = Position(
        mode=jnp.where(is_sharp, start + width * (0.5 + u[0]), in_bulk(data, (1 + u[0]) / 2)),
        log_c=2.5 + u[1],
        log_concentration=0.5 + u[2],
        center=-0.3 - jnp.log(jnp.where(is_sharp, width, spread(data))) + u[3] / 2,
        asymmetry=u[4] / 2,
        shape=u[5:8] / 3,
        z=u[9:].reshape(2, truncation // 2 - 1),
    )
    lopsided = center_of_lopsided(prior) + 0.5 + u[8]
    factor = jnp.exp(log_odd_factor(lopsided))
    return Widths.of(times_odd(position, factor, factor), lopsided, frame)
