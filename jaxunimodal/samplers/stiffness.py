"""Warm-up for a rung whose chains wander between basins.

There the draws' covariance measures how far apart the basins lie, and says little of any one of
them. The mean product of the gradients is the mean curvature, so the metric is that alone.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxunimodal.distributions import triangular
from jaxunimodal.distributions.special import dot
from jaxunimodal.samplers import metric
from jaxunimodal.samplers.metric import Root

# Swaps free a stalled chain, so bolder steps pay here than in plain HMC.
_ACCEPTANCE = 0.7
# The share of the curvature's off-diagonal entries that the metric takes, as basins differ in them.
_DENSE = 0.8
# One gradient counts for at most this many times the mean so far.
_MOST_SQUARE = 30.0
_RENEWAL = 10


class Tuning(NamedTuple):
    """`products` are of the parameters' gradients, and `squares` of the latent numbers'."""

    step_size: Scalar
    root: Root
    products: Float[Array, "b b"]
    squares: Float[Array, " F"]


def init(variance: Float[Array, " D"], latent: int) -> Tuning:
    dense = len(variance) - latent
    root = metric.diagonal(variance, (1, dense))
    step_size = jnp.asarray(0.05, variance.dtype)
    return Tuning(step_size, root, jnp.diag(1 / variance[:dense]), 1 / variance[dense:])


def update(
    tuning: Tuning, gradients: Float[Array, "chains D"], rate: Scalar, iteration: Array
) -> Tuning:
    """Learn from one iteration. The means forget, so that the first states come to count little."""
    time, dense = iteration.astype(rate.dtype), len(tuning.products)
    most = jnp.sqrt(_MOST_SQUARE * jnp.append(jnp.diag(tuning.products), tuning.squares))[None]
    gradients = jnp.clip(jnp.nan_to_num(gradients), -most, most)
    own, latent, gain = gradients[:, :dense], gradients[:, dense:], 3 / (time + 30)
    products = tuning.products + gain * (dot(own.T, own) / len(own) - tuning.products)
    squares = tuning.squares + gain * (jnp.mean(latent**2, axis=0) - tuning.squares)

    def renew() -> Root:
        shrunk = _DENSE * products + (1 - _DENSE) * jnp.diag(jnp.diag(products))
        factor, inverse = triangular.cholesky(shrunk)
        return Root(inverse.T[None], factor.T[None], jax.lax.rsqrt(squares))

    root = jax.lax.cond(iteration % _RENEWAL == 0, renew, lambda: tuning.root)
    step_size = tuning.step_size * jnp.exp((time + 5) ** -0.6 * (rate - _ACCEPTANCE))
    return Tuning(step_size, root, products, squares)
