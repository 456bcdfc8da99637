"""Correlation transfer. It writes into docs/transfer.md.

python -m experiments.transfer [figure|map|inverse]...
"""

import itertools
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtr

import jaxunimodal as ju
from experiments.publish import DOCS, publish, table
from jaxunimodal.runner.layout import cores

RHO = np.arange(-10, 11) / 10
SIGNS = ((10, 10), (-10, 10))
INK = "#1f5f99"


def figure():
    """Redraw Paez and Walker's figure. They give no c, so this takes one that suits them."""
    picture = Figure(figsize=(7, 5.6), dpi=110, layout="constrained")
    panels = picture.subplots(2, 2, sharex=True, sharey=True).ravel()
    for seed, (through, mu) in enumerate(itertools.product("zx", SIGNS)):
        found = ju.correlation_transfer(jax.random.key(seed), RHO, mu, 100.0, through)
        low, middle, high = np.quantile(found, [0.025, 0.5, 0.975], axis=1)
        axes = panels[seed]
        axes.fill_between(RHO, low, high, color=INK, alpha=0.25, lw=0)
        axes.plot(RHO, middle, color=INK)
        axes.set(title=f"through {through.upper()}, $\\mu$ = {mu}", ylim=(-1, 1))
        axes.grid(alpha=0.3)
    picture.supxlabel("latent correlation")
    picture.supylabel("correlation of Y: median and 95% band")
    picture.savefig(DOCS / "transfer.png")


def map_():
    cs, samples = np.array([1, 2, 5, 10, 15, 20, 30, 50, 100, 200, 1000.0]), 800
    cells = list(itertools.product(SIGNS, ("x", "z", "both")))

    def means(seed):
        mu, through = cells[seed]
        keys = jax.random.split(jax.random.key(seed), len(cs))
        each = jax.vmap(lambda key, c: ju.correlation_transfer(key, RHO, mu, c, through, samples))
        return np.asarray(each(keys, cs)).mean(axis=-1)

    with ThreadPoolExecutor(cores()) as pool:
        found = dict(zip(cells, pool.map(means, range(len(cells))), strict=True))
    picture = Figure(figsize=(10, 5.6), dpi=110, layout="constrained")
    panels = picture.subplots(2, 3, sharex=True, sharey=True)
    for axes, ((mu, through), mean) in zip(panels.ravel(), found.items(), strict=True):
        image = axes.pcolormesh(RHO, np.arange(len(cs)), mean, cmap="RdBu_r", vmin=-1, vmax=1)
        axes.set(
            title=f"through {through if through == 'both' else through.upper()}, $\\mu$ = {mu}"
        )
        axes.set_yticks(range(len(cs)), [f"{c:g}" for c in cs])
    picture.colorbar(image, ax=panels, label="mean correlation of Y")
    picture.supxlabel("latent correlation")
    picture.supylabel("c")
    picture.savefig(DOCS / "transfer-map.png")

    # The claim: X passes on most of its correlation, and Z at most 0.2.
    kept = np.min([np.abs(found[mu, "x"][:, [1, -2]]).min(axis=1) for mu in SIGNS], axis=0) / 0.9
    leaked = np.max([np.abs(found[mu, "z"][:, 1:-1]).max(axis=1) for mu in SIGNS], axis=0)
    rows = [
        [f"through {t}", *(f"{v:.2f}" for v in found[SIGNS[0], t][:, -2])]
        for t in ("x", "z", "both")
    ]
    rows.append(["claim holds", *np.where((kept >= 0.75) & (leaked <= 0.2), "yes", "no")])
    total = len(cells) * len(cs) * len(RHO) * samples
    header = ["c", *(f"{c:g}" for c in cs)]
    publish("transfer.md", "map", f"{table(header, rows)}\n\nThe map rests on {total:,} data sets.")


def simulated(rho, rng, n=100, c=50):
    """Draw rows of one kernel with mu = (10, 10), whose X's have a copula of correlation rho."""
    x = ndtr(rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n))
    return x / (10 * (1 + rng.normal(size=(n, 2)) / np.sqrt(c)))


def inverse():
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    truth = rng.uniform(-0.95, 0.95, 200)
    fits = ju.fit_many(
        [simulated(rho, rng) for rho in truth], keep="summary", min_ess=100, draws=150
    )
    middle, low, high, rhat = (
        fits[f"correlation[y0, y1]_{k}"] for k in ("median", "low", "high", "rhat")
    )
    # The default model's copula joins the Y's, so the noise in Z dilutes what it can see of rho.
    grid = np.linspace(-0.99, 0.99, 45)
    ranks = ju.correlation_transfer(
        jax.random.key(0), grid, (10, 10), 50.0, size=500, method="spearman"
    )
    seen = 2 * np.sin(np.pi / 6 * np.asarray(ranks).mean(axis=1))

    picture = Figure(figsize=(5, 4.4), dpi=110, layout="constrained")
    axes = picture.subplots()
    axes.vlines(truth, low, high, INK, lw=0.6, alpha=0.6, label="90% interval")
    axes.plot(truth, middle, ".", color=INK, ms=4, label="median")
    axes.plot([-1, 1], [-1, 1], "k:", label="the latent correlation")
    axes.plot(grid, seen, color="#c2571a", label="what reaches Y")
    axes.set(xlabel="latent correlation of X", ylabel="posterior of the copula's correlation")
    axes.legend(frameon=False)
    picture.savefig(DOCS / "transfer-inverse.png")

    rows = []
    for label, read in (
        ("as it is", np.asarray),
        ("through the transfer curve", lambda r: np.interp(r, seen, grid)),
    ):
        covered = (read(low) <= truth) & (truth <= read(high))
        error, slope = (
            np.sqrt(np.mean((read(middle) - truth) ** 2)),
            np.polyfit(truth, read(middle), 1)[0],
        )
        rows.append([label, f"{slope:.2f}", f"{error:.3f}", f"{covered.mean():.0%}"])
    header = [
        "the posterior, read",
        "slope on the truth",
        "root mean square error",
        "coverage of 90%",
    ]
    note = (
        f"The correlation's R-hat is {rhat.median():.3f} typically, and {rhat.max():.3f} at worst."
    )
    publish("transfer.md", "inverse", f"{table(header, rows)}\n\n{note}")


if __name__ == "__main__":
    studies = {"figure": figure, "map": map_, "inverse": inverse}
    for name in sys.argv[1:] or studies:
        studies[name]()
