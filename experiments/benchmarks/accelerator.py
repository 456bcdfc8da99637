"""What an accelerator would run, measured on this machine's devices. It writes into docs/.

python -m experiments.benchmarks.accelerator [one_call|layout|single|ensembles|estimate]...
"""

import os
import re
import time
import warnings

import numpy as np

from experiments.benchmarks.harness import in_process, run_sections
from experiments.benchmarks.problems import sample
from experiments.benchmarks.scale import data_set
from experiments.publish import table

SETS = 1000
# NVIDIA's figures for the A100 with 40 GB, and a usual time for a small kernel in a loop.
FLOPS, BYTES, LAUNCH = 19.5e12, 1555e9, 5e-6


def _on_one_core():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])


def through(function):
    """Time the sets on one core, compiling included. An unconverged one adds no ESS."""
    _on_one_core()
    import jax

    import jaxunimodal as ju

    def one_set(key, y):
        found = ju.sample(key, y)
        return found.ess, found.converged, found.draws

    warnings.simplefilter("ignore")
    sets, began = np.array([data_set(i, 100) for i in range(SETS)]), time.perf_counter()
    if function == "fit_many":
        ess, converged = ju.fit_many(sets, keep="summary")[["mode_ess", "converged"]].values.T
    else:
        keys = jax.random.split(jax.random.key(0), SETS)
        ess, converged, _ = jax.device_get(jax.jit(jax.vmap(one_set))(keys, sets))
    seconds = time.perf_counter() - began
    return {
        "seconds": seconds,
        "rate": np.sum(ess * converged) / seconds,
        "share": converged.mean(),
    }


def one_call():
    runs = {name: in_process(__spec__.name, "through", name) for name in ("fit_many", "sample")}
    shown = {"seconds": "{:,.0f}", "rate": "{:,.0f}", "share": "{:.1%}", "gigabytes": "{:.2f}"}
    rows = [[f"`{name}`", *(f.format(r[k]) for k, f in shown.items())] for name, r in runs.items()]
    ratio = runs["sample"]["rate"] / runs["fit_many"]["rate"]
    return (
        f"{table(['function', 'seconds', 'ESS/s', 'converged', 'peak GB'], rows)}\n\n"
        f"`sample` gives {ratio:.2f} of `fit_many`'s ESS a second."
    )


def with_wide_calls(count):
    """Count each call's gradients, and the time that is spent outside the compiled programs."""
    import jax

    import jaxunimodal as ju
    from jaxunimodal.runner import compiling, layout, program
    from jaxunimodal.samplers import hmc

    compile_, cut = compiling.compiled, program.into_calls
    totals = {"away": 0.0, "useful": 0.0, "taken": 0.0}

    def timed(function):
        def call(*arguments):
            began = time.perf_counter()
            result = jax.block_until_ready(function(*arguments))
            totals["away"] += time.perf_counter() - began
            return result

        return call

    def counted(costs, wide):
        # Every chunk has the same length, over which these are the trajectories' lengths.
        steps = np.ceil(np.outer(costs, 0.5 + (np.arange(50) + 0.5) / 50))
        steps += hmc.count_jumps(steps, np.arange(50))
        for chosen, groups in cut(costs, wide):
            totals["useful"] += steps[groups].sum()
            totals["taken"] += chosen.places * steps[groups].max(axis=0).sum()
            yield chosen, groups

    def compiling_time(event, seconds, **_):
        # The small programs that regroup groups compile once, however many sets there are.
        totals["away"] += seconds * (event.startswith("/jax/core/compile") and not inside)

    def compiled(*arguments):
        inside.append(True)
        programs = timed(compile_)(*arguments)
        inside.pop()
        return tuple(map(timed, programs))

    inside = []
    jax.monitoring.register_event_duration_secs_listener(compiling_time)
    layout.on_cpu, compiling.compiled, program.into_calls = lambda: False, compiled, counted
    warnings.simplefilter("ignore")
    sets, fit_many = [data_set(i) for i in range(count)], ju.fit_many
    began = time.perf_counter()
    fits = fit_many(sets, keep="summary")
    host = time.perf_counter() - began - totals["away"]
    return {"use": totals["useful"] / totals["taken"], "host": host, "share": fits.converged.mean()}


def layout():
    found = in_process(__spec__.name, "with_wide_calls", SETS)
    return (
        f"- {found['use']:.0%} of the gradients serve a set that needs them.\n"
        f"- The host works for {1e3 * found['host'] / SETS:.1f} ms a set, compiling aside.\n"
        f"- {found['share']:.1%} of the sets converge."
    )


