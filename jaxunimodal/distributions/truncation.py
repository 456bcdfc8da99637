"""A mixture cut off at bounds on either side of its mode, and scaled back to mass 1."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxunimodal.distributions import kernel, mixture
from jaxunimodal.distributions.mixture import Mixture, distance_range
from jaxunimodal.distributions.special import log_difference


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


def uncut_tails(cut: Cut | None, log_cdf: Array, log_sf: Array) -> tuple[Array, Array]:
    """Undo `tail`."""
    if cut is None:
        return log_cdf, log_sf
    return (
        jnp.logaddexp(cut.below, log_cdf + cut.within),
        jnp.logaddexp(cut.above, log_sf + cut.within),
    )
