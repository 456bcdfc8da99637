"""Effective draws of the mode per second of sampling, beside NumPyro's NUTS, at n = 100.

python -m experiments.benchmarks.one_column
"""

import sys

import numpy as np
import pandas as pd

from experiments.benchmarks.harness import in_process, reply

CONTENDERS = ("jaxunimodal", "NumPyro, diagonal mass", "NumPyro, dense mass")
SHAPES, SEEDS = ("normal", "gamma"), range(3)


def contend(contender: str, shape: str, seed: int) -> None:
    import jaxunimodal as ju
    from jaxunimodal.runner.diagnostics import ess, rhat

    rng = np.random.default_rng(seed)
    y = rng.normal(size=100) if shape == "normal" else rng.gamma(3, size=100)
    low, center, high = np.quantile(y, [0.1, 0.5, 0.9])
    y = (y - center) / ((high - low) / 2.563)
    if contender == "jaxunimodal":
        post = ju.fit(y, draws=1000, seed=seed)
        modes, seconds = post.draws["mode"], post.seconds
    else:
        from experiments.benchmarks import numpyro_peer

        modes, seconds = numpyro_peer.run(y, seed, dense_mass="dense" in contender)
    rate = ess(modes) / seconds["sampling"] if rhat(modes) <= 1.01 else 0.0
    reply(**seconds, rate=rate, mean=modes.mean(), error=modes.std() / np.sqrt(ess(modes)))


def main() -> None:
    runs = pd.DataFrame(
        {"shape": shape, "seed": seed, "contender": contender}
        | in_process(__spec__.name, contender, shape, seed)
        for shape in SHAPES
        for seed in SEEDS
        for contender in CONTENDERS
    )
    print(runs.machine[0], "\n")
    print("| data | contender | ESS/s (range) | compile, s | warm-up, s | peak GB |")
    print("|---|---|--:|--:|--:|--:|")
    for (shape, contender), group in runs.groupby(["shape", "contender"], sort=False):
        rate = group.rate
        print(
            f"| {shape} | {contender} | {rate.median():.0f} ({rate.min():.0f} to {rate.max():.0f}) "
            f"| {group['compile'].median():.1f} | {group.warmup.median():.1f} "
            f"| {group.gigabytes.max():.2f} |"
        )
    wide = runs.pivot(index=["shape", "seed"], columns="contender")
    ours, peers = CONTENDERS[0], list(CONTENDERS[1:])
    ratio = wide.rate[ours] / wide.rate[peers].max(axis=1)
    print(
        f"\nOver the better NumPyro run on the same data: median {ratio.median():.1f}x, "
        f"from {ratio.min():.1f}x to {ratio.max():.1f}x."
    )
    means, errors = wide["mean"], wide.error
    gap = max(
        ((means[ours] - means[p]).abs() / np.hypot(errors[ours], errors[p])).max() for p in peers
    )
    print(f"The posterior means of the mode differ by at most {gap:.1f} standard errors.")


if __name__ == "__main__":
    if sys.argv[1:]:
        contend(sys.argv[1], sys.argv[2], int(sys.argv[3]))
    else:
        main()
