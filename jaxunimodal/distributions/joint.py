"""Paez and Walker's joint density: Y_l = mode_l + X_l / Z_l, with X from a Gaussian copula.

The integral over x has no closed form. With x = Phi(m + s noise), where m and s approximate the
score of x given y and the label, the density is an expectation over standard normal noise of a
weight that varies little. HMC samples that noise, and predictions average over it.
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


def log_components(
    joint: Joint,
    offset: Float[Array, "d n"],
    noise: Float[Array, "d n"],
    blur: Float[Array, " d"] | None = None,
) -> tuple[Float[Array, "K n"], Float[Array, "d K n"]]:
    """Return log(p(y, noise, label) / phi(noise)), and the normal scores of x.

    With `blur`, the jump and the cusp where a value crosses its mode are smoothed over that
    distance. The result then serves as a guide only.
    """
    offset, noise, mu = offset[:, None, :], noise[:, None, :], joint.mu[:, :, None]
    a = jnp.sqrt(joint.c)[:, None, None]
    same, distance, log_share = (offset >= 0) == (mu > 0), jnp.abs(offset), jnp.zeros_like(a)
    if blur is not None:
        blur = blur[:, None, None]
        distance = jnp.hypot(offset, blur)
        up, down = (jax.nn.log_sigmoid(side * offset / blur) for side in (1, -1))
        ramp = jnp.where(mu > 0, up, down)
        same = ramp > -a * a / 2 - 3
        log_share = jnp.where(same, ramp, 0.0)
    distance = jnp.clip(distance, _NEAREST, _FARTHEST)

    alpha = jnp.where(same, a, -a)
    d = (a / jnp.abs(mu)) * (1 / distance)
    mean, sd = approximate_score(d, alpha)
    scores = mean + sd * noise
    x = normal_cdf(scores)
    # x / r^2 N(x / r; mu, mu^2 / c), times dx / dnoise = phi(score) sd, over phi(noise).
    log_cells = (
        jnp.log(jnp.maximum(x * sd, jnp.finfo(x.dtype).tiny))
        - ((d * x - alpha) ** 2 + scores**2) / 2
        + jnp.log(a / jnp.abs(mu) / math.sqrt(2 * math.pi))
        + (noise**2 / 2 - 2 * jnp.log(distance))
        + log_share
    )
    log_rows = log_cells.sum(axis=0) + copula.log_density(joint.factor, scores)
    return log_rows + joint.log_weights[:, None], scores


def log_weight(
    joint: Joint, y: Float[Array, "d n"], noise: Array, blur: Array | None = None
) -> Float[Array, " n"]:
    """Return the log of a weight whose mean over standard normal noise is the density at y."""
    return logsumexp(log_components(joint, y - joint.mode[:, None], noise, blur)[0], axis=0)


def simulate(key: PRNGKeyArray, joint: Joint, n: int) -> Float[Array, "d n"]:
    key_label, key_x, key_z = jax.random.split(key, 3)
    labels = categorical(key_label, joint.log_weights[:, None], (n,))
    x = normal_cdf(copula.draw_scores(key_x, joint.factor, (n,)))
    noise = jax.random.normal(key_z, x.shape, x.dtype)
    z = joint.mu[:, labels] * (1 + noise / jnp.sqrt(joint.c)[:, None])
    return joint.mode[:, None] + x / z
