"""Single parts: the kernel, the number of chains, the result's methods, and bins."""

import io
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np

import jaxunimodal as ju
from experiments.benchmarks.harness import age, best_time, peak_gigabytes
from experiments.benchmarks.problems import sample
from jaxunimodal.distributions.fused import log_density
from jaxunimodal.runner.compiling import compiler_options
from jaxunimodal.samplers.diagnostics import diagnose_each

REPEATS = 200


def _per_term(function, chains, components, n):
    """Time a function of one chain's parameters inside a loop, as a sampler calls it."""
    rng = np.random.default_rng(0)
    y, sides = rng.normal(size=n).astype("f"), np.repeat([-1, 1], components // 2)
    mu = sides * rng.lognormal(0, 0.5, (chains, components))
    start = (
        rng.normal(0, 0.1, chains),
        mu,
        np.full_like(mu, -np.log(components)),
        np.full(chains, 20.0),
    )

    def step(parameters, _):
        value, slopes = jax.vmap(lambda p: function(p, y))(parameters)
        return jax.tree.map(lambda x, g: (x.T + 1e-12 * (g.T + value)).T, parameters, slopes), None

    loop = jax.jit(
        lambda p: jax.lax.scan(step, p, length=REPEATS)[0], compiler_options=compiler_options()
    )
    return best_time(lambda: jax.block_until_ready(loop(start)), 15) / REPEATS / mu.size / n


def kernel():
    def bare(p, y):
        return jnp.exp(p[1][:, None] * (y - p[0])).sum(), p

    full = jax.value_and_grad(lambda p, y: log_density(y - p[0], *p[1:]).sum())
    rows = []
    for shape in ((8, 16, 128), (16, 16, 128), (4, 32, 1024)):
        cost, base = _per_term(full, *shape), _per_term(bare, *shape)
        rows.append([" x ".join(map(str, shape)), f"{1e9 * cost:.2f}", f"{cost / base:.1f}"])
    return {"rows": rows}


def chains():
    """Return the seconds of a chain's step, with its leapfrogs, by the number of chains."""
    warnings.simplefilter("ignore", ju.ConvergenceWarning)
    costs = {}
    for count in (8, 16, 64, 512, 4096):
        post = ju.fit(sample("gamma", 100, 0), chains=count, draws=max(50, 32768 // count))
        costs[f"{count:,}"] = post.seconds["sampling"] / post.draws["mode"].size
    return {"costs": costs}


def methods():
    rows = []

    def timed(label, function):
        began = time.perf_counter()
        result = function()
        rows.append([label, f"{time.perf_counter() - began:.1f}", f"{peak_gigabytes():.2f}"])
        return result

    for label, shape in (("100 values", "gamma"), ("100 rows of 2 columns", "columns 2")):
        for seed, turn in enumerate(("first", "second")):
            y = sample(shape, 100, seed)
            post = timed(f"{turn} `fit` of {label}", lambda y=y: ju.fit(y))
            timed("its `plot`, saved", lambda post=post: post.plot().savefig(io.BytesIO()))
    return {"rows": rows}


def pooled_table():
    """Compare the modes and correlations of 10,000 rows, pooled and exact."""
    y, held_out = np.split(sample("columns 3", 20_000, 0), 2)
    fits = [ju.fit(y, min_ess=8000), ju.fit(y, bins=None, min_ess=2000)]
    first, second = np.triu_indices(3, 1)
    pooled, exact = (
        np.concatenate([draws["mode"], draws["correlation"][..., first, second]], axis=-1)
        for draws in (post.draws for post in fits)
    )
    shifts = (pooled.mean(axis=(0, 1)) - exact.mean(axis=(0, 1))) / exact.std(axis=(0, 1))
    return {
        "shifts": shifts.tolist(),
        "errors": np.sqrt(sum(1 / diagnose_each(x).ess for x in (pooled, exact))).tolist(),
        "ratios": (pooled.std(axis=(0, 1)) / exact.std(axis=(0, 1))).tolist(),
        "score": np.subtract(*(post.logpdf(held_out).mean() for post in fits)),
    }


def bins():
    warnings.simplefilter("ignore", ju.ConvergenceWarning)
    rows = []
    for shape in ("gamma", "laplace"):
        y, held_out = np.split(sample(shape, 20_000, 0), 2)
        fits = [ju.fit(y, min_ess=8000), ju.fit(y, bins=None, draws=250)]
        pooled, exact = (post.draws["mode"] for post in fits)
        error = np.sqrt(sum(1 / post.summary().ess["mode"] for post in fits))
        change = np.subtract(*(post.logpdf(held_out).mean() for post in fits))
        shift = (pooled.mean() - exact.mean()) / exact.std()
        rows.append([shape, f"{shift:.3f}", f"{error:.3f}", f"{change:.5f}"])
    return {"rows": rows}


def recorded(name, first=0):
    from experiments.recorded import KINDS

    def one_fit(seed):
        given = KINDS[name].record(np.random.default_rng([2, seed]), 200)
        post = ju.fit(**given, **KINDS[name].options or {}, seed=seed)
        return post.seconds["warmup"] + post.seconds["sampling"]

    warnings.simplefilter("ignore")
    one_fit(first)
    return {"cold": age(), "warm": np.median([one_fit(first + k) for k in range(1, 6)])}
