"""The default model: a mixture whose density is continuous at its mode.

The manual's page on the models gives its formulae and its prior. Every coordinate of `Position` is
unconstrained, so any BlackJAX sampler runs on `logdensity`.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions import mixture as mixtures
from jaxunimodal.distributions.special import log_cosh
from jaxunimodal.models.bounds import confine
from jaxunimodal.models.likelihood import log_likelihood, rough_log_likelihood
from jaxunimodal.models.observations import (
    Observations,
    as_observations,
    in_bulk,
    quantiles,
    spread,
)
from jaxunimodal.models.prior import Prior
from jaxunimodal.models.slab_prior import (
    center_of_lopsided,
    log_prior,
    log_prior_of_peak,
    log_prior_of_rest,
    sample_prior,
)
from jaxunimodal.models.slabs import (
    Position,
    applied,
    log_lengths_at,
    mixture,
    mixture_of,
    odd_factor,
    times_odd,
)
from jaxunimodal.models.target import Target, describe

__all__ = ["Position", "log_prior", "logdensity", "mixture", "sample_prior", "simulate"]


# A peak is sharp if the middle 90% of the data is so many times wider than its densest 20%.
SHARP, MARKS = 100, np.linspace(0.05, 0.95, 10)
# `Frame.centering` rises with the log of the rows, up to so many.
_CENTERED_ROWS = 10_000
# So many rows say as much as the prior does of a density's lean, and of its odd noise.
_TELLING_ROWS = (16.0, 200.0)
# At this `lopsided` the odd parts' factor is 1, to single precision.
_FULLY = 6.5
# A row sees a side if its window reaches so many widths past the densest fifth. A side is hidden
# if it has under this share of the other's rows.
_IN_VIEW, _SEEN_BY = 3.0, 0.25


class Frame(NamedTuple):
    """What HMC's coordinates take from the data. None of it changes the posterior.

    Attributes:
        lean: 1 makes `Widths.middle` the middle of the two ends. 0 makes it the mode, which is
            better where a near bound hides one end, or the peak is so sharp that its width is in
            doubt. The width is then a geometric mean.
        peak_width: That of the data's densest fifth where `lean` is 0, and otherwise 0.
        centering: From 0 to 1, how far `Widths.z` is the noise itself. Many rows fix the noise, and
            `Position.z` must then follow M along a sharp curve, on which trajectories diverge.
        side: For truncated data, 1 or -1 if only the upper or the lower side is in view. The width
            is then that side's length, and `Widths.middle` is its end. `lean` is 0.
    """

    lean: Any = 1.0
    peak_width: Any = 0.0
    centering: Any = 0.0
    side: Any = None


_PLAIN = Frame()


class Widths(NamedTuple):
    """A position in HMC's coordinates.

    The data fixes where the two sides end far better than the mode between them. In `Position`,
    moving the mode toward an end is a sharp curve, in which a chain stalls. Here it is a line.

    Attributes:
        middle, log_half_width: Of the stretch between the two ends at mid-height.
    """

    asymmetry: Scalar
    middle: Scalar
    log_half_width: Scalar
    log_c: Scalar
    log_concentration: Scalar
    shape: Float[Array, " 3"]
    z: Float[Array, "2 K/2-1"]
    lopsided: Scalar

    @classmethod
    def of(cls, position: Position, frame: Frame = _PLAIN) -> "Widths":
        if position.lopsided is None:
            position = position._replace(lopsided=jnp.full_like(position.mode, _FULLY))
        half = applied(position).asymmetry / 2
        log_half_width = frame.lean * log_cosh(half) - position.center
        middle = position.mode + frame.lean * jnp.exp(log_half_width) * jnp.tanh(half)
        if frame.side is not None:
            log_half_width += frame.side * half
            middle += frame.side * jnp.exp(log_half_width)
        stretched = times_odd(position, *_stretches(position.lopsided, frame))
        _, log_c, log_concentration, _, asymmetry, shape, z, lopsided = stretched
        z *= jnp.exp(-frame.centering * log_concentration / 2)
        return cls(asymmetry, middle, log_half_width, log_c, log_concentration, shape, z, lopsided)

    def position(self, frame: Frame = _PLAIN) -> Position:
        shrunk = times_odd(self, *(1 / x for x in _stretches(self.lopsided, frame)))
        asymmetry, middle, log_half_width, log_c, log_concentration, shape, z, lopsided = shrunk
        half = odd_factor(lopsided) * asymmetry / 2
        if frame.side is not None:
            middle -= frame.side * jnp.exp(log_half_width)
            log_half_width -= frame.side * half
        mode = middle - frame.lean * jnp.exp(log_half_width) * jnp.tanh(half)
        center = frame.lean * log_cosh(half) - log_half_width
        z *= jnp.exp(frame.centering * log_concentration / 2)
        return Position(mode, log_c, log_concentration, center, asymmetry, shape, z, lopsided)

    def log_volume(self, frame: Frame) -> Scalar:
        """Return the log of the Jacobian of `position`."""
        leaning, noise = map(jnp.log, _stretches(self.lopsided, frame))
        of_noise = frame.centering * self.log_concentration - noise
        return self.z.shape[1] * of_noise - 2 * leaning


def _stretches(lopsided: Any, frame: Frame) -> tuple[Scalar, Scalar]:
    """Return the factors from a position's odd parts to HMC's, in which their spread is steady.

    Where the data fixes the odd parts, those are the coordinates. Where `lopsided` holds them
    closer still, the coordinates are the position's own.
    """
    square, rows = odd_factor(lopsided) ** 2, jnp.exp(frame.centering * math.log(_CENTERED_ROWS))
    leaning, noise = (jnp.sqrt((square * rows + k) / (rows + k)) for k in _TELLING_ROWS)
    return leaning, noise


def logdensity(position: Position, y: Any, prior: Prior) -> Scalar:
    """Return the log posterior density, up to a constant, given values or `Observations`."""
    return log_prior(position, prior) + log_likelihood(mixture(position), as_observations(y))


def simulate(key: PRNGKeyArray, position: Position, n: int) -> Float[Array, " n"]:
    """Draw n values from the model at a position."""
    return mixtures.simulate(key, mixture(position), (n,))


@jax.jit
def _densest(data: Observations) -> tuple[Scalar, Scalar, Array]:
    """Return where the densest fifth of the data starts, its width, and if that makes it sharp."""
    marks = quantiles(data, jnp.asarray(MARKS, data.lower.dtype))
    widths = jnp.where(marks[2:] > marks[:-2], marks[2:] - marks[:-2], jnp.inf)
    width = jnp.minimum(widths.min(), spread(data))
    return marks[widths.argmin()], width, marks[-1] - marks[0] > SHARP * width


def choose_frame(data: Observations) -> Frame:
    windows, data = data.windows, data.unheaped()
    start, width, by_mode = _densest(data)
    if data.bounds is not None:
        gaps = jnp.minimum(data.lower - data.bounds.ends[0], data.bounds.ends[1] - data.upper)
        # An open end gives NaN, which is no near bound.
        by_mode |= jnp.any((gaps < data.bounds.give) & (data.count > 0))
    centering = jnp.clip(jnp.log(data.count.sum()) / math.log(_CENTERED_ROWS), 0, 1)
    frame = Frame((~by_mode).astype(width.dtype), jnp.where(by_mode, width, 0.0), centering)
    if windows is None:
        return frame
    below = jnp.sum(windows.counts, where=windows.lower < start - _IN_VIEW * width)
    above = jnp.sum(windows.counts, where=windows.upper > start + (1 + _IN_VIEW) * width)
    side = jnp.where(
        jnp.minimum(below, above) < _SEEN_BY * jnp.maximum(below, above),
        jnp.sign(above - below),
        0.0,
    )
    lean, peak_width = (jnp.where(side == 0, x, 0.0) for x in frame[:2])
    return Frame(lean, peak_width, centering, side)


def target(data: Observations, prior: Prior, truncation: int, frame: Frame = _PLAIN) -> Target:
    """Describe the posterior to HMC, over `Widths`. It is not for tempering.

    The prior of the peak's asymmetry goes with the likelihood, as their gradients share most work.
    """

    def with_peak(likelihood: Callable[..., Scalar], x: Widths) -> Scalar:
        position = x.position(frame)
        stack, log_lengths = log_lengths_at(position)
        parts = mixture_of(position, stack, log_lengths)
        return likelihood(parts, data) + log_prior_of_peak(position, log_lengths, prior)

    return Target(
        scatter=lambda key: Widths.of(scatter(key, data, prior, truncation), frame),
        log_prior=lambda x: log_prior_of_rest(x.position(frame), prior) + x.log_volume(frame),
        log_likelihood=partial(with_peak, partial(log_likelihood, centered=True)),
        guide=None if data.is_plain else partial(with_peak, rough_log_likelihood),
        describe=lambda x: describe(
            confine(mixture(x.position(frame)), data.bounds), x.log_concentration
        ),
        climbs=False,
        jumps=True,
        peak_widths=frame.peak_width,
    )


def scatter(key: PRNGKeyArray, data: Observations, prior: Prior, truncation: int) -> Position:
    """Draw a rough starting point, with its mode in the bulk of the data, or on a sharp peak."""
    # One draw serves every coordinate, as each call of the generator is slow to compile.
    u = jax.random.uniform(key, (7 + truncation,), data.lower.dtype, -1, 1)
    data = data.unheaped()
    start, width, is_sharp = _densest(data)
    return Position(
        mode=jnp.where(is_sharp, start + width * (0.5 + u[0]), in_bulk(data, (1 + u[0]) / 2)),
        log_c=2.5 + u[1],
        log_concentration=0.5 + u[2],
        center=-0.3 - jnp.log(jnp.where(is_sharp, width, spread(data))) + u[3] / 2,
        asymmetry=u[4] / 2,
        shape=u[5:8] / 3,
        z=u[9:].reshape(2, truncation // 2 - 1),
        lopsided=center_of_lopsided(prior) + 0.5 + u[8],
    )
