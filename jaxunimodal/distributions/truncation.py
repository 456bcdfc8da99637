"""A mixture cut off at bounds on either side of its mode, and scaled back to mass 1."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxunimodal.distributions import kernel, mixture
from jaxunimodal.distributions.mixture import Mixture, distance_range
from jaxunimodal.distributions.special import log1mexp, log_difference


class Cut(NamedTuple):
    """The logs of the masses below, above and between the bounds, before the cut."""

    below: Scalar
    above: Scalar
    within: Scalar


def _offsets(parts: Mixture, ends: Float[Array, " 2"]) -> Float[Array, " 2"]:
    side = jnp.array([-1, 1], ends.dtype)
    return side * jnp.maximum(side * (ends - parts.mode), 2 * distance_range(ends)[0])


def log_within(parts: Mixture, ends: Float[Array, " 2"]) -> Scalar:
    return jnp.logaddexp(*mixture.log_value(parts, _offsets(parts, ends), kernel.INNER))


def cut_at(parts: Mixture, ends: Float[Array, " 2"]) -> Cut:
    below, above = mixture.log_value(parts, _offsets(parts, ends), kernel.TAIL)
    return Cut(below, above, log_within(parts, ends))


def rescaled(cut: Cut | None, log_value: Array) -> Array:
    """Return a density or an inner interval's mass, after the cut."""
    return log_value if cut is None else log_value - cut.within


def tail(cut: Cut | None, log_tail: Array, upper: Array | bool) -> Array:
    """Return an upper or a lower tail, after the cut."""
    if cut is None:
        return log_tail
    return log_difference(log_tail, jnp.where(upper, cut.above, cut.below)) - cut.within


def log_tails(
    parts: Mixture, ends: Float[Array, " 2"], offset: Float[Array, " n"]
) -> tuple[Array, Array]:
    """Do as `mixture.log_tails` does, after the cut. The offsets must lie within the ends."""
    offset = mixture.nudged(offset, jnp.where(ends[1] > parts.mode, 1.0, -1.0))
    side, points = (offset > 0).astype(int), jnp.append(_offsets(parts, ends), offset)
    (far_tail, tail), (far_inner, inner) = (
        jnp.split(mixture.log_value(parts, points, kind), [2])
        for kind in (kernel.TAIL, kernel.INNER)
    )
    # The mass out to the bound is a difference, and the smaller pair of terms loses fewer digits.
    by_tails = tail < far_inner[side]
    outward = log_difference(
        jnp.where(by_tails, tail, far_inner[side]), jnp.where(by_tails, far_tail[side], inner)
    )
    inward = jnp.logaddexp(far_inner[1 - side], inner)
    smaller = jnp.minimum(outward, inward) - jnp.logaddexp(*far_inner)
    larger, cdf_is_smaller = log1mexp(smaller), (offset > 0) == (inward < outward)
    return jnp.where(cdf_is_smaller, smaller, larger), jnp.where(cdf_is_smaller, larger, smaller)


def uncut_tails(cut: Cut | None, log_cdf: Array, log_sf: Array) -> tuple[Array, Array]:
    """Undo `tail`."""
    if cut is None:
        return log_cdf, log_sf
    return (
        jnp.logaddexp(cut.below, log_cdf + cut.within),
        jnp.logaddexp(cut.above, log_sf + cut.within),
    )
