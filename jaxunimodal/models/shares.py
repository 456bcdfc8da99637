"""Sampling the shares of the rounding steps and of the point masses, beside any model's density."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PRNGKeyArray, Scalar

from jaxunimodal.models.columns import Columns
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.prior import log_normal
from jaxunimodal.models.recording import ABSENT
from jaxunimodal.models.target import Target

# What may have shares, and the names of their draws.
DRAWS = {"heaps": "step_shares", "atoms": "atom_shares"}
# Chains start with their logits up to this far from the host's rough ones.
_SCATTER = 0.3

_Offsets = dict[str, Array]


def _log_shares(rough: Array, offsets: Array) -> Array:
    return jax.nn.log_softmax(rough + jnp.pad(offsets, (1, 0)))


def _log_prior(rough: Array, offsets: Array) -> Scalar:
    """The shares are uniform on their simplex. An absent one's coordinate is standard normal."""
    used = rough > ABSENT / 2
    return _log_shares(rough, offsets).sum(where=used) + log_normal(offsets).sum(where=~used[1:])


def learning(target: Callable[..., Target]) -> Callable[..., Target]:
    """Extend a model's `target`, so that a position ends with the logits of its data's shares."""

    @functools.wraps(target)
    def extended(data: Observations | Columns, *settings: Any) -> Target:
        plain, rough = target(data, *settings), data.shares
        if not rough:
            return plain

        def at(offsets: _Offsets) -> Target:
            shares = {k: _log_shares(rough[k], offsets[k]) for k in rough}
            return target(data.with_shares(shares), *settings)

        def scatter(key: PRNGKeyArray) -> tuple[Any, _Offsets]:
            # Drawing these again from the model's key would tie them to its first coordinates.
            noise = jax.random.uniform(jax.random.fold_in(key, 1), flat.shape, flat.dtype, -1, 1)
            return plain.scatter(key), unravel(_SCATTER * noise)

        def describe(x: tuple[Any, _Offsets]) -> dict[str, Array]:
            shares = {k: jnp.exp(_log_shares(rough[k], x[1][k])) for k in rough}
            # The first of the atoms' shares is the density's own.
            return plain.describe(x[0]) | {
                DRAWS[k]: v[int(k == "atoms") :] for k, v in shares.items()
            }

        def guide(x: tuple[Any, _Offsets], *given: Any) -> Scalar:
            own = at(x[1])
            return (own.guide or own.log_likelihood)(x[0], *given)

        flat, unravel = ravel_pytree({k: x[1:] for k, x in rough.items()})
        return plain._replace(
            scatter=scatter,
            log_prior=lambda x: (
                plain.log_prior(x[0]) + sum(_log_prior(rough[k], x[1][k]) for k in rough)
            ),
            log_likelihood=lambda x: at(x[1]).log_likelihood(x[0]),
            guide=plain.guide and guide,
            describe=describe,
            latent=plain.latent + len(flat),
        )

    return extended
