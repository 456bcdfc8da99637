"""Bounds on the data, and a mode that may sit on one of them."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxunimodal.distributions.mixture import Mixture


class Bounds(NamedTuple):
    """`ends` are the lower and upper bound, and may be infinite.

    The sampled mode may pass a bound, by a half-normal distance of scale `give`, and then counts
    as lying on it. So a bound has the prior weight of a stretch 1.25 `give` long, and HMC meets
    no wall.
    """

    ends: Float[Array, " 2"]
    give: Scalar


def confine(parts: Mixture, bounds: Bounds | None) -> Mixture:
    if bounds is None:
        return parts
    return parts._replace(mode=jnp.clip(parts.mode, bounds.ends[..., 0], bounds.ends[..., 1]))


def log_overshoot(parts: Mixture, bounds: Bounds) -> Scalar:
    return -jnp.sum(((parts.mode - confine(parts, bounds).mode) / bounds.give) ** 2) / 2
