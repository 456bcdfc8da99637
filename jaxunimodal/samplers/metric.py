"""A metric for HMC that is dense within blocks of coordinates, and diagonal for the rest.

A block is one column's parameters. They are strongly correlated, while a full matrix over many
columns would cost too much to estimate and to apply.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.mcmc.metrics import Metric
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, PRNGKeyArray, Scalar


class Root(NamedTuple):
    """The covariance's Cholesky factor: its blocks, their inverses, and the remaining diagonal."""

    blocks: Float[Array, "B b b"]
    inverses: Float[Array, "B b b"]
    rest: Float[Array, " F"]


def split(x: Array, blocks: tuple[int, ...]) -> tuple[Array, Array]:
    """Cut the last axis into (B, b) and the rest."""
    dense = blocks[0] * blocks[1]
    return x[..., :dense].reshape(*x.shape[:-1], *blocks[:2]), x[..., dense:]


def diagonal(variance: Float[Array, " D"], blocks: tuple[int, int]) -> Root:
    sd, rest = split(jnp.sqrt(variance), blocks)
    return Root(jax.vmap(jnp.diag)(sd), jax.vmap(jnp.diag)(1 / sd), rest)


def factorize(covariances: Float[Array, "B b b"], variance: Float[Array, " F"]) -> Root:
    blocks = jnp.linalg.cholesky(covariances)
    identity = jnp.broadcast_to(jnp.eye(blocks.shape[-1], dtype=blocks.dtype), blocks.shape)
    return Root(blocks, solve_triangular(blocks, identity, lower=True), jnp.sqrt(variance))


def variances(root: Root) -> Float[Array, " D"]:
    return jnp.concatenate([jnp.sum(root.blocks**2, axis=-1).ravel(), root.rest**2])


def _times(x: Float[Array, "B b"], matrices: Float[Array, "B b b"]) -> Float[Array, "B b"]:
    # Accelerators would otherwise multiply in reduced precision.
    return jnp.einsum("ni,nij->nj", x, matrices, precision="highest")


def as_metric(root: Root) -> Metric:
    def sample_momentum(key: PRNGKeyArray, position: Array) -> Array:
        noise = jax.random.normal(key, position.shape, position.dtype)
        dense, rest = split(noise, root.blocks.shape)
        return jnp.concatenate([_times(dense, root.inverses).ravel(), rest / root.rest])

    def kinetic_energy(momentum: Array, position: Any = None) -> Scalar:
        dense, rest = split(momentum, root.blocks.shape)
        return (jnp.sum(_times(dense, root.blocks) ** 2) + jnp.sum((rest * root.rest) ** 2)) / 2

    # HMC of a given length reads these two fields alone.
    return Metric(sample_momentum, kinetic_energy, None, None)
