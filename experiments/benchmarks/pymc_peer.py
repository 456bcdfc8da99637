"""The one-column models in PyMC, sampled by nutpie, with the default prior."""

import os
import time

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

from experiments.benchmarks.harness import age
from experiments.benchmarks.problems import sample, scored, slabs

WARMUP, TRUNCATION = 400, 16


def log_likelihood(offset, mu, weights, c):
    a = pt.sqrt(c)
    b = a * (1 / (mu[:, None] * offset) - 1)
    between = (pt.erfc(-b / np.sqrt(2)) - pt.erfc(a / np.sqrt(2))) / 2
    h = between + (pt.exp(-c / 2) - pt.exp(-b * b / 2)) / (a * np.sqrt(2 * np.pi))
    return pt.log((weights * pt.abs(mu)) @ h).sum()


def continuous(offset):
    x, heights, noise, sums, side = slabs(TRUNCATION // 2).values()
    mass, center = pm.Gamma("M", 2, 1), pm.StudentT("m", nu=3, mu=-0.3, sigma=0.7)
    sharp, skew = pm.StudentT("sharp", nu=3, sigma=1.2), pm.StudentT("skew", nu=3, sigma=0.3)
    f = 0.03 ** pt.sigmoid(-3 * pm.Normal("lopsided", 0.6745, 1))
    tail = pm.StudentT("tail", nu=3, mu=-0.8 * pt.tanh((f * skew) ** 2), sigma=0.3)
    z = pm.Normal("z", 0, 0.5, shape=(2, len(x))) @ noise / pt.sqrt(mass)
    odd, g = f * (skew * x + z[1] * (0.3 + x / 2)), f * pm.Flat("g")
    slopes = 0.84 + sharp + (0.15 + tail) * x * x / 2 + z[0] + side * odd
    log_lengths = pt.softplus(slopes) @ sums + side * g / 2 - center
    at_top = (log_lengths[1, 0] - log_lengths[0, 0]) / f
    over = pt.clip(-side * g - 2.8, -1, 1)
    log_lengths = pt.maximum(log_lengths - 6 * (1 + over * (2 - pt.abs(over))), -50)
    scale = 1.5 * (0.15 + 0.85 * pt.exp(-((skew / 0.22) ** 2) / 2))
    pm.Potential("asymmetry", pm.logp(pm.StudentT.dist(nu=3, sigma=scale), at_top))
    weights = (pt.exp(log_lengths) * heights).ravel()
    mu, c = (side * pt.exp(-log_lengths)).ravel(), pm.Gamma("c", 2, 6.4 / TRUNCATION**2)
    pm.Potential("likelihood", log_likelihood(offset, mu, weights / weights.sum(), c))


def paez_walker(offset):
    left = pm.Uniform("u", shape=TRUNCATION - 1) ** (1 / pm.Gamma("M", 2, 1))
    weights = pt.concatenate([[1], pt.cumprod(left)]) * pt.concatenate([1 - left, [1]])
    mu = pm.Normal("mu", 0, 2, shape=TRUNCATION, initval=np.resize([-1.0, 1.0], TRUNCATION))
    pm.Potential("likelihood", log_likelihood(offset, mu, weights, pm.Gamma("c", 2, 0.1)))


def run(compiled, y, seed, draws):
    """Return a scored run. Warm-up and sampling share its time by their numbers of gradients."""
    began = time.perf_counter()
    settings = {"tune": WARMUP, "chains": os.cpu_count(), "seed": seed, "progress_bar": False}
    trace = nutpie.sample(compiled.with_data(y=y), draws=draws, **settings)
    seconds = time.perf_counter() - began
    steps = [float(s["n_steps"].sum()) for s in (trace.warmup_sample_stats, trace.sample_stats)]
    warmup, sampling = seconds * np.array(steps) / sum(steps)
    return scored(trace.posterior["mode"].to_numpy(), {"warmup": warmup, "sampling": sampling})


def contend(shape, n, seeds, min_ess, draws, options):
    began, y = time.perf_counter(), sample(shape, n, seeds[0])
    with pm.Model() as model:
        state = paez_walker if options.get("model") == "paez-walker" else continuous
        state(pm.Data("y", y) - pm.Normal("mode", 0, 5))
    compiled = nutpie.compile_pymc_model(model)
    compiling, ready = time.perf_counter() - began, age()
    runs = [run(compiled, sample(shape, n, seed), seed, draws) for seed in seeds]
    # nutpie cannot stop at a given ESS, so it is credited with having asked for just enough draws.
    cold = ready + runs[0]["warmup"] + min_ess / runs[0]["rate"] if runs[0]["rate"] else None
    return {"cold": cold, "compile": compiling, "runs": runs}
