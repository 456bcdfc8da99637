"""Paez and Walker's joint density: Y_l = mode_l + X_l / Z_l, with X from a Gaussian copula.

The integral over x has no closed form. Standard normal noise is mapped to about the law of x given
y and the label. The density is then the mean, over that noise, of a weight that varies little. The
samplers draw the noise along with the parameters, and predictions average over it.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxunimodal.distributions import copula
from jaxunimodal.distributions.latent import approximate_score
from jaxunimodal.distributions.special import normal_cdf
from jaxunimodal.distributions.tilt import Tilted, excess_precision, tilt
from jaxunimodal.distributions.variates import categorical

# Distances from the mode are kept within what single precision can square.
_NEAREST, _FARTHEST = 1e-7, 1e30


class Joint(NamedTuple):
    """One joint density. `factor` is the Cholesky factor of the copula's correlation matrix."""

    mode: Float[Array, " d"]
    mu: Float[Array, "d K"]
    log_weights: Float[Array, " K"]
    c: Float[Array, " d"]
    factor: Float[Array, "d d"]


def _cells(joint: Joint, offset: Float[Array, "d n"]) -> tuple[Array, Array, Array]:
    """Return each cell's distance from the mode, and t and alpha of its x's law, by component."""
    offset, mu, a = offset[:, None, :], joint.mu[:, :, None], jnp.sqrt(joint.c)[:, None, None]
    distance = jnp.clip(jnp.abs(offset), _NEAREST, _FARTHEST)
    alpha = jnp.where((offset >= 0) == (mu > 0), a, -a)
    return distance, (a / jnp.abs(mu)) * (1 / distance), alpha


def law_of_scores(joint: Joint, offset: Float[Array, "d n"]) -> Tilted:
    """Return about the law of the normal scores of x, for each component and row."""
    mean, sd = approximate_score(*_cells(joint, offset)[1:])
    return tilt(excess_precision(joint.factor), list(mean), list(jnp.minimum(sd, 1)))


def log_components(
    joint: Joint, offset: Float[Array, "d n"], noise: Float[Array, "d n"]
) -> tuple[Float[Array, "K n"], Float[Array, "d K n"]]:
    """Return log(p(y, noise, label) / phi(noise)), and the normal scores of x."""
    (distance, t, alpha), law = _cells(joint, offset), law_of_scores(joint, offset)
    scores = jnp.stack(law.scores(list(noise[:, None, :])))
    x = normal_cdf(scores)
    # x / r^2 N(x / r; mu, mu^2 / c), times dx / dscore = phi(score), over phi(noise).
    log_cells = (
        jnp.log(jnp.maximum(x, jnp.finfo(x.dtype).tiny))
        - ((t * x - alpha) ** 2 + scores**2) / 2
        + jnp.log(jnp.sqrt(joint.c / (2 * math.pi))[:, None] / jnp.abs(joint.mu))[:, :, None]
        + (noise[:, None, :] ** 2 / 2 - 2 * jnp.log(distance))
    )
    log_rows = sum(log_cells, law.log_volume()) + copula.log_density(joint.factor, scores)
    return log_rows + joint.log_weights[:, None], scores


def log_weight(joint: Joint, y: Float[Array, "d n"], noise: Array) -> Float[Array, " n"]:
    """Return the log of a weight whose mean over standard normal noise is the density at y."""
    return logsumexp(log_components(joint, y - joint.mode[:, None], noise)[0], axis=0)


def simulate(key: PRNGKeyArray, joint: Joint, n: int) -> Float[Array, "d n"]:
    key_label, key_x, key_z = jax.random.split(key, 3)
    labels = categorical(key_label, joint.log_weights[:, None], (n,))
    x = normal_cdf(copula.draw_scores(key_x, joint.factor, (n,)))
    noise = jax.random.normal(key_z, x.shape, x.dtype)
    z = joint.mu[:, labels] * (1 + noise / jnp.sqrt(joint.c)[:, None])
    return joint.mode[:, None] + x / z
