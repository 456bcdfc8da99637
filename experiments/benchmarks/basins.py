"""The samplers of the paper's model, beside an earlier release. It writes into docs/speed.md.

python -m experiments.benchmarks.basins [SECTION]...
"""

import warnings

import numpy as np

from experiments.benchmarks.contest import OURS, RELEASED, call
from experiments.benchmarks.harness import age, run_sections
from experiments.publish import table

MODEL = {"model": "paez-walker"}


def time_fit(values, options):
    import jaxunimodal as ju

    warnings.simplefilter("ignore")
    if options.pop("as_in_the_paper", False):
        options |= {"prior": ju.Prior.paper(), "standardize": False}
    post = ju.fit(np.array(values), **options)
    whole, summary = age(), post.summary()
    watched = summary[summary.index.str.startswith(("mode", "correlation"))]
    found = {"whole": whole, "rhat": watched.rhat.max(), "ess": watched.ess.min()}
    found["rate"] = found["ess"] / post.seconds["sampling"]
    return found | ({"basins": weigh_basins(post)} if "seed" in options else {})


def weigh_basins(post):
    """Return the share of the draws in each of the heaviest basins, with its Monte Carlo error."""
    from jaxunimodal.results import basins
    from jaxunimodal.samplers.diagnostics import diagnose

    names, numbers = basins.visits(post._fit)
    visits = {name: np.float64(numbers == i) for i, name in enumerate(names[:10])}
    return {k: (x.mean(), x.std() / np.sqrt(diagnose(x).ess)) for k, x in visits.items()}


def fit(who, values, **options):
    return call(who, "basins", "time_fit", np.asarray(values).tolist(), options)


def tempering():
    from experiments import datasets

    three = np.random.default_rng(0).multivariate_normal(np.zeros(3), (np.eye(3) + 1) / 2, 100)
    cases = {f"bivariate normal, sample {i}": datasets.paper_bivariate(i) for i in range(5)}
    cases["Boston"] = datasets.tables()["Boston"].sample(frac=1, random_state=0)[:100]
    cases["normal, 3 columns"] = three
    rows, weights = [], []
    for label, values in cases.items():
        ours, default = fit(OURS, values, seed=0, **MODEL), fit(RELEASED, values)["whole"]
        weights.append(ours["basins"])
        figures = f"{ours['rhat']:.3f}", f"{ours['ess']:,.0f}", f"{ours['whole']:.0f}"
        rows.append([label, *figures, f"{ours['whole'] / default:.1f}", f"{ours['gigabytes']:.2f}"])
        print(*rows[-1], flush=True)
    header = ["data", "R-hat", "ESS", "whole process, s", "over the default model's", "peak GB"]

    first, again = weights[0], fit(OURS, datasets.paper_bivariate(0), seed=1, **MODEL)["basins"]
    shares = []
    for name in list(first)[:5]:
        (a, error_a), (b, error_b) = first[name], again.get(name, (0, 0))
        shares.append(
            [name, f"{a:.1%}", f"{b:.1%}", f"{(b - a) / np.hypot(error_a, error_b):+.1f}"]
        )
    seeds = table(
        ["basin of sample 0", "seed 0", "seed 1", "difference, in standard errors"], shares
    )
    return f"{table(header, rows)}\n\n{seeds}"


def sweeps():
    from experiments import datasets

    runs = {
        "`auto`": {},
        "`gibbs`": {"sampler": "gibbs", "as_in_the_paper": True, "draws": 5000, "thin": 10},
    }
    rows = []
    for sampler, options in runs.items():
        for name in "AB":
            pairs = [
                [
                    fit(who, datasets.paper_example(name, i), **MODEL, **options)
                    for who in (OURS, RELEASED)
                ]
                for i in range(3)
            ]
            ours, theirs = ([run["rate"] for run in runs] for runs in zip(*pairs, strict=True))
            worst = (max(run["rhat"] for run in runs) for runs in zip(*pairs, strict=True))
            ratios = ", ".join(f"{ratio:.1f}" for ratio in np.divide(ours, theirs))
            rows.append(
                [sampler, name, f"{np.median(ours):.1f}", ratios, *map("{:.3f}".format, worst)]
            )
            print(*rows[-1], flush=True)
    header = [
        "sampler",
        "example",
        "median ESS/s",
        f"over {RELEASED}'s",
        "highest R-hat",
        "the release's",
    ]
    return table(header, rows, 2)


if __name__ == "__main__":
    run_sections({f.__name__: f for f in (tempering, sweeps)})
