"""What the scripts share: the paper's settings, and the form of a claim."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import jaxunimodal as ju
from experiments.publish import table

COLORS = {
    "paper-gibbs": "#2e8b57",
    "paper-bridge": "#d9a21b",
    "auto": "#c2571a",
    "default": "#1f5f99",
    "regression": "#7a5aa6",
}
GREY = "#c9ccd1"
# 95% of samples of 100 have an empirical CDF within this distance of the truth.
NEAR = 0.136
# The paper's iterations, burn-in and thinning.
ONE_COLUMN, TWO_COLUMNS = (300_000, 10_000, 100), (75_000, 5_000, 50)


class Claim(NamedTuple):
    claim: str
    fit: str
    measured: str
    holds: bool
    rhat: float | None = None


def fits(y, samplers, lengths, quick):
    """Fit the paper's model as the paper does, then until it converges, and then our default."""
    steps, warmup, thin = (60, 20, 2) if quick else lengths
    paper = {"model": "paez-walker", "prior": ju.Prior.paper(), "standardize": False, "chains": 4}
    run = {"warmup": warmup, "thin": thin, "draws": (steps - warmup) // thin}
    # Exact values let every quick fit of two columns share one compiled program.
    cells = {"resolution": None if quick else "auto"}
    found = {sampler: ju.fit(y, sampler=sampler, **paper, **run, **cells) for sampler in samplers}
    if not quick:
        found["auto"] = ju.fit(y, **paper, warmup=2000, thin=10)
    # The others give densities, which the probability of a point mass cannot be set against.
    return found | {"default": ju.fit(y, draws=32 if quick else None, atoms=None, **cells)}


def rhat(post):
    return post.summary().rhat.filter(regex="^(mode|correlation)").max()


def mode_claim(claim, name, post, truth, sd):
    modes = post.summary().iloc[: len(post.columns)]
    measured = "; ".join(
        f"{m.median:.3g} ({m.low:.3g} to {m.high:.3g})" for m in modes.itertuples()
    )
    near = np.min(np.mean(np.abs(post.draws["mode"] - truth) < sd / 2, axis=(0, 1)))
    return Claim(claim, name, f"{measured}; {near:.0%} near", near >= 0.5, rhat(post))


def figure(rows, columns, **options):
    picture = Figure(figsize=(0.4 + 3.3 * columns, 2.8 * rows), dpi=100, layout="constrained")
    panels = picture.subplots(rows, columns, squeeze=False, **options)
    for axes in panels.ravel():
        axes.spines[["top", "right"]].set_visible(False)
    return picture, panels


def outline(axes, values, name, span, bins=40):
    """Draw a histogram's outline. Its area is the share of the values that lie within `span`."""
    counts, edges = np.histogram(values, bins, span)
    axes.stairs(counts / np.size(values) / np.diff(edges), edges, color=COLORS[name], label=name)


def claims_table(claims):
    """A failure is the model's if the converged posterior shares it, or else the sampler's."""
    settled = {c.claim: c.holds for c in claims if c.fit == "auto" and c.rhat <= 1.01}
    rows, before = [], None
    for claim, fit, measured, holds, worst in claims:
        verdict = ("yes" if holds else "**no**") + ", unconverged" * bool(worst and worst > 1.01)
        if not holds and claim in settled and fit.startswith(("auto", "paper")):
            verdict += ": the sampler" if settled[claim] else ": the model"
        rows.append(
            [claim * (claim != before), fit, measured, f"{worst:.3f}" if worst else "", verdict]
        )
        before = claim
    return table(["claim", "fit", "measured", "R-hat", "holds"], rows, 5)
