"""The default model's density: a stack of K / 2 slabs, continuous at its mode.

Slab j has a fixed share h_j of the peak's height, and reaches a length `1 / |mu_sj|` to each side s
of the mode. So w_sj is proportional to `h_j / |mu_sj|`, which makes sum w mu = 0, and the two
limits at the mode agree.

Slab j lies at the depth x_j at which a normal density has fallen to its level. A normal's lengths
are then in proportion to x, and any other shape has a slope

    d log(length) / d log x = softplus(base(x) + sharpness + tail x^2 / 2 +- skew x + noise)

The noise is an Ornstein-Uhlenbeck process in x, with variance roughness^2 / M.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar
from numpy.typing import NDArray

from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.distributions.special import dot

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
# The prior's tails would otherwise give lengths that single precision cannot hold.
_MOST_LOG_LENGTH = 50.0
# The odd parts' factor falls to this, over a stretch of `lopsided` about 4 / _SWITCH long.
_LEAST_FACTOR, _SWITCH = 0.03, 3.0
# A cliff begins where the log ratio of the two sides passes this, which is a ratio of 6.
_BRINK = 1.8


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


class Stack(NamedTuple):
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
def _stack(half: int) -> Stack:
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
    return Stack(
        side=both(np.ones(half), -1),
        log_heights=both(np.log(-np.diff(np.exp(-(levels**2) / 2)))),
        base=both(_BASE_SLOPE + _BASE_TAIL / 2 * x * x),
        effects=np.vstack(effects),
        sums=np.kron(np.eye(2), sums - np.average(sums, axis=1, weights=middle)[:, None]),
    )


def log_odd_factor(lopsided: Scalar) -> Scalar:
    """Return the log of the prior's factor, from 0.03 to 1, on asymmetry, skew and odd noise.

    Where `lopsided` is well below zero, the density is all but symmetric.
    """
    return math.log(_LEAST_FACTOR) * jax.nn.sigmoid(-_SWITCH * lopsided)


def steepened(asymmetry: Scalar, cliff: Any) -> tuple[Scalar, Scalar]:
    """Return what a cliff adds to a log ratio of two sides, and the slope of their sum.

    It levels off at 2 `cliff`. A higher one would fit no better, and single precision would lose
    the short side's mass.
    """
    past = jnp.abs(asymmetry) - _BRINK
    part = jnp.maximum(1 - jnp.abs(past - 1), 0)
    added = cliff * jnp.where(past > 1, 2 - part * part, part * part)
    return jnp.sign(asymmetry) * added, 1 + 2 * cliff * part


def unsteepened(asymmetry: Scalar, cliff: Any) -> tuple[Scalar, Scalar]:
    """Return the same as `steepened`, given the sum."""
    past_half = jnp.abs(asymmetry) - (_BRINK + 1 + cliff)
    part = jnp.maximum(1 + cliff - jnp.abs(past_half), 0)
    slope = jnp.sqrt(1 + 4 * cliff * part)
    added = part * (1 - 2 / (1 + slope))
    return jnp.sign(asymmetry) * jnp.where(past_half > 0, 2 * cliff - added, added), slope


def times_odd(x: Any, leaning: Scalar, noise: Scalar) -> Any:
    """Multiply a position's asymmetry and skew by one factor, and its odd noise by another."""
    return x._replace(
        asymmetry=leaning * x.asymmetry,
        shape=x.shape * jnp.where(np.arange(3) == 2, leaning, 1.0),
        z=x.z * jnp.where(np.arange(2)[:, None] == 1, noise, 1.0),
    )


def count_odd(x: Any) -> int:
    return int(x.z.shape[1]) + 2


def log_lengths_at(position: Position) -> tuple[Stack, Float[Array, " K"]]:
    stack = Stack(*(x.astype(position.z.dtype) for x in _stack(position.z.shape[1] + 1)))
    noise = jnp.exp(-position.log_concentration / 2) * position.z.ravel()
    free = jnp.concatenate([position.shape, noise])
    slopes = jax.nn.softplus(stack.base + dot(free, stack.effects))
    at_middle = stack.side * position.asymmetry / 2 - position.center
    relative = dot(slopes, stack.sums)
    return stack, at_middle + relative


def asymmetry_at_peak(log_lengths: Float[Array, " K"]) -> Scalar:
    return log_lengths[len(log_lengths) // 2] - log_lengths[0]


def mixture_of(position: Position, stack: Stack, log_lengths: Array) -> Mixture:
    log_lengths = jnp.clip(log_lengths, -_MOST_LOG_LENGTH, _MOST_LOG_LENGTH)
    log_weights = jax.nn.log_softmax(log_lengths + stack.log_heights)
    mu = stack.side * jnp.exp(-log_lengths)
    return Mixture(position.mode, mu, log_weights, jnp.exp(position.log_c))


def mixture(position: Position) -> Mixture:
    """Return the mode, mu, log weights and c at a position."""
    return mixture_of(position, *log_lengths_at(position))
