"""The models in NumPyro, with the default prior and the coordinates that suit NUTS best."""

import os
import time
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import ndtr, ndtri
from jax.scipy.stats import norm
from numpyro.infer import NUTS, init_to_median

from experiments.benchmarks.harness import age
from experiments.benchmarks.problems import sample, scored, slabs

WARMUP, BLOCK = 500, 100

# The kernel's closed form cancels in single precision.
numpyro.enable_x64()
numpyro.set_host_device_count(os.cpu_count())


def kernel(offset, mu, c):
    """Return each component's density and CDF, with components before points."""
    a, u = jnp.sqrt(c)[..., None, None], mu[..., None] * offset[..., None, :]
    b = a * (1 / u - 1)
    between = ndtr(b) - ndtr(-a)
    h = between + (norm.pdf(a) - norm.pdf(b)) / a
    below = u * h - between + (u > 0)
    return jnp.abs(mu)[..., None] * h, jnp.where(mu[..., None] > 0, below, 1 - below)


def continuous(y, truncation):
    y, half = jnp.atleast_2d(y.T), truncation // 2
    x, heights, noise, sums, side = slabs(half).values()
    d = len(y)

    def each(name, law, *shape):
        return numpyro.sample(name, law.expand([d, *shape]).to_event())

    mode, c = each("mode", dist.Normal(0, 5)), each("c", dist.Gamma(2, 6.4 / truncation**2))
    mass, center = each("M", dist.Gamma(2, 1), 1, 1), each("m", dist.StudentT(3, -0.3, 0.7), 1, 1)
    sharp = each("sharp", dist.StudentT(3, 0, 1.2), 1, 1)
    skew = each("skew", dist.StudentT(3, 0, 0.3), 1, 1)
    f = 0.03 ** jax.nn.sigmoid(-3 * each("lopsided", dist.Normal(ndtri(0.75)), 1, 1))
    tail = each("tail", dist.StudentT(3, -0.8 * jnp.tanh((f * skew) ** 2), 0.3), 1, 1)
    even, odd = jnp.split(
        each("z", dist.Normal(0, 0.5), 2, half - 1) @ noise / jnp.sqrt(mass), 2, 1
    )
    odd = f * (skew * x + odd * (0.3 + x / 2))
    slopes = 0.84 + sharp + (0.15 + tail) * x * x / 2 + even + side * odd
    # The asymmetry is sampled at mid-height, before any cliff, and its prior applies at the top.
    g = f * each("g", dist.Normal().mask(False), 1, 1)
    log_lengths = jax.nn.softplus(slopes) @ sums + side * g / 2 - center
    at_top = (log_lengths[:, 1, 0] - log_lengths[:, 0, 0]) / f[:, 0, 0]
    over = jnp.clip(-side * g - 2.8, -1, 1)
    log_lengths = jnp.maximum(log_lengths - 6 * (1 + over * (2 - jnp.abs(over))), -50)
    scale = 1.5 * (0.15 + 0.85 * jnp.exp(-((skew[:, 0, 0] / 0.22) ** 2) / 2))
    numpyro.factor("asymmetry", dist.StudentT(3, 0, scale).log_prob(at_top).sum())
    weights = jax.nn.softmax((log_lengths + np.log(heights)).reshape(d, -1))

    both = kernel(y - mode[:, None], (side * jnp.exp(-log_lengths)).reshape(d, -1), c)
    density, cdf = (jnp.einsum("dk,dkn->dn", weights, values) for values in both)
    numpyro.factor("y", jnp.log(density).sum())
    if d > 1:
        factor, scores = numpyro.sample("L", dist.LKJCholesky(d, 1.0)), ndtri(cdf).T
        joint = dist.MultivariateNormal(jnp.zeros(d), scale_tril=factor).log_prob(scores)
        numpyro.factor("copula", joint.sum() - norm.logpdf(scores).sum())


def paez_walker(y, truncation):
    mode, c = numpyro.sample("mode", dist.Normal(0, 5)), numpyro.sample("c", dist.Gamma(2, 0.1))
    mass = numpyro.sample("M", dist.Gamma(2, 1))
    mu = numpyro.sample("mu", dist.Normal(0, 2).expand([truncation]).to_event())
    # Non-centred sticks: (1 - v)^M is uniform.
    left = numpyro.sample("u", dist.Uniform().expand([truncation - 1]).to_event()) ** (1 / mass)
    weights = jnp.append(1, jnp.cumprod(left)) * jnp.append(1 - left, 1)
    numpyro.factor("y", jnp.log(weights @ kernel(y - mode, mu, c)[0]).sum())


MODELS = {"continuous": continuous, "paez-walker": paez_walker}


@cache
def programs(model, truncation, dense_mass, shape):
    """Compile a start and a block of NUTS, for a chain on each core or device.

    Driving the kernel directly compiles each once, and keeps compilation out of the timings.
    """
    nuts = NUTS(MODELS[model], dense_mass=dense_mass, init_strategy=init_to_median)

    def block(state, y):
        def step(state, _):
            state = nuts.sample(state, (y, truncation), {})
            return state, state.z["mode"]

        return jax.lax.scan(step, state, length=BLOCK)

    y, keys = np.zeros((jax.device_count(), *shape)), keys_for(0)
    start = jax.pmap(lambda key, y: nuts.init(key, WARMUP, model_args=(y, truncation)))
    start = start.lower(keys, y).compile()
    return start, jax.pmap(block).lower(start(keys, y + 0.1), y).compile()


def keys_for(seed):
    return jax.random.split(jax.random.PRNGKey(seed), jax.device_count())


def run(y, seed, model, truncation, dense_mass, min_ess, draws=0, most_seconds=np.inf):
    """Sample until `min_ess` and `draws` are reached. Also return the age at the first."""
    began = time.perf_counter()
    start, advance = programs(model, truncation, dense_mass, y.shape)
    compiled, y = time.perf_counter(), np.stack([y] * jax.device_count())
    state = start(keys_for(seed), y)
    for _ in range(WARMUP // BLOCK):
        state, _ = jax.block_until_ready(advance(state, y))
    seconds = {"compile": compiled - began, "warmup": time.perf_counter() - compiled, "sampling": 0}
    kept, reached = [], None
    while not (reached and len(kept) * BLOCK >= draws) and seconds["sampling"] < most_seconds:
        began = time.perf_counter()
        state, modes = advance(state, y)
        kept.append(np.asarray(modes))
        seconds["sampling"] += time.perf_counter() - began
        result = scored(np.concatenate(kept, axis=1), seconds)
        if not reached and result["rate"] and result["ess"] >= min_ess:
            reached = age()
    return result, reached


def contend(shape, n, seeds, min_ess, draws, options):
    settings = {
        "model": "continuous",
        "truncation": 16,
        "min_ess": min_ess,
        "draws": draws,
    } | options
    runs, ages = zip(
        *(run(sample(shape, n, seed), seed, **settings) for seed in seeds), strict=True
    )
    return {"cold": ages[0], "compile": runs[0]["compile"], "runs": runs}
