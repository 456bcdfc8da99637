"""The mixture that the search for clusters fits: smooth parts, each with a skew and tails.

A part's row is middle + axes @ s. Each entry of s is bent, as in Jones and Pewsey (2009), into

    u = (exp(a x) - 1) / 2a - (exp(-b x) - 1) / 2b,    x = arcsinh s,

and the vector u is a spherical Student's t. A skew sets a / b, and a tail sets a b. With both at
zero u = s. So a part can be elliptical with heavy tails, or have independent and skewed sources.

Points are (column, point), and whitened. Every array has room for the same number of parts, and
those with no share are masked.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxunimodal.distributions.special import dot

# The geometric mean of a and b stays under this. Past the root of 2 a part would have two peaks.
_LIGHTEST = 1.25
# Past this power of e, a point is as good as infinitely far out.
_FARTHEST = 16.0


class Parts(NamedTuple):
    """`shapes` holds each source's skew and tail. `freedom` is the t's degrees of freedom."""

    share: Float[Any, " k"]
    middle: Float[Any, "k d"]
    axes: Float[Any, "k d d"]
    shapes: Float[Any, "k 2 d"]
    log_freedom: Float[Any, " k"]


class Terms(NamedTuple):
    """Each part's log density at each point, and its slopes."""

    log_density: Float[Array, "k n"]
    sources: Float[Array, "k d n"]
    by_source: Float[Array, "k d n"]
    by_skew: Float[Array, "k d n"]
    by_tail: Float[Array, "k d n"]
    by_freedom: Float[Array, "k n"]


def powers(shapes: Any) -> tuple[Any, Any, Any]:
    """Return a and b, and the slope of their logs in the tail. It takes NumPy's arrays too."""
    exp = shapes.__array_namespace__().exp
    part = 1 / (1 + (_LIGHTEST - 1) * exp(-4 * shapes[:, 1]))
    mean = _LIGHTEST * part
    return mean * exp(-shapes[:, 0]), mean * exp(shapes[:, 0]), 4 * (1 - part)


def _log_constant(log_freedom: Array, d: int) -> Array:
    half = jnp.exp(log_freedom) / 2
    return gammaln(half + d / 2) - gammaln(half) - d / 2 * (math.log(math.pi) + log_freedom)


def terms(parts: Parts, inverses: Array, log_volumes: Array, x: Float[Array, "d n"]) -> Terms:
    """Evaluate every part, given the inverses of the axes and the logs of their determinants."""
    d, (a, b, growth) = len(x), (v[..., None] for v in powers(parts.shapes))
    s = dot(inverses, x[None] - parts.middle[..., None])
    slope = jax.lax.rsqrt(1 + s * s)
    arc = jnp.sign(s) * jnp.log(jnp.abs(s) + (1 + s * s) * slope)
    up, down = (jnp.exp(jnp.minimum(v, _FARTHEST)) for v in (a * arc, -b * arc))
    right, left, mean = (up - 1) * (0.5 / a), (down - 1) * (0.5 / b), (up + down) / 2
    u, freedom = right - left, jnp.exp(parts.log_freedom)[:, None]
    squares = jnp.sum(u * u, axis=1)
    spread, pull = jnp.log1p(squares / freedom), (freedom + d) / (freedom + squares)
    constant, constant_slope = jax.jvp(
        lambda v: _log_constant(v, d), (parts.log_freedom,), (jnp.ones_like(log_volumes),)
    )
    log_density = jnp.log(mean * slope).sum(axis=1) - (freedom + d) / 2 * spread
    force, rise, fall = -pull[:, None] * u, a * up / (2 * mean), b * down / (2 * mean)
    by_a = force * (arc * up / 2 - right) + arc * rise
    by_b = force * (arc * down / 2 + left) - arc * fall
    return Terms(
        log_density + (constant - log_volumes)[:, None],
        s,
        slope * (force * mean + rise - fall - s * slope),
        by_b - by_a,
        growth * (by_a + by_b),
        constant_slope[:, None] + (pull * squares - freedom * spread) / 2,
    )
