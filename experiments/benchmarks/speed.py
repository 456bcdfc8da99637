"""One fit beside its peers. It writes docs/speed.md.

python -m experiments.benchmarks.speed [SECTION]...
"""

import tempfile

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.benchmarks.contest import (
    CONTENDERS,
    OURS,
    RELEASED,
    contend,
    part,
    spread,
    whole_runs,
)
from experiments.benchmarks.harness import run_sections
from experiments.benchmarks.problems import SEEDS
from experiments.publish import DOCS, table
from experiments.recorded import KINDS

SHAPES = ("normal", "gamma", "ozone")


def second(shape):
    """Time a whole process that finds the programs of another, which had another sample."""
    with tempfile.TemporaryDirectory() as store:
        contend(OURS, shape, 100, [1], 1000, 0, store=store)
        return contend(OURS, shape, 100, [0], 1000, 0, store=store)["cold"]


def small():
    records = []
    for shape in SHAPES:
        for name in CONTENDERS:
            result = contend(name, shape, 100, SEEDS, 1000, 2000)
            whole = {key: result[key] or np.nan for key in ("cold", "compile", "gigabytes")}
            for seed, run in enumerate(result["runs"]):
                records.append(run | whole | {"shape": shape, "name": name, "seed": seed})
    runs = pd.DataFrame(records)
    rows = [
        [
            *key,
            spread(own.rate),
            *(f"{own[k].median():.1f}" for k in ("compile", "warmup", "sampling")),
            f"{own.cold.median():.1f}" if own.cold.notna().all() else "not converged",
            f"{own.gigabytes.max():.2f}",
        ]
        for key, own in runs.groupby(["shape", "name"], sort=False)
    ]
    header = [
        "data",
        "contender",
        "ESS/s",
        "compile, s",
        "warm-up, s",
        "sampling, s",
        "cold to ESS 1,000, s",
        "peak GB",
    ]
    wide = runs.pivot(index=["shape", "seed"], columns="name")
    peers = list(CONTENDERS)[1:]
    gaps = [
        (wide["mean"][OURS] - wide["mean"][p]).abs() / np.hypot(wide.error[OURS], wide.error[p])
        for p in peers
    ]
    draw_small(runs)
    rate, cold, numpyro = wide.rate, wide.cold, peers[:2]
    over_numpyro, over_all = (spread(rate[OURS] / rate[p].max(axis=1)) for p in (numpyro, peers))
    sooner = spread(cold[numpyro].min(axis=1) / cold[OURS], 1)
    again = spread([cold[numpyro].loc[shape].min(axis=None) / second(shape) for shape in SHAPES], 1)
    return (
        f"{table(header, rows, 2)}\n\n"
        f"- ESS/s over the better NumPyro run on the same sample: {over_numpyro}.\n"
        f"- ESS/s over the fastest peer: {over_all}.\n"
        f"- The better NumPyro's cold time over ours: {sooner}.\n"
        f"- The same, over our time in a [second process](#compiling-once): {again}.\n"
        f"- Posterior means of the mode differ by at most {np.max(gaps):.1f} standard errors."
    )


def draw_small(runs):
    figure = Figure(figsize=(9, 2.6), dpi=110, layout="constrained")
    labels = {
        "rate": "effective draws of the mode a second",
        "cold": "seconds from cold to ESS 1,000",
    }
    for axes, (key, label) in zip(figure.subplots(1, 2, sharey=True), labels.items(), strict=True):
        for row, name in enumerate(reversed(CONTENDERS)):
            values = runs[key][runs.name == name]
            axes.barh(row, values.median(), color="#1f5f99" if name == OURS else "#c9ccd1")
            axes.plot(values, np.full(len(values), row), "k|", ms=6)
        axes.set(xlabel=label, yticks=range(len(CONTENDERS)), yticklabels=list(CONTENDERS)[::-1])
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "speed.png")


def prior():
    def rate(who, shape):
        runs = contend(who, shape, 100, list(range(8)), 400, 2000)["runs"]
        return np.median([run["rate"] for run in runs])

    each = (f"{rate(OURS, shape) / rate(RELEASED, shape):.2f} on {shape}" for shape in SHAPES)
    return f"Our ESS a second over the release's: {', '.join(each)}."


