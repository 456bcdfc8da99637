"""The continuous model with the default prior, in NumPyro, sampled by NUTS."""

import os
import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import ndtr
from jax.scipy.stats import norm
from numpyro.infer import NUTS, init_to_median

import jaxunimodal as ju

WARMUP, DRAWS = 1000, 4000


def model(y, prior, half=8):
    mode = numpyro.sample("mode", dist.Normal(prior.mode_mean, prior.mode_sd))
    c = numpyro.sample("c", dist.Gamma(prior.c_shape, prior.c_rate))
    mass = numpyro.sample("M", dist.Gamma(prior.concentration_shape, prior.concentration_rate))
    m = numpyro.sample("m", dist.StudentT(3, prior.log_mu_center, prior.log_mu_scale))
    g = numpyro.sample("g", dist.StudentT(3, 0, prior.asymmetry_scale))
    tau = numpyro.sample("tau", dist.LogNormal(prior.log_spread_mean, prior.log_spread_sd))
    z = numpyro.sample("z", dist.Normal().expand([2, half]).to_event())
    # Non-centred sticks: (1 - v)^M is uniform.
    uniform = numpyro.sample("uniform", dist.Uniform().expand([2, half - 1]).to_event())

    left = uniform ** (1 / mass)
    before = jnp.pad(jnp.cumprod(left, axis=1), ((0, 0), (1, 0)), constant_values=1)
    p = before * jnp.pad(1 - left, ((0, 0), (0, 1)), constant_values=1)
    side = jnp.array([[-1], [1]])
    rate = jnp.exp(m - side * g / 2 + tau * z)
    w = p / (p * rate).sum(axis=1, keepdims=True)

    # The closed form cancels in single precision, so this model needs double.
    a = jnp.sqrt(c)
    b = a * (1 / ((side * rate).reshape(-1, 1) * (y - mode)) - 1)
    h = ndtr(b) - ndtr(-a) + (norm.pdf(a) - norm.pdf(b)) / a
    numpyro.factor("y", jnp.log((w * rate / w.sum()).ravel() @ h).sum())


def run(y, seed, dense_mass):
    """Run a chain on each core. Return the mode's draws and the seconds of each phase."""
    numpyro.enable_x64()
    numpyro.set_host_device_count(os.cpu_count())
    began = time.perf_counter()
    arguments = (y, ju.Prior())
    kernel = NUTS(model, dense_mass=dense_mass, init_strategy=init_to_median)
    keys = jax.random.split(jax.random.PRNGKey(seed), jax.device_count())
    states = [kernel.init(key, WARMUP, model_args=arguments) for key in keys]
    state = jax.tree.map(lambda *leaves: jnp.stack(leaves), *states)

    def step(state, _):
        state = kernel.sample(state, arguments, {})
        return state, state.z["mode"]

    # Driving the kernel directly keeps all compilation out of the timed sampling.
    advance = jax.pmap(lambda s: jax.lax.scan(step, s, length=WARMUP)).lower(state).compile()
    compiled = time.perf_counter()
    state, _ = jax.block_until_ready(advance(state))
    warm = time.perf_counter()
    kept = []
    for _ in range(DRAWS // WARMUP):
        state, modes = advance(state)
        kept.append(np.asarray(modes))
    seconds = {
        "compile": compiled - began,
        "warmup": warm - compiled,
        "sampling": time.perf_counter() - warm,
    }
    return np.concatenate(kept, axis=1), seconds
