"""The move of a copula's correlation matrix, given the sums of products of the rows' scores."""

from typing import NamedTuple

import blackjax
import jax
import jax.numpy as jnp
from blackjax.optimizers.dual_averaging import DualAveragingState
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions import copula, triangular
from jaxunimodal.distributions.special import dot
from jaxunimodal.models.prior import Prior
from jaxunimodal.samplers import adaptation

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


def logdensity(partials: Array, products: Float[Array, "d d"], rows: Scalar, prior: Prior) -> Scalar:
    """Return the log prior, plus the log normal density of the scores."""
    factor = copula.cholesky(partials, prior.positive_correlation)
    inverse = triangular.inverse(factor)
    squares, log_volume = jnp.sum(dot(inverse, products) * inverse), jnp.log(jnp.diag(factor)).sum()
    return copula.log_prior(partials, prior.correlation_shape) - squares / 2 - rows * log_volume


def guess(state: Correlation, products: Float[Array, "chains d d"], prior: Prior) -> Correlation:
    """Go to about the scores' own correlations, which a long way off would take many moves."""
    identity = jnp.eye(products.shape[-1], dtype=products.dtype)
    partials = jax.vmap(lambda own: copula.partials_of(own + identity * (1 + 1e-5 * own)))(products)
    folded = prior.positive_correlation & (len(identity) == 2)
    return state._replace(partials=jnp.where(folded, partials.clip(0.01), partials))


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
    chains, pairs = state.partials.shape
    keys, averaging = jax.random.split(key, chains + 1), state.averaging
    size = jnp.exp(jnp.where(is_warming, averaging.log_x, averaging.log_x_avg)).clip(max=1.2)
    size *= 0.7 + 0.6 * jax.random.uniform(keys[0], dtype=size.dtype)
    steps = jnp.ceil(jnp.fmin(_LENGTH / size, _MOST_STEPS)).astype(jnp.int32)
    variances = jnp.full(pairs, 1 / (rows + products.shape[-1]))

    def one_chain(key: PRNGKeyArray, partials: Array, own: Array) -> tuple[Array, Scalar]:
        kernel = blackjax.hmc(lambda x: logdensity(x, own, rows, prior), size, variances, steps)
        moved, info = kernel.step(key, kernel.init(partials))
        return moved.position, info.acceptance_rate

    partials, rates = jax.vmap(one_chain)(keys[1:], state.partials, products)
    tuned = adaptation.average(averaging, _ACCEPTANCE - rates.mean())
    tuned = jax.tree.map(lambda new, old: jnp.where(is_warming, new, old), tuned, averaging)
    return Correlation(partials, tuned)
