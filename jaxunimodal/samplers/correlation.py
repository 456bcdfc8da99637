"""The move of a copula's correlation matrix, given the sums of products of the rows' scores."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.deferred import blackjax
from jaxunimodal.distributions import copula, triangular
from jaxunimodal.distributions.special import dot, log_cosh, varying
from jaxunimodal.distributions.variates import open_uniform
from jaxunimodal.models.prior import Prior
from jaxunimodal.samplers import adaptation

if TYPE_CHECKING:
    from blackjax.mcmc.integrators import IntegratorState
    from blackjax.optimizers.dual_averaging import DualAveragingState

# A trajectory's mean length in sds of a partial correlation, which is a quarter of its period.
_LENGTH, _MOST_STEPS, _ACCEPTANCE = 1.6, 128, 0.8


class Correlation(NamedTuple):
    """The chains' matrices, as in `copula`, and the log step size that they share."""

    partials: Float[Array, "chains pairs"]
    averaging: DualAveragingState


def init(chains: int, columns: int, like: Array) -> Correlation:
    partials = jnp.zeros((chains, copula.count_pairs(columns)), like.dtype)
    return Correlation(partials, adaptation.start_averaging(jnp.asarray(0.5, like.dtype)))


def precision(partials: Array, prior: Prior) -> Float[Array, "d d"]:
    inverse = triangular.inverse(copula.cholesky(partials, prior.positive_correlation))
    return dot(inverse.T, inverse)


def logdensity(
    partials: Array, products: Float[Array, "d d"], rows: Scalar, prior: Prior
) -> Scalar:
    """Return the log prior, plus the log normal density of the scores."""
    factor = copula.cholesky(partials, prior.positive_correlation)
    inverse = triangular.inverse(factor)
    squares, log_volume = jnp.sum(dot(inverse, products) * inverse), -log_cosh(partials).sum()
    return copula.log_prior(partials, prior.correlation_shape) - squares / 2 - rows * log_volume


def guess(state: Correlation, products: Float[Array, "chains d d"], prior: Prior) -> Correlation:
    """Go to about the scores' own correlations, which a long way off would take many moves."""
    identity = jnp.eye(products.shape[-1], dtype=products.dtype)
    partials = jax.vmap(lambda own: copula.partials_of(own + identity * (1 + 1e-5 * own)))(products)
    folded = prior.positive_correlation & (len(identity) == 2)
    return state._replace(partials=jnp.where(folded, partials.clip(0.01), partials))


def _kinetic_energy(momentum: Array) -> Scalar:
    return jnp.sum(momentum**2) / 2


def move(
    key: PRNGKeyArray,
    state: Correlation,
    products: Float[Array, "chains d d"],
    rows: Scalar,
    prior: Prior,
    *,
    is_warming: Array,
) -> Correlation:
    """Take one trajectory of HMC, whose cost does not depend on the rows."""
    (chains, pairs), averaging = state.partials.shape, state.averaging
    noise = open_uniform(key, (chains, pairs + 2), rows.dtype)
    size = jnp.exp(jnp.where(is_warming, averaging.log_x, averaging.log_x_avg)).clip(max=1.2)
    size *= 0.7 + 0.6 * noise[0, 0]
    steps = jnp.ceil(jnp.fmin(_LENGTH / size, _MOST_STEPS)).astype(jnp.int32)
    size *= jax.lax.rsqrt(rows + products.shape[-1])

    integrators = blackjax.mcmc.integrators

    def one_chain(noise: Array, partials: Array, own: Array) -> tuple[Array, Scalar]:
        leap = integrators.velocity_verlet(
            lambda x: logdensity(x, own, rows, prior), _kinetic_energy
        )

        # A first step of size zero gives the density at the start, so that it compiles once.
        def one_step(i: Array, last: tuple[IntegratorState, Scalar]) -> Any:
            reached = leap(last[0], jnp.where(i == 0, 0.0, size))
            return reached, jnp.where(i == 0, reached.logdensity, last[1])

        momentum = math.sqrt(2) * jax.lax.erf_inv(2 * noise[2:] - 1)
        zeros = 0 * noise
        first = integrators.IntegratorState(partials, momentum, zeros[0], zeros[2:]), zeros[0]
        end, before = jax.lax.fori_loop(0 * steps, steps + 1, one_step, varying(first, own))
        gain = end.logdensity - before + _kinetic_energy(momentum) - _kinetic_energy(end.momentum)
        rate = jnp.where(jnp.isnan(gain), 0.0, jnp.exp(jnp.minimum(gain, 0)))
        return jnp.where(noise[1] < rate, end.position, partials), rate

    partials, rates = jax.vmap(one_chain)(noise, state.partials, products)
    tuned = adaptation.average(averaging, _ACCEPTANCE - rates.mean())
    tuned = jax.tree.map(lambda new, old: jnp.where(is_warming, new, old), tuned, averaging)
    return Correlation(partials, tuned)
