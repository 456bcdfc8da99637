"""The likelihood of exact values and intervals under a mixture."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxunimodal.distributions import kernel
from jaxunimodal.distributions.mixture import Mixture, log_value
from jaxunimodal.distributions.special import is_double, log_difference
from jaxunimodal.distributions.truncation import log_within
from jaxunimodal.models.bounds import confine, log_overshoot
from jaxunimodal.models.observations import Observations


def log_likelihood(mixture: Mixture, data: Observations) -> Scalar:
    """Return the log density of the exact rows plus the log probability of the intervals."""
    cost = jnp.zeros_like(mixture.mode)
    if data.bounds is not None:
        overshoot, mixture = log_overshoot(mixture, data.bounds), confine(mixture, data.bounds)
        cost = data.count.sum() * log_within(mixture, data.bounds.ends) - overshoot
    if data.exact:
        rows = log_value(mixture, data.lower - mixture.mode)
    else:
        rows = log_intervals(mixture, data.lower, data.upper)
    return jnp.sum(data.count * rows) - cost


def log_intervals(
    mixture: Mixture,
    lower: Float[Array, " n"],
    upper: Float[Array, " n"],
    width: Array | None = None,
) -> Float[Array, " n"]:
    """Return log P(lower < Y < upper), or the log density where the two are equal.

    A difference of CDFs cancels, so each row takes two kernel values of the kind that suits it:

    - narrow beside its distance from the mode: the density at two Gauss-Legendre nodes;
    - near the mode, or around it: the masses between the mode and its ends;
    - otherwise: the tails beyond its ends.

    Pass `width` where it is known to more digits than the difference of the ends.
    """
    low, high = lower - mixture.mode, upper - mixture.mode
    width = upper - lower if width is None else width
    above = low >= 0
    around = ~above & (high > 0)
    near, far = jnp.where(above, low, high), jnp.where(above, high, low)
    # The density changes over no less than 4 / c of the distance. This ratio balances the
    # quadrature's error against the difference's rounding.
    ratio = jnp.minimum(1 / 16, 2 / mixture.c) / (64 if is_double(low) else 1)
    narrow = ~around & (width <= ratio * jnp.abs(near))
    inner = around | (jnp.abs(far) < jnp.where(above, _core(mixture, 1), _core(mixture, -1)))
    kind = jnp.where(narrow, kernel.DENSITY, jnp.where(inner, kernel.INNER, kernel.TAIL))

    inset = jnp.where(narrow, jnp.where(above, width, -width) * (1 - 1 / math.sqrt(3)) / 2, 0.0)
    # An end that lies on the mode belongs to its own row's side.
    near += jnp.where(near == 0, far * 1e-20, 0.0)
    both = log_value(mixture, jnp.concatenate([near + inset, far - inset]), jnp.tile(kind, 2))
    at_near, at_far = jnp.split(both, 2)

    difference = log_difference(jnp.maximum(at_near, at_far), jnp.minimum(at_near, at_far))
    log_half_width = jnp.log(jnp.where(narrow & (width > 0), width, 1.0) / 2)
    total = jnp.logaddexp(at_near, at_far) + jnp.where(narrow, log_half_width, 0.0)
    return jnp.where(narrow | around, total, difference)


def _core(mixture: Mixture, side: int) -> Scalar:
    """Return a distance from the mode within which lies at most about half of a side's mass."""
    shares = jax.nn.softmax(mixture.log_weights - jnp.where(side * mixture.mu > 0, 0.0, 80.0))
    return 0.5 / jnp.sum(shares * jnp.abs(mixture.mu))
