"""Special functions that stay accurate in the tails and compile to plain arithmetic."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

INV_SQRT_2PI = 1 / math.sqrt(2 * math.pi)
# Accelerators would otherwise multiply in reduced precision.
dot = partial(jnp.matmul, precision="highest")

# r(x) = phi(x) / Phi(-x) - x as A(x) / B(x), in ascending powers, from
# experiments/fit_mills_ratio.py. The relative errors are 9e-8 and 2e-15.
# fmt: off
_SINGLE = (
    (173.55326553281938, 130.17962220404908, 48.19550671098406, 9.90974514730722, 1.0),
    (217.51674236586712, 262.2204467043804, 150.10288089489484, 50.192446742987784,
     9.909775246332524, 1.0),
)
_DOUBLE = (
    (698903.194300528, 935169.8580322368, 631681.976492216, 276223.49792196386,
     85221.74987753255, 19142.570230841666, 3129.080183711118, 360.3500252203934,
     26.78723069620636, 1.0),
    (875945.2540318148, 1570992.9799549368, 1387501.1777819318, 784475.0558660318,
     312388.577151653, 91319.18579848943, 19857.27030035819, 3182.654644899891,
     362.350025221481, 26.78723069620437, 1.0),
)
# fmt: on


def as_float(x: ArrayLike) -> Array:
    """Convert to an array of at least single precision, keeping double where it is on."""
    x = jnp.asarray(x)
    if not jnp.issubdtype(x.dtype, jnp.floating):
        return x.astype(float)
    return x.astype(jnp.float64 if is_double(x) else jnp.float32)


def aligned(*arrays: Any) -> list[Any]:
    """Give arrays the same rank by leading axes, as a user may have forbidden JAX to do that."""
    rank = max(map(np.ndim, arrays))
    return [x[(None,) * (rank - x.ndim)] if np.ndim(x) else x for x in arrays]


def varying(tree: Any, like: Any) -> Any:
    """Return the same values, marked as differing across a `shard_map` wherever `like` does.

    A loop there must begin with values that are marked as those it will end with.
    """
    marked = jnp.stack([jnp.zeros_like(x, bool, ()) for x in jax.tree.leaves(like)]).any()
    # jnp.where would drop the mark from an empty array.
    return jax.tree.map(lambda x: jax.lax.select(marked, x, x), tree)


def computed_once(tree: Any) -> Any:
    """Return the same values. XLA would otherwise repeat the work for them in each use."""
    return jax.lax.optimization_barrier(tree)


def is_double(x: Array) -> bool:
    return x.dtype == jnp.float64


def horner(ascending: Sequence[float | Array], x: Array) -> Array:
    """Evaluate a polynomial without a loop, so that it fuses with its neighbours."""
    total = ascending[-1] * x + ascending[-2]
    for coefficient in ascending[-3::-1]:
        total = total * x + coefficient
    return total


def mills_parts(x: Array) -> tuple[Array, Array]:
    """Return the numerator and denominator of phi(x) / Phi(-x) - x, for 0 <= x <= 1e6."""
    top, bottom = _DOUBLE if is_double(x) else _SINGLE
    return horner(top, x), horner(bottom, x)


def mills(x: Array) -> tuple[Array, Array]:
    """Return R = Phi(-x) / phi(x) and Q = 1 - x R for 0 <= x <= 1e6, to full relative accuracy.

    `erfcx` would give R, but Q would cancel, and JAX's `erfcx` returns 0 on a short range.
    """
    top, bottom = mills_parts(x)
    scale = 1 / (x * bottom + top)
    return bottom * scale, top * scale


def log_cosh(x: Array) -> Array:
    return jnp.logaddexp(x, -x) - math.log(2)


def log1mexp(x: Array) -> Array:
    """Return log(1 - exp(x)) for x <= 0."""
    near = x > -math.log(2)
    return jnp.where(
        near,
        jnp.log(-jnp.expm1(jnp.where(near, x, -1.0))),
        jnp.log1p(-jnp.exp(jnp.where(near, -1.0, x))),
    )


def log_difference(larger: Array, smaller: Array) -> Array:
    """Return log(exp(larger) - exp(smaller)), floored at the rounding error of the larger."""
    return larger + log1mexp(jnp.minimum(smaller - larger, -jnp.finfo(larger.dtype).eps))


def log_normal_tail(x: Array) -> Array:
    """Return log Phi(-x) for x >= 0."""
    return jnp.log(INV_SQRT_2PI * mills(x)[0]) - x * x / 2


@jax.custom_jvp
def normal_cdf(x: Array) -> Array:
    """Return Phi(x), with full relative accuracy in the lower tail."""
    tail = INV_SQRT_2PI * jnp.exp(-x * x / 2) * mills(jnp.minimum(jnp.abs(x), 40))[0]
    return jnp.where(x < 0, tail, 1 - tail)


normal_cdf.defjvps(lambda change, _, x: change * (INV_SQRT_2PI * jnp.exp(-x * x / 2)))


@jax.custom_jvp
def upper_score(log_tail: Array) -> Array:
    """Return the x with log Phi(-x) = log_tail, even where the tail itself would underflow."""
    log_tail = jnp.minimum(log_tail, -jnp.finfo(log_tail.dtype).eps)
    small = log_tail < -math.log(2)
    log_smaller = jnp.where(small, log_tail, jnp.log(-jnp.expm1(log_tail)))
    # Hastings's approximation (Abramowitz and Stegun, 26.2.23), polished by Newton's method.
    t = jnp.sqrt(-2 * log_smaller)
    x = t - horner((2.515517, 0.802853, 0.010328), t) / horner((1, 1.432788, 0.189269, 0.001308), t)
    for _ in range(3 if is_double(x) else 1):
        x = jnp.maximum(x, 0)
        x += (log_normal_tail(x) - log_smaller) * mills(x)[0]
    return jnp.where(small, x, -x)


@upper_score.defjvp
def _upper_score_tangent(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    x = upper_score(*primals)
    below = jnp.minimum(x, 0)
    ratio = mills(jnp.abs(x))[0]
    slope = jnp.where(x >= 0, ratio, jnp.exp(below * below / 2) / INV_SQRT_2PI - ratio)
    return x, -slope * tangents[0]
