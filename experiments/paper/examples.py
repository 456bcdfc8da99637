"""Examples A and B, by the marginal sampler and by the bridge sampler."""

import numpy as np
from scipy import stats

from experiments.datasets import paper_example
from experiments.paper import common
from experiments.paper.common import COLORS, GREY, NEAR, Claim

EXAMPLES = {"A": (stats.norm(100, 100), 100), "B": (stats.gamma(3, scale=0.1), 0.2)}


def run(quick, folder):
    picture, panels = common.figure(2, 3)
    for (data, modes, predictive), (label, (law, mode)) in zip(
        panels, EXAMPLES.items(), strict=True
    ):
        y, x = paper_example(label, 0), np.linspace(*law.ppf([0.0005, 0.9995]), 128)
        fits = common.fits(y, ("paper-gibbs", "paper-bridge"), common.ONE_COLUMN, quick)
        data.hist(y, 15, density=True, color=GREY)
        data.plot(x, law.pdf(x), "k")
        predictive.plot(x, law.pdf(x), "k", label="truth")
        modes.axvline(mode, color="k")
        for name, post in fits.items():
            common.outline(
                modes, post.draws["mode"], name, (y.min() - y.std() / 2, y.max() + y.std() / 2), 60
            )
            predictive.plot(x, post.pdf(x), color=COLORS[name], label=name)
            yield common.mode_claim(f"{label}: κ = {mode} is found", name, post, mode, law.std())
        for name, post in fits.items():
            gap = np.abs(post.cdf(x) - law.cdf(x)).max()
            claim = f"{label}: the predictive is near the truth"
            yield Claim(claim, name, f"distance {gap:.3f}", gap < NEAR, common.rhat(post))
        for name, post in fits.items():
            heights = post.draws["weights"] * post.draws["mu"]
            jump = np.median(np.abs(heights.sum(axis=-1)) / np.abs(heights).sum(axis=-1))
            measured = f"median gap of the two limits {jump:.0%} of their sum"
            yield Claim(
                f"{label}: no jump at the mode", name, measured, jump < 0.01, common.rhat(post)
            )
        data.set(title=f"{label}: data")
        modes.set(title=f"{label}: posterior of $\\kappa$")
        predictive.set(title=f"{label}: predictive density")
    predictive.legend(frameon=False)
    picture.savefig(folder / "examples.png")
