"""The rung of a tempered ladder that has the exact density, and so gives the draws.

It takes no gradients. Its states come from the coldest smooth rung, and are then adjusted.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxunimodal.distributions.variates import accept
from jaxunimodal.models.target import Rugged
from jaxunimodal.samplers.trees import flatten, select

_OFFER, _RENEWAL, _NUDGE = range(3)
_NUDGES = 4


class Exact(NamedTuple):
    """Flat positions, with their noise and the terms of their likelihood."""

    rows: Float[Array, "chains D"]
    noise: Float[Array, "chains d n"]
    terms: Float[Array, "chains n"]


def init(rows: Float[Array, "chains D"], target: Rugged) -> Exact:
    """Return a rung that takes the first state that it is offered."""
    noise = jnp.zeros((len(rows), *target.noise_shape), rows.dtype)
    return Exact(rows, noise, jnp.full((len(rows), noise.shape[2]), -1e30, rows.dtype))


def step(
    key: PRNGKeyArray,
    exact: Exact,
    offered: Float[Array, "chains D"],
    smooth_gain: Float[Array, " chains"],
    target: Rugged,
    unravel: Callable[[Array], Any],
) -> tuple[Exact, Array, Array]:
    """Perhaps swap for the `offered` positions, renew the noise term by term, and nudge.

    `smooth_gain` is by how much the stand-in prefers those positions. Also return the ones that
    go back to the coldest rung, and the swaps' log ratios of acceptance.
    """

    # One loop holds every kind of move, so that the exact density compiles once.
    def turn(old: Exact, each: tuple[PRNGKeyArray, Array]) -> tuple[Exact, Any]:
        keys, kind = jax.random.split(each[0], len(offered) + 2), each[1]
        nudged, of_nudge = jax.vmap(target.nudge)(keys[2:], jax.vmap(unravel)(old.rows))
        rows = jax.lax.select_n(kind, offered, old.rows, flatten(nudged)[0])
        noise = jax.lax.cond(
            kind == _RENEWAL,
            lambda: jax.random.normal(keys[0], old.noise.shape, old.noise.dtype) + 0 * old.noise,
            lambda: old.noise,
        )
        terms = jax.vmap(target.log_terms)(jax.vmap(unravel)(rows), noise)
        gains = terms - old.terms
        log_ratio = gains.sum(axis=1) + jnp.where(kind == _OFFER, -smooth_gain, of_nudge)
        moves, own = jnp.split(accept(keys[1], jnp.hstack([log_ratio[:, None], gains])), [1], 1)
        taken = jnp.where(kind == _RENEWAL, own, moves)
        new = Exact(
            jnp.where(moves, rows, old.rows),
            jnp.where(taken[:, None], noise, old.noise),
            jnp.where(taken, terms, old.terms),
        )
        return new, (moves[:, 0], log_ratio)

    kinds = jnp.array(
        [_OFFER, *[_RENEWAL] * bool(exact.noise.size), *[_NUDGE] * _NUDGES], jnp.int32
    )
    moved, (moves, log_ratio) = jax.lax.scan(
        turn, exact, (jax.random.split(key, len(kinds)), kinds)
    )
    return moved, jax.vmap(select)(moves[0], exact.rows, offered), log_ratio[0]