def large():
    ours = {
        (shape, f"{n:,}"): contend(OURS, shape, n, [0], 400, 0)
        for shape in ("normal", "gamma")
        for n in (10_000, 1_000_000)
    }
    mine = ours["gamma", "10,000"]["whole"]
    peer = contend("NumPyro, dense", "gamma", 10_000, [0], 400, 0, 32 * mine, truncation=32)
    verdict = (
        f"took {peer['cold']:.0f} s, {peer['cold'] / mine:.0f} times as long"
        if peer
        else f"had not reached ESS 400 when stopped at 32 times our time, {32 * mine:.0f} s"
    )
    growth = [
        f"{ours[s, '1,000,000']['whole'] / ours[s, '10,000']['whole']:.1f} on {s}"
        for s in ("normal", "gamma")
    ]
    return (
        f"{whole_runs(['data', 'rows'], ours)}\n\n"
        f"- NumPyro, on the 10,000 gamma values, {verdict}.\n"
        f"- The time for a million rows over that for 10,000: {', '.join(growth)}."
    )


def recording():
    found = {name: part("recorded", name) for name in KINDS}
    # Every ratio rests on the clean sample, so its cold time is the median over three samples.
    thrice = [found.pop("clean"), part("recorded", "clean", 6), part("recorded", "clean", 12)]
    clean = pd.DataFrame(thrice).median()
    rows = [[k, *(f"{r[t] / clean[t]:.1f}" for t in ("cold", "warm"))] for k, r in found.items()]
    return (
        f"{table(['data', 'cold process', 'warm fit'], rows)}\n\n"
        f"The clean sample takes {clean['cold']:.1f} s and {clean['warm']:.2f} s."
    )


def paper():
    model, results = {"model": "paez-walker"}, {}
    for shape in ("normal", "gamma"):
        results[shape, "`auto`"] = contend(OURS, shape, 100, [0], 800, 0, **model)
        results[shape, "`gibbs`"] = contend(
            OURS, shape, 100, [0], 400, 0, sampler="gibbs", thin=6, **model
        )
    peers = {
        "NumPyro": contend(
            "NumPyro, diagonal", "gamma", 100, [0], 400, 0, most_seconds=15, **model
        ),
        "nutpie": contend("PyMC, nutpie", "gamma", 100, [0], 400, 100, **model),
    }
    reached = [
        f"{name} ends at R-hat {peer['runs'][0]['rhat']:.2f} and ESS {peer['runs'][0]['ess']:.0f}"
        for name, peer in peers.items()
    ]
    rates = {key: result["runs"][0] for key, result in results.items()}
    ratios = [
        f"{rates[s, '`auto`']['rate'] / rates[s, '`gibbs`']['raw']:.0f} on {s}"
        for s in ("normal", "gamma")
    ]
    return (
        f"{whole_runs(['data', 'sampler'], results)}\n\n"
        "- ESS/s of `auto` over `gibbs`, whose ESS is "
        f"counted whatever its R-hat: {', '.join(ratios)}.\n"
        f"- On the gamma sample, {', and '.join(reached)}."
    )


def parts():
    kernel, chains, methods = part("kernel")["rows"], part("chains")["costs"], part("methods")
    best = min(chains.values())
    return "\n\n".join(
        [
            table(
                [
                    "chains x components x points",
                    "value and gradient, ns a term",
                    "over exp-and-sum",
                ],
                kernel,
            ),
            table(
                ["chains", *chains],
                [
                    [
                        "cost of a chain's step, over the best",
                        *(f"{c / best:.2f}" for c in chains.values()),
                    ]
                ],
            ),
            table(["call", "seconds", "peak GB so far"], methods["rows"]),
        ]
    )


def bins():
    header = [
        "peak",
        "shift of the mode's mean, in posterior sd",
        "its Monte Carlo error",
        "change in held-out score",
    ]
    return table(header, part("bins")["rows"])


if __name__ == "__main__":
    sections = small, prior, large, recording, paper, parts, bins
    run_sections({f.__name__: f for f in sections})
