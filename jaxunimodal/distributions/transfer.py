"""How much of a correlation between the latent X's, or Z's, reaches Y = X / Z."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.random import threefry_2x32
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, Scalar

from jaxunimodal import checks
from jaxunimodal.distributions.mixture import off_mode
from jaxunimodal.distributions.special import as_float, dot, normal_cdf
from jaxunimodal.errors import InputError

# So many points are simulated at once: what fits a CPU's cache, and what fills an accelerator.
_POINTS_ON_CPU, _POINTS_ELSEWHERE = 2**13, 2**22
# Up to this size, comparing all pairs is quicker than sorting.
_MOST_PAIRWISE = 512


def correlation_transfer(
    key: PRNGKeyArray,
    rho: ArrayLike,
    mu: ArrayLike,
    c: ArrayLike,
    through: str = "x",
    samples: int = 100,
    size: int = 100,
    method: str = "pearson",
) -> Float[Array, "*rho samples"]:
    """Simulate samples of two columns Y = X / Z, and return the correlation within each.

    X is uniform and Z is N(mu, mu^2 / c). Every sample is independent of the others. `rho`, `mu`
    and `c` may be traced, and are checked only when they are not.

    Args:
        key: A JAX key.
        rho: Latent correlations, from -1 to 1.
        mu: The two columns' mu. Only the signs affect a correlation.
        c: One c, or one for each column.
        through: "x" joins the X's by a Gaussian copula, "z" correlates the Z's, "both" does both.
        samples: The number of samples for each rho.
        size: The rows in a sample.
        method: "pearson" or "spearman".

    >>> correlation_transfer(jax.random.key(0), [0.0, 0.9], (10, 10), 20.0, samples=5).shape
    (2, 5)
    """
    checks.one_of("through", through, ("x", "z", "both"))
    checks.one_of("method", method, ("pearson", "spearman"))
    samples, size = checks.whole("samples", samples, 1), checks.whole("size", size, 2)
    if not hasattr(key, "dtype"):
        raise InputError(f"key must be a JAX key, such as jax.random.key(0), but is {key!r}.")
    rho = _checked(
        "rho", rho, "lie from -1 to 1", lambda x: x.size and np.all(np.abs(x) <= 1 + 1e-6)
    )
    mu = _checked("mu", mu, "be finite and not zero", lambda x: np.all(np.isfinite(x) & (x != 0)))
    c = _checked("c", c, "be positive", lambda x: np.all(x > 0))
    if mu.shape != (2,) or c.shape not in ((), (1,), (2,)):
        raise InputError(
            f"mu needs two numbers and c one or two, but have shapes {mu.shape} and {c.shape}. "
            "For many settings, use jax.vmap."
        )
    return _simulate(key, rho, mu, c, through, samples, size, method)


def _checked(name: str, values: Any, rule: str, holds: Any) -> Array:
    try:
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))
        if traced or holds(np.asarray(values, float)):
            return as_float(values)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must {rule}, but is {values!r}.")


@partial(jax.jit, static_argnums=(4, 5, 6, 7))
def _simulate(
    key: PRNGKeyArray,
    rho: Array,
    mu: Array,
    c: Array,
    through: str,
    samples: int,
    size: int,
    method: str,
) -> Array:
    def one_sample(words: Array, rho: Scalar) -> Scalar:
        # Random bits are most of the cost, and jax.random would use half of each hash.
        bits = threefry_2x32(words, jnp.arange(4 * size, dtype=jnp.uint32)).reshape(4, size)
        uniform = ((bits >> 9).astype(rho.dtype) + 0.5) * 2.0**-23
        normal = math.sqrt(2) * jax.lax.erf_inv(2 * uniform - 1)
        x, noise, rest = [uniform[0], uniform[1]], [normal[2], normal[3]], jnp.sqrt(1 - rho * rho)
        if through != "z":
            x[1] = normal_cdf(rho * normal[0] + rest * normal[1])
        if through != "x":
            noise[1] = rho * noise[0] + rest * noise[1]
        y = [x[i] / off_mode(jnp.sign(mu[i]) + noise[i] * softness[i]) for i in (0, 1)]
        return _pearson(*(map(_ranks, y) if method == "spearman" else y))

    softness, total = jnp.broadcast_to(c**-0.5, (2,)), rho.size * samples
    points = _POINTS_ON_CPU if jax.default_backend() == "cpu" else _POINTS_ELSEWHERE
    blocks = math.ceil(total / max(1, points // size))
    shape = blocks, math.ceil(total / blocks)
    rhos = jnp.resize(jnp.repeat(jnp.clip(rho.ravel(), -1, 1), samples), shape)
    found = jax.lax.map(
        lambda block: jax.vmap(one_sample)(*block),
        (jax.random.bits(key, (*shape, 2), jnp.uint32), rhos),
    )
    return found.ravel()[:total].reshape(*rho.shape, samples)


def _ranks(y: Float[Array, " n"]) -> Float[Array, " n"]:
    """Return ranks from 0."""
    if len(y) <= _MOST_PAIRWISE:
        # XLA vectorises this running count, and not the same sum over a table of pairs.
        count = jax.lax.scan(
            lambda r, v: (r + jnp.where(y > v, 1.0, 0.0), None), 0 * y, y, unroll=20
        )
        return count[0]
    return jnp.argsort(jnp.argsort(y)).astype(y.dtype)


def _pearson(first: Float[Array, " n"], second: Float[Array, " n"]) -> Scalar:
    # A denominator that rounds to zero gives a value whose square would overflow.
    first, second = (jnp.clip(y, -1e15, 1e15) for y in (first, second))
    # XLA sums faster as a product.
    shares = jnp.full_like(first, 1 / len(first))
    first, second = first - dot(first, shares), second - dot(second, shares)
    norms = jnp.sqrt(dot(first, first)) * jnp.sqrt(dot(second, second))
    return jnp.clip(dot(first, second) / norms, -1, 1)
