"""Searches with a fixed number of steps: bisection, quantiles by it, and gradient descent."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxunimodal.distributions.mixture import distance_range
from jaxunimodal.distributions.special import varying


def bracket(
    too_low: Callable[[Array], Array], low: Array, high: Array, steps: int
) -> tuple[Array, Array]:
    """Halve, `steps` times, an interval in which `too_low` turns false."""

    def halve(ends: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        low, high = ends
        middle = (low + high) / 2
        up = too_low(middle)
        return (jnp.where(up, middle, low), jnp.where(up, high, middle)), None

    return jax.lax.scan(halve, (low, high), length=steps)[0]


def bisect(too_low: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Find where `too_low` turns false, with one step for each bit of precision."""
    low, high = bracket(too_low, low, high, jnp.finfo(low.dtype).nmant)
    return (low + high) / 2


def quantile(
    log_tails: Callable[[Array], tuple[Array, Array]], log_below: Array, log_above: Array
) -> Array:
    """Find the x whose log CDF and log survival are as given, matching the smaller of the two.

    A first search finds the sign and magnitude of x, so no bracket and no scale are needed.
    """
    least, greatest = (math.log(v) for v in distance_range(log_below))

    def unfold(t: Array) -> Array:
        return jnp.sign(t) * jnp.exp(least + jnp.abs(t))

    def too_low(x: Array) -> Array:
        below, above = log_tails(x)
        return jnp.where(log_below < log_above, below < log_below, above > log_above)

    span = jnp.full_like(log_below, greatest - least)
    low, high = bracket(lambda t: too_low(unfold(t)), -span, span, steps=12)
    return bisect(too_low, unfold(low), unfold(high))


def descend(optimizer: Any, slope: Callable[[Any], Any], start: Any, steps: int) -> Any:
    """Take so many steps of an Optax optimiser, given the gradient of a loss."""

    def update(carry: tuple[Any, Any], _: None) -> tuple[tuple[Any, Any], None]:
        (free, state), gradient = carry, slope(carry[0])
        # Optax mixes its whole-number count with floats.
        with jax.numpy_dtype_promotion("standard"):
            change, state = optimizer.update(gradient, state)
        return (jax.tree.map(jnp.add, free, change), state), None

    return jax.lax.scan(update, varying((start, optimizer.init(start)), start), length=steps)[0][0]
