"""The mode's error and the coverage of its interval. It writes into docs/accuracy.md.

python -m experiments.accuracy.mode
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import jaxunimodal as ju
from experiments.accuracy import peers
from experiments.accuracy.shapes import EDGE, SHAPES, TUNED, UNSEEN, UNSEEN_EDGE
from experiments.checkpoints import kept
from experiments.publish import publish, table

SIZES = (50, 200, 2000)
# The samples of a tuned shape, of any other, and of those that the slow peers also see.
SAMPLES, FEWER, FEWEST = 200, 100, 30
# Runs of this fixed length add little noise to an interval, and take about a third of the time.
RUN = {"warmup": 200, "draws": 100, "keep": "summary"}
PEERS = ["plug-in KDE", "mixture by BIC", "gibbus", "half-sample"]
SKEWED = ["gamma, 3", "log-normal, 0.8", "skew-normal, 5", "Weibull, 1.5", "beta, 3 and 2"]
SKEWED += ["Gumbel", "inverse Gaussian, 0.5"]


def peer_modes(y, law, slow):
    center, scale = np.median(y), stats.iqr(y) / 1.35
    z, support = (y - center) / scale, tuple((np.array(law.support()) - center) / scale)
    fits = {"KDE": peers.kde(z), "plug-in KDE": peers.kde_by_plug_in(z)}
    if slow:
        fits["mixture by BIC"] = peers.mixture_by_bic(z)
        fits["gibbus"] = peers.log_concave(z, support)
    modes = {name: peers.peak(fit, z) for name, fit in fits.items() if fit is not None}
    modes["half-sample"] = peers.half_sample_mode(z)
    return {name: center + scale * mode for name, mode in modes.items()}


@kept
def measure(name, n):
    """Return a row for each sample, with each estimate's error."""
    (law, mode, bounded), rng = SHAPES[name], np.random.default_rng([n, *name.encode()])
    sets = [law.rvs(n, random_state=rng) for _ in range(SAMPLES if name in TUNED else FEWER)]
    fits = ju.fit_many(sets, bounds=(0, None) if bounded else None, **RUN)
    errors = pd.DataFrame([peer_modes(y, law, i < FEWEST) for i, y in enumerate(sets)]) - mode
    covered = (fits.mode_low <= mode) & (mode <= fits.mode_high)
    return errors.assign(
        ours=fits.mode_median - mode, covered=covered, ess=fits.mode_ess, shape=name, n=n
    )


def _score(errors):
    """Compare each estimate with the KDE's, on the samples that both saw."""
    ratios = {
        name: np.linalg.norm(errors[name].dropna())
        / np.linalg.norm(errors.KDE[errors[name].notna()])
        for name in ["ours", *PEERS]
    }
    return pd.Series(ratios | {"covered": errors.covered.mean()})


def _lean(errors, name):
    """Return the mean error toward the steep side at each size, in interquartile ranges."""
    law, mode, _ = SHAPES[name]
    unit = np.sign(mode - law.median()) * np.ptp(law.ppf([0.25, 0.75]))
    by_size = errors[errors["shape"] == name].groupby("n").ours
    return [
        name,
        *(f"{own.mean() / unit:+.3f} ± {own.sem() / abs(unit):.3f}" for _, own in by_size),
    ]


def report(errors):
    cells = errors.groupby(["shape", "n"]).apply(_score)
    sizes = ["shape", *(f"n = {n:,}" for n in SIZES)]

    def by_shape(shapes):
        rows = [
            [name, *(f"{c.ours:.2f}, {c.covered:.0%}" for c in cells.loc[name].itertuples())]
            for name in shapes
        ]
        return table(sizes, rows)

    def overall(label, shapes):
        # On a bound the error is often exactly zero, which would decide a geometric mean.
        free = cells.loc[[name for name, shape in shapes.items() if not shape.bounded]]
        covered = cells.covered[list(shapes)]
        ratios = (f"{stats.gmean(free[name]):.2f}" for name in ["ours", *PEERS])
        return [label, *ratios, f"{covered.mean():.1%}", f"{covered.min():.0%}"]

    header = ["shapes", "jaxunimodal", *PEERS, "mean coverage", "least coverage"]
    summary = table(header, [overall("tuned on", TUNED), overall("not tuned on", UNSEEN)])
    note = f"The median ESS of the mode in these runs is {errors.ess.median():.0f}."
    publish("accuracy.md", "overall", f"{summary}\n\n{note}")
    publish("accuracy.md", "tuned", by_shape(TUNED | EDGE))
    publish("accuracy.md", "unseen", by_shape(UNSEEN | UNSEEN_EDGE))
    publish("accuracy.md", "lean", table(sizes, [_lean(errors, name) for name in SKEWED]))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    report(pd.concat([measure(name, n) for n in SIZES for name in SHAPES]))
