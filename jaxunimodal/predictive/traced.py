"""The predictive density in pure JAX: the mean, over draws, of each draw's density."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float
from scipy.special import ndtri

from jaxunimodal.distributions import copula, mixture, scores, triangular, truncation
from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.distributions.special import dot, varying
from jaxunimodal.models.target import Draws

_MOST_DRAWS = 4096
# A few draws at a time bound the memory, even under `vmap` over many data sets.
_AT_ONCE = 8


def _mixtures(draw: Draws) -> Mixture:
    """Return a draw's mixture, or with several columns their stack."""
    return Mixture(draw["mode"], draw["mu"].T, jnp.log(draw["weights"].T), draw["c"])


def one_column(draw: Draws, x: Float[Array, " m"], bounds: Array | None) -> Float[Array, " m"]:
    parts = _mixtures(draw)
    values = mixture.log_density(parts, x - parts.mode)
    if "atom_shares" in draw:
        values += jnp.log1p(-draw["atom_shares"].sum())
    if bounds is None:
        return values
    inside = (x >= bounds[0]) & (x <= bounds[1])
    return jnp.where(inside, values - truncation.log_within(parts, bounds), -jnp.inf)


def quartiles(draws: Draws, bounds: Array | None) -> Float[Array, "chain draw 2"]:
    """Return those of each draw of one column's density."""
    flat = {k: draws[k].reshape(-1, *draws[k].shape[2:]) for k in ("mode", "mu", "weights", "c")}
    twice = {name: jnp.repeat(x, 2, axis=0) for name, x in flat.items()}
    cuts = None
    if bounds is not None:
        cuts = jax.vmap(lambda draw: truncation.cut_at(_mixtures(draw), bounds))(twice)
    wanted = jnp.tile(jnp.array(ndtri([0.25, 0.75]), twice["c"].dtype), len(flat["c"]))
    found = twice["mode"] + scores.invert(_mixtures(twice), wanted, cuts)
    return found.reshape(*draws["c"].shape, 2)


def under_copula(draw: Draws, x: Float[Array, "m d"], bounds: None) -> Float[Array, " m"]:
    parts, offsets = _mixtures(draw), x.T - draw["mode"][:, None]
    factor, _ = triangular.cholesky(draw["correlation"])
    log_copula = copula.log_density(factor, jax.vmap(scores.at_points)(parts, offsets))
    return jax.vmap(mixture.log_density)(parts, offsets).sum(axis=0) + log_copula


def of_sources(draw: Draws, x: Float[Array, "m d"], bounds: None) -> Float[Array, " m"]:
    inverse, log_volume = triangular.general_inverse(draw["axes"])
    sources = dot(inverse, x.T - draw["mode"][:, None])
    return jax.vmap(mixture.log_density)(_mixtures(draw), sources).sum(axis=0) - log_volume


def log_mean(log_density: Callable[[Draws, Array], Array], draws: Draws, x: Array) -> Array:
    """Average a density over (chain, draw, ...) draws, or over evenly spaced ones of many."""
    chains, length = draws["c"].shape[:2]
    kept = min(chains * length, _MOST_DRAWS)
    chosen = (np.arange(kept) * (chains * length) // kept).reshape(-1, math.gcd(kept, _AT_ONCE))
    blocks = {name: values[np.divmod(chosen, length)] for name, values in draws.items()}

    def add(total: Array, block: Draws) -> tuple[Array, None]:
        values = jax.vmap(log_density, (0, None))(block, x)
        return jnp.logaddexp(total, logsumexp(values, axis=0)), None

    nothing = varying(jnp.full(len(x), -jnp.inf, x.dtype), (x, draws))
    return jax.lax.scan(add, nothing, blocks)[0] - math.log(kept)
