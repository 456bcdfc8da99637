"""Convergence and coverage on data as people record it. It writes into docs/accuracy.md.

python -m experiments.accuracy.recording
"""

import warnings
import zlib

import numpy as np
import pandas as pd

import jaxunimodal as ju
from experiments.checkpoints import kept
from experiments.publish import publish, table
from experiments.recorded import KINDS

SAMPLES, ROWS = 200, 200


def samples(name, count, n, seed):
    seeds = ([seed, zlib.crc32(name.encode()), i] for i in range(count))
    return [KINDS[name].record(np.random.default_rng(own), n) for own in seeds]


def fit_all(name, sets):
    kind = KINDS[name]

    def judge(post):
        # A draw's median lies under the true one if its CDF there is over a half.
        under = np.mean(post._fit.predictive.scores(np.array([kind.median], float)) > 0)
        modes = post.draws["mode"]
        return {
            "median_covered": 0.05 <= under <= 0.95,
            "second_peak": any(isinstance(w, ju.MultimodalityWarning) for w in post.warnings),
            "mean": modes.mean(),
            "sd": modes.std(),
            "draws": modes.shape[1],
            "seconds": post.seconds["warmup"] + post.seconds["sampling"],
        }

    arguments = {key: [own[key] for own in sets] for key in sets[0]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = ju.fit_many(arguments.pop("data"), **arguments, **kind.options or {}, keep=judge)
    return found.assign(mode_covered=(found.mode_low <= kind.mode) & (kind.mode <= found.mode_high))


@kept
def measure(name, count=SAMPLES, n=ROWS, seed=1):
    sets = samples(name, count, n, seed)
    found = fit_all(name, sets)
    if name == "wild values":
        tame = fit_all(name, [{"data": own["data"][:n]} for own in sets])
        found["shift"] = (found["mean"] - tame["mean"]).abs() / tame.sd
    return found


def main():
    found = {name: measure(name) for name in KINDS}
    shown = ["converged", "mode_covered", "median_covered", "second_peak"]
    rows = [[name, *(f"{x:.1%}" for x in own[shown].mean())] for name, own in found.items()]
    header = ["data", "converged", "mode covered", "median covered", "warned of a second peak"]
    shift = pd.Series(found["wild values"]["shift"])
    publish(
        "accuracy.md",
        "recording",
        f"{table(header, rows)}\n\nBeside a fit without them from the same seed, wild values move "
        f"the mode's mean by at most {shift.max():.2f} posterior sd.",
    )


if __name__ == "__main__":
    main()