def in_precision(shape, double):
    import jax

    import jaxunimodal as ju

    jax.config.update("jax_enable_x64", double)
    post = ju.fit(sample(shape, 1_000_000, 0), seed=int(double))
    assert post.stats["lp"].dtype == (np.float64 if double else np.float32)
    modes, row = post.draws["mode"], post.summary().loc["mode"]
    found = {"mean": modes.mean(), "sd": modes.std(), "rhat": row.rhat, "ess": row.ess}
    return found | {"converged": post.converged}


def single():
    rows = []
    for shape in ("normal", "gamma", "laplace"):
        low, high = (in_process(__spec__.name, "in_precision", shape, x) for x in (False, True))
        shift, error = (low["mean"] - high["mean"]) / high["sd"], (1 / low["ess"] + 1 / high["ess"])
        figures = f"{shift:.3f}", f"{error**0.5:.3f}", f"{low['sd'] / high['sd']:.2f}"
        verdicts = ", ".join("yes" if run["converged"] else "no" for run in (low, high))
        rows.append([shape, verdicts, f"{low['rhat']:.3f}", f"{low['ess']:,.0f}", *figures])
    shift = "shift of the mode's mean, in posterior sd"
    header = ["data", "converged: single, double", "R-hat", "ESS", shift, "its Monte Carlo error"]
    return table([*header, "ratio of sds"], rows, 2)


def ensembles():
    names, rows = {"ours": "jaxunimodal", "chees": "ChEES-HMC", "meads": "MEADS"}, []
    for seed, shape in enumerate(("gamma", "laplace", "normal")):
        for name, label in names.items():
            r = in_process("experiments.benchmarks.ensembles", "contend", name, shape, seed)
            figures = f"{r['warmup']:,.0f}", f"{r['cost']:,.0f}", f"{r['rhat']:.3f}"
            rows.append([shape, label, *figures, f"{r['mean']:.3f}"])
    header = ["warm-up, gradients a chain", "gradients per ESS", "R-hat", "mean of the mode"]
    return table(["data", "sampler", *header], rows, 2)


def count_a_leapfrog(chains=1024):
    """Read XLA's counts for one leapfrog step of the default model, on 128 values."""
    import jax
    from blackjax.mcmc.integrators import IntegratorState, velocity_verlet

    import jaxunimodal as ju
    from jaxunimodal.models.observations import as_observations
    from jaxunimodal.models.widths import choose_frame
    from jaxunimodal.samplers import hmc, metric

    def leapfrog(state, root, y, frame):
        target = ju.continuous.target(as_observations(y), ju.Prior(), 16, frame)
        density = hmc.Density(target, hmc.starts.scatter(jax.random.key(0), target, 1)[2])
        return jax.vmap(velocity_verlet(density.guide, metric.drift(root)), (0, None))(state, 0.1)

    rows = np.ones((chains, 23), np.float32)
    arguments = IntegratorState(rows, rows, rows[:, 0], rows), metric.diagonal(rows[0], (1, 23))
    y = np.linspace(0, 1, 128, dtype=np.float32)
    arguments += y, choose_frame(as_observations(y), ju.Prior())
    compiled = jax.jit(leapfrog).lower(*arguments).compile()
    costs, entry = compiled.cost_analysis(), compiled.as_text().split("ENTRY")[1]
    free = "parameter|constant|bitcast|tuple|get-tuple-element"
    kinds = re.findall(r" = .*? ([a-z-]+)\(", entry)
    return {
        "flops": (costs["flops"] + 8 * costs["transcendentals"]) / chains,
        "bytes": costs["bytes accessed"] / chains,
        "kernels": sum(not re.fullmatch(free, kind) for kind in kinds),
    }


def estimate():
    found = in_process(__spec__.name, "count_a_leapfrog")
    fixed, each = found["kernels"] * LAUNCH, max(found["flops"] / FLOPS, found["bytes"] / BYTES)
    counts = (16, 256, 1024, 4096, 16_384)
    times = [fixed + chains * each for chains in counts]
    rows = [
        ["estimated ms a leapfrog step", *(f"{1e3 * t:.2f}" for t in times)],
        [
            "estimated gradients a ms",
            *(f"{n / t / 1e3:,.0f}" for n, t in zip(counts, times, strict=True)),
        ],
    ]
    return (
        f"A leapfrog step on 128 values is {found['kernels']} kernels, and for each chain "
        f"{found['flops'] / 1e3:,.0f} thousand operations and {found['bytes'] / 1e3:,.0f} kB. "
        f"Work takes as long as the launches at about {round(fixed / each, -2):,.0f} chains.\n\n"
        f"{table(['chains', *(f'{n:,}' for n in counts)], rows)}"
    )


if __name__ == "__main__":
    run_sections({f.__name__: f for f in (estimate, layout, one_call, single, ensembles)})
