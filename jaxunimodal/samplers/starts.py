"""Starting points for many chains: plausible, and far enough apart for R-hat to mean something."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from jaxunimodal.deferred import optax
from jaxunimodal.distributions.roots import descend
from jaxunimodal.models.target import Target
from jaxunimodal.samplers.trees import flatten

_STEPS = 40
_FEWEST_FOR_VARIANCE = 32


def scatter(
    key: PRNGKeyArray, target: Target, chains: int
) -> tuple[Float[Array, "chains D"], Float[Array, " D"], Callable[[Array], Any]]:
    """Return flat rough starts, a guess at each coordinate's variance, and the unflattener."""
    keys = jax.random.split(key, max(chains, _FEWEST_FOR_VARIANCE))
    rows, unravel = flatten(jax.vmap(target.scatter)(keys))
    return rows[:chains], rows.var(axis=0) + 1e-10 * jnp.mean(rows**2, axis=0) + 1e-30, unravel


def climb(
    logdensity: Callable[[Array], Scalar], row: Float[Array, " D"], fixed: Bool[Array, " D"]
) -> Float[Array, " D"]:
    """Improve a rough start with Adam, leaving the `fixed` coordinates where they are."""
    optimizer = optax.chain(optax.zero_nans(), optax.clip(1e6), optax.adam(0.1, b2=0.9))
    return descend(
        optimizer, lambda x: jnp.where(fixed, 0.0, -jax.grad(logdensity)(x)), row, _STEPS
    )
