"""A toy model, whole: a symmetric density whose weights fall off by a ratio that is learnt."""

import jax
import jax.numpy as jnp

from jaxunimodal.catalog.model import Model
from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.models.likelihood import log_likelihood
from jaxunimodal.models.target import Target
from jaxunimodal.samplers.sampler import HMC


def target(data, prior, truncation, frame):
    """A position is the mode, the log of the shortest length, and the logit of the ratio."""
    rank = jnp.tile(jnp.arange(truncation // 2, dtype=float), 2)
    side = jnp.repeat(jnp.array([-1.0, 1.0]), truncation // 2)

    def mixture(x):
        log_weights = jax.nn.log_softmax(rank * jax.nn.log_sigmoid(x[2] - 1))
        return Mixture(x[0], side * jnp.exp(-x[1]) / (1 + rank), log_weights, jnp.asarray(10.0))

    def describe(x):
        mode, mu, log_weights, c = mixture(x)
        ratio = jax.nn.sigmoid(x[2] - 1)
        return {"mode": mode, "ratio": ratio, "c": c, "mu": mu, "weights": jnp.exp(log_weights)}

    return Target(
        scatter=lambda key: jax.random.uniform(key, (3,), minval=-1),
        log_prior=lambda x: prior.log_mode(x[0]) - jnp.sum(x[1:] ** 2) / 2,
        log_likelihood=lambda x: log_likelihood(mixture(x), data),
        describe=describe,
    )


MODEL = Model(
    name="toy",
    samplers={"auto": HMC(target)},
    dims={"mode": (), "ratio": (), "c": (), "mu": ("component",), "weights": ("component",)},
    sides=2,
    takes_bounds=False,
)
