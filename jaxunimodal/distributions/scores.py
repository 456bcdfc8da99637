"""Normal scores of a mixture, Phi^-1(F(y)), and their inverse."""

import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from jaxunimodal.distributions import kernel, roots, truncation
from jaxunimodal.distributions.mixture import Mixture, log_tail, nudged, off_mode
from jaxunimodal.distributions.special import log1mexp, log_normal_tail, upper_score
from jaxunimodal.distributions.truncation import Cut


def at_points(
    mixture: Mixture, offset: Float[Array, " n"], cut: Cut | None = None
) -> Float[Array, " n"]:
    """Return the scores at mode + offset, from the tail that leads away from the mode."""
    offset = nudged(offset)
    outward = truncation.tail(cut, log_tail(mixture, offset), offset > 0)
    return jnp.sign(offset) * upper_score(outward)


def invert(
    mixtures: Mixture, scores: Float[Array, " n"], cuts: Cut | None = None
) -> Float[Array, " n"]:
    """Return the offsets that have these scores. `mixtures` has one for each, on its last axis."""

    def log_tails(offset: Array) -> tuple[Array, Array]:
        log_kernels = kernel.log_value(
            off_mode(offset), mixtures.mu, jnp.sqrt(mixtures.c), kernel.TAIL
        )
        return by_side(
            offset >= 0, jnp.minimum(logsumexp(log_kernels + mixtures.log_weights, 0), 0)
        )

    wanted = by_side(scores >= 0, log_normal_tail(jnp.abs(scores)))
    return roots.quantile(log_tails, *truncation.uncut_tails(cuts, *wanted))


def by_side(above: Array, log_outward: Array) -> tuple[Array, Array]:
    """Turn the tail that leads away from the mode into the log CDF and log survival."""
    log_inward = log1mexp(log_outward)
    return jnp.where(above, log_inward, log_outward), jnp.where(above, log_outward, log_inward)
