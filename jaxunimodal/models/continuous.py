"""The default model: a mixture whose density is continuous at its mode.

It is a stack of K / 2 slabs. Slab j has a fixed share h_j of the peak's height, and reaches a
length `1 / |mu_sj|` to each side s of the mode. So w_sj is proportional to `h_j / |mu_sj|`, which
makes sum w mu = 0, and the two limits at the mode agree.

Slab j lies at the depth x_j at which a normal density has fallen to its level. A normal's lengths
are then in proportion to x, and any other shape has a slope

    d log(length) / d log x = softplus(base(x) + sharpness + tail x^2 / 2 +- skew x + noise)

The noise is an Ornstein-Uhlenbeck process in x, with variance roughness^2 / M.

A density can lean in two ways: smoothly, by its skew, or at its very peak, by the ratio of the top
slab's lengths. The prior expects one or the other, and that is what places the mode.

Every coordinate of `Position` is unconstrained, so any BlackJAX sampler runs on `logdensity`.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, PRNGKeyArray, Scalar
from numpy.typing import NDArray

from jaxunimodal.distributions import mixture as mixtures
from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.distributions.special import dot, log_cosh
from jaxunimodal.distributions.variates import log_gamma, student_t3
from jaxunimodal.errors import InputError
from jaxunimodal.models.bounds import confine
from jaxunimodal.models.likelihood import log_likelihood, rough_log_likelihood
from jaxunimodal.models.observations import (
    Observations,
    as_observations,
    in_bulk,
    quantiles,
    spread,
)
from jaxunimodal.models.prior import Prior, log_gamma_of_log, log_normal, log_student_t3
from jaxunimodal.models.target import Target, describe

__all__ = ["Position", "log_prior", "logdensity", "mixture", "sample_prior", "simulate"]


# The prior's rate for c, times K^2, so that a slab's edge is as soft as the slabs are far apart.
# Softer edges blur a side in proportion to its length, which pulls the mode toward a steep one.
_C_RATE = 6.4
# Slab j ends at the depth _DEPTH u + _DEEPER u^3, for u = j / (K / 2). The levels spread out
# further down, to span six orders of magnitude of the density.
_DEPTH, _DEEPER = 4.0, 1.4
# A normal density has the slope softplus(0.54) = 1, and Laplace's has 2. The prior's centre starts
# at 1.2 and rises with depth, so it lies between the two, and its tails are the longer.
_BASE_SLOPE, _BASE_TAIL = 0.84, 0.15
# The noise is correlated over this much depth, which is one sd of a normal density.
_NOISE_LENGTH = 1.0
# Its odd part has this scale at the peak, and gains so much with each unit of depth. A smooth top
# is nearly symmetric, while its tails may differ freely.
_ODD_AT_PEAK, _ODD_GROWTH = 0.3, 0.5
# "Mid-height" is a normal window over the depths, with this centre and sd. A normal density falls
# to half at depth 1.18. The data fixes the lengths there better than at the top or in the tails.
_MIDDLE_DEPTH, _MIDDLE_SD = 1.3, 0.5
# At this skew a density is plainly skewed, and a lopsided peak becomes unlikely.
_PLAIN_SKEW = 0.22
# The prior's tails would otherwise give lengths that single precision cannot hold.
_MOST_LOG_LENGTH = 50.0
# A peak is sharp if the middle 90% of the data is so many times wider than its densest 20%.
SHARP, MARKS = 100, np.linspace(0.05, 0.95, 10)
# `Frame.centering` rises with the log of the rows, up to so many.
_CENTERED_ROWS = 10_000
# A row sees a side if its window reaches so many widths past the densest fifth. A side is hidden
# if it has under this share of the other's rows.
_IN_VIEW, _SEEN_BY = 3.0, 0.25


class Position(NamedTuple):
    """The parameters.

    Attributes:
        center, asymmetry: At mid-height, the mean log|mu| of the two sides, and their difference.
        shape: Sharpness, tail and skew.
        z: The noise's innovations, times the root of M, for its even and its odd part.
    """

    mode: Scalar
    log_c: Scalar
    log_concentration: Scalar
    center: Scalar
    asymmetry: Scalar
    shape: Float[Array, " 3"]
    z: Float[Array, "2 K/2-1"]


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

    @classmethod
    def of(cls, position: Position, frame: Frame = _PLAIN) -> "Widths":
        mode, log_c, log_concentration, center, asymmetry, shape, z = position
        log_half_width = frame.lean * log_cosh(asymmetry / 2) - center
        middle = mode + frame.lean * jnp.exp(log_half_width) * jnp.tanh(asymmetry / 2)
        if frame.side is not None:
            log_half_width += frame.side * asymmetry / 2
            middle += frame.side * jnp.exp(log_half_width)
        z *= jnp.exp(-frame.centering * log_concentration / 2)
        return cls(asymmetry, middle, log_half_width, log_c, log_concentration, shape, z)

    def position(self, frame: Frame = _PLAIN) -> Position:
        asymmetry, middle, log_half_width, log_c, log_concentration, shape, z = self
        if frame.side is not None:
            middle -= frame.side * jnp.exp(log_half_width)
            log_half_width -= frame.side * asymmetry / 2
        mode = middle - frame.lean * jnp.exp(log_half_width) * jnp.tanh(asymmetry / 2)
        center = frame.lean * log_cosh(asymmetry / 2) - log_half_width
        z *= jnp.exp(frame.centering * log_concentration / 2)
        return Position(mode, log_c, log_concentration, center, asymmetry, shape, z)

    def log_volume(self, frame: Frame) -> Scalar:
        """Return the log of the Jacobian of `position`."""
        return self.z.size * frame.centering * self.log_concentration / 2


class _Stack(NamedTuple):
    """The constants of a stack of slabs. Components and gaps run over one side, then the other.

    `base` and `effects` give each gap's slope before the softplus, and `sums` adds slopes up to
    log lengths, relative to those at mid-height.
    """

    side: NDArray
    log_heights: NDArray
    base: NDArray
    effects: NDArray
    sums: NDArray


@cache
def _stack(half: int) -> _Stack:
    def both(x: NDArray, sign: int = 1) -> NDArray:
        return np.concatenate([sign * x, x], axis=-1)

    share = np.linspace(0, 1, half + 1)
    levels = _DEPTH * share + _DEEPER * share**3
    depths = np.sqrt(np.diff(levels**3) / np.diff(levels) / 3)
    x = levels[1:-1]
    noise = np.linalg.cholesky(np.exp(-np.abs(x[:, None] - x) / _NOISE_LENGTH)).T
    effects = [
        both(x**0),
        both(x * x / 2),
        both(x, -1),
        both(noise),
        both(noise * (_ODD_AT_PEAK + _ODD_GROWTH * x), -1),
    ]
    sums = (np.tri(half, half - 1, -1) * np.diff(np.log(depths))).T
    middle = np.exp(-(((depths - _MIDDLE_DEPTH) / _MIDDLE_SD) ** 2) / 2)
    return _Stack(
        side=both(np.ones(half), -1),
        log_heights=both(np.log(-np.diff(np.exp(-(levels**2) / 2)))),
        base=both(_BASE_SLOPE + _BASE_TAIL / 2 * x * x),
        effects=np.vstack(effects),
        sums=np.kron(np.eye(2), sums - np.average(sums, axis=1, weights=middle)[:, None]),
    )


def _log_lengths(position: Position) -> tuple[_Stack, Float[Array, " K"]]:
    stack = _Stack(*(x.astype(position.z.dtype) for x in _stack(position.z.shape[1] + 1)))
    noise = jnp.exp(-position.log_concentration / 2) * position.z.ravel()
    free = jnp.concatenate([position.shape, noise])
    slopes = jax.nn.softplus(stack.base + dot(free, stack.effects))
    at_middle = stack.side * position.asymmetry / 2 - position.center
    relative = dot(slopes, stack.sums)
    return stack, at_middle + relative


def _asymmetry_at_peak(log_lengths: Float[Array, " K"]) -> Scalar:
    return log_lengths[len(log_lengths) // 2] - log_lengths[0]


def _mixture(position: Position, stack: _Stack, log_lengths: Array) -> Mixture:
    log_lengths = jnp.clip(log_lengths, -_MOST_LOG_LENGTH, _MOST_LOG_LENGTH)
    log_weights = jax.nn.log_softmax(log_lengths + stack.log_heights)
    mu = stack.side * jnp.exp(-log_lengths)
    return Mixture(position.mode, mu, log_weights, jnp.exp(position.log_c))


def mixture(position: Position) -> Mixture:
    """Return the mode, mu, log weights and c at a position."""
    return _mixture(position, *_log_lengths(position))


def _shape_scales(prior: Prior) -> Float[Array, " 3"]:
    return jnp.array([prior.sharpness_scale, prior.tail_scale, prior.skew_scale])


def _shape_centers(skew: Scalar, prior: Prior) -> Float[Array, " 3"]:
    return prior.tail_shift * jnp.tanh(skew * skew) * jnp.array([0, 1, 0], skew.dtype)


def _rate_of_c(prior: Prior, truncation: int) -> float:
    return prior.rate_of_c(_C_RATE / truncation**2)


def _asymmetry_share(position: Position, prior: Prior) -> Scalar:
    """Return the share of `asymmetry_scale` that is left at this skew."""
    fade = jnp.exp(log_normal(position.shape[2], sd=_PLAIN_SKEW))
    return prior.asymmetry_share + (1 - prior.asymmetry_share) * fade


def _log_prior_of_peak(position: Position, log_lengths: Array, prior: Prior) -> Scalar:
    share, asymmetry = _asymmetry_share(position, prior), _asymmetry_at_peak(log_lengths)
    return log_student_t3(asymmetry, 0.0, share * prior.asymmetry_scale) - jnp.log(share)


def _log_prior_of_rest(position: Position, prior: Prior) -> Scalar:
    c_rate = _rate_of_c(prior, position.z.size + 2)
    shape = position.shape - _shape_centers(position.shape[2], prior)
    return (
        prior.log_mode(position.mode)
        + log_gamma_of_log(position.log_c, prior.c_shape, c_rate)
        + log_gamma_of_log(
            position.log_concentration, prior.concentration_shape, prior.concentration_rate
        )
        + log_student_t3(position.center, prior.log_mu_center, prior.log_mu_scale)
        + log_student_t3(shape, 0.0, _shape_scales(prior).astype(position.z.dtype)).sum()
        + log_normal(position.z, sd=prior.roughness).sum()
    )


def log_prior(position: Position, prior: Prior) -> Scalar:
    """Return the log prior density of a position, up to a constant."""
    _, log_lengths = _log_lengths(position)
    return _log_prior_of_peak(position, log_lengths, prior) + _log_prior_of_rest(position, prior)


def log_prior_mass(prior: Prior, truncation: int) -> Scalar:
    """Return the log of the integral of exp(`log_prior`)."""
    t_scales = jnp.append(
        _shape_scales(prior), jnp.array([prior.log_mu_scale, prior.asymmetry_scale])
    )
    shapes = jnp.array([prior.c_shape, prior.concentration_shape])
    rates = jnp.array([_rate_of_c(prior, truncation), prior.concentration_rate])
    return (
        jnp.log(math.sqrt(2 * math.pi) * prior.mode_sd)
        + jnp.log(math.sqrt(2 * math.pi) * prior.roughness) * (truncation - 2)
        + jnp.log(math.pi * math.sqrt(3) / 2 * t_scales).sum()
        + jnp.sum(gammaln(shapes) - shapes * jnp.log(rates))
    )


def logdensity(position: Position, y: Any, prior: Prior) -> Scalar:
    """Return the log posterior density, up to a constant, given values or `Observations`."""
    return log_prior(position, prior) + log_likelihood(mixture(position), as_observations(y))


def sample_prior(key: PRNGKeyArray, prior: Prior, truncation: int = 16) -> Position:
    """Draw a position from the prior."""
    if truncation < 2 or truncation % 2:
        raise InputError(
            "The continuous model gives each side half of its components, so truncation must be "
            f"even and at least 2, but is {truncation}."
        )
    key_normal, key_gamma, key_t = jax.random.split(key, 3)
    normal, t = jax.random.normal(key_normal, (truncation - 1,)), student_t3(key_t, (5,))
    gamma = log_gamma(key_gamma, jnp.array([prior.c_shape, prior.concentration_shape]))
    shape = _shape_scales(prior) * t[2:]
    level = Position(
        mode=prior.mode_mean + prior.mode_sd * normal[0],
        log_c=gamma[0] - jnp.log(_rate_of_c(prior, truncation)),
        log_concentration=gamma[1] - jnp.log(prior.concentration_rate),
        center=prior.log_mu_center + prior.log_mu_scale * t[0],
        asymmetry=jnp.zeros_like(t[1]),
        shape=shape + _shape_centers(shape[2], prior),
        z=prior.roughness * normal[1:].reshape(2, truncation // 2 - 1),
    )
    implied = _asymmetry_at_peak(_log_lengths(level)[1])
    at_peak = _asymmetry_share(level, prior) * prior.asymmetry_scale * t[1]
    return level._replace(asymmetry=at_peak - implied)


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
        stack, log_lengths = _log_lengths(position)
        parts = _mixture(position, stack, log_lengths)
        return likelihood(parts, data) + _log_prior_of_peak(position, log_lengths, prior)

    return Target(
        scatter=lambda key: Widths.of(scatter(key, data, truncation), frame),
        log_prior=lambda x: _log_prior_of_rest(x.position(frame), prior) + x.log_volume(frame),
        log_likelihood=partial(with_peak, partial(log_likelihood, centered=True)),
        guide=None if data.is_plain else partial(with_peak, rough_log_likelihood),
        describe=lambda x: describe(
            confine(mixture(x.position(frame)), data.bounds), x.log_concentration
        ),
        climbs=False,
        jumps=True,
        peak_widths=frame.peak_width,
    )


def scatter(key: PRNGKeyArray, data: Observations, truncation: int) -> Position:
    """Draw a rough starting point, with its mode in the bulk of the data, or on a sharp peak."""
    # One draw serves every coordinate, as each call of the generator is slow to compile.
    u = jax.random.uniform(key, (6 + truncation,), data.lower.dtype, -1, 1)
    data = data.unheaped()
    start, width, is_sharp = _densest(data)
    return Position(
        mode=jnp.where(is_sharp, start + width * (0.5 + u[0]), in_bulk(data, (1 + u[0]) / 2)),
        log_c=2.5 + u[1],
        log_concentration=0.5 + u[2],
        center=-0.3 - jnp.log(jnp.where(is_sharp, width, spread(data))) + u[3] / 2,
        asymmetry=u[4] / 2,
        shape=u[5:8] / 3,
        z=u[8:].reshape(2, truncation // 2 - 1),
    )
