"""Operations on whole pytrees."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

Tree = TypeVar("Tree")


def select(condition: Array, chosen: Tree, otherwise: Tree) -> Tree:
    """Apply `jnp.where` to every leaf."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def flatten(positions: Tree) -> tuple[Float[Array, "chains D"], Callable[[Array], Tree]]:
    """Turn a batch of positions into rows, and return the function that undoes it for one row."""
    _, unravel = ravel_pytree(jax.tree.map(lambda x: x[0], positions))
    return jax.vmap(lambda position: ravel_pytree(position)[0])(positions), unravel
