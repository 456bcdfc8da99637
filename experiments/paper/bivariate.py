"""The bivariate normal: its modes, its margins, and its correlation."""

import numpy as np
from scipy import stats

from experiments.datasets import paper_bivariate
from experiments.paper import common
from experiments.paper.common import GREY, NEAR, Claim

MODE, SD, RHO = np.array([30, 60]), np.sqrt(10), 0.5


def run(quick, folder):
    y = paper_bivariate(0)
    fits = common.fits(y, ("paper-bridge",), common.TWO_COLUMNS, quick)
    drawn = {name: post.sample(70_000) for name, post in fits.items()}
    picture, panels = common.figure(2, 3)
    for i, (modes, margin, _) in enumerate(panels):
        span = MODE[i] - 4 * SD, MODE[i] + 4 * SD
        margin.hist(y[:, i], 20, range=span, density=True, color=GREY, label="data")
        margin.plot(
            x := np.linspace(*span, 100), stats.norm.pdf(x, MODE[i], SD), "k", label="truth"
        )
        modes.axvline(MODE[i], color="k")
        for name, post in fits.items():
            common.outline(modes, post.draws["mode"][..., i], name, span, 60)
            common.outline(margin, drawn[name][:, i], name, span)
        modes.set(title=f"posterior of $\\kappa_{i + 1}$")
        margin.set(title=f"predictive of $y_{i + 1}$")

    for name, post in fits.items():
        yield common.mode_claim("Bivariate: κ = (30, 60) is found", name, post, MODE, SD)
    for name, post in fits.items():
        gap = stats.ks_1samp((drawn[name] - MODE) / SD, stats.norm.cdf).statistic.max()
        claim = "Bivariate: the margins are near the truth"
        yield Claim(claim, name, f"distance {gap:.3f}", gap < NEAR, common.rhat(post))
    for name, post in fits.items():
        blocks = stats.pearsonr(*drawn[name].reshape(-1, 100, 2).T).statistic
        common.outline(panels[0, 2], blocks, name, (-0.3, 1))
        low, middle, high = np.quantile(blocks, [0.05, 0.5, 0.95])
        measured = (
            f"{middle:.2f} ({low:.2f} to {high:.2f}); the sample has {np.corrcoef(y.T)[0, 1]:.2f}"
        )
        # Two standard errors of a correlation from 100 rows.
        holds = abs(middle - RHO) < 2 * (1 - RHO**2) / 10
        yield Claim(
            "Bivariate: the correlation 0.5 is kept", name, measured, holds, common.rhat(post)
        )
    panels[0, 2].axvline(RHO, color="k")
    panels[0, 2].set(title="correlation in 100 draws")
    panels[1, 2].legend(*margin.get_legend_handles_labels(), frameon=False, loc="center")
    panels[1, 2].set_axis_off()
    picture.savefig(folder / "bivariate.png")
