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
from experiments.checkpoints import FOLDER
from experiments.publish import DOCS, publish, table
from jaxunimodal.runner.layout import cores

RHO = np.arange(-10, 11) / 10
SIGNS = ((10, 10), (-10, 10))
# The number of data sets at each c, from which rho is recovered.
SETS = {0.5: 40, 2: 40, 5: 100, 20: 100, 100: 100}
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


def simulated(rho, c, rng, n=100):
    """Draw rows of one kernel with mu = (10, 10), whose X's have a copula of correlation rho."""
    x = ndtr(rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n))
    return x / (10 * (1 + rng.normal(size=(n, 2)) / np.sqrt(c)))


def recovered(model):
    """Return each set's truth, and the posterior of its correlation. A stopped run goes on."""
    rng, c = np.random.default_rng(0), np.repeat(list(SETS), list(SETS.values()))
    rho = rng.uniform(-0.95, 0.95, len(c))
    sets = [simulated(*truth, rng) for truth in zip(rho, c, strict=True)]
    fits = ju.fit_many(
        sets, model=model, keep="summary", draws=500, checkpoint=FOLDER / f"transfer-{model}"
    )
    found = fits.filter(like="correlation").rename(columns=lambda name: name.split("_")[-1])
    return found.assign(rho=rho, c=c)


def inverse():
    warnings.simplefilter("ignore")
    picture = Figure(figsize=(12, 5.4), dpi=100, layout="constrained")
    panels, rows = picture.subplots(2, len(SETS), sharex=True, sharey=True), []
    for model, row in zip(("paez-walker", "continuous"), panels, strict=True):
        for (c, found), axes in zip(recovered(model).groupby("c"), row, strict=True):
            rho, middle, low, high = (found[name] for name in ("rho", "median", "low", "high"))
            axes.vlines(rho, low, high, INK, lw=0.6, alpha=0.6)
            axes.plot(rho, middle, ".", color=INK, ms=4)
            axes.plot([-1, 1], [-1, 1], "k:")
            axes.set(title=f"{model}, c = {c:g}")
            slope, error = np.polyfit(rho, middle, 1)[0], np.sqrt(np.mean((middle - rho) ** 2))
            figures = (f"{x:.2f}" for x in (slope, error, np.median(high - low)))
            shares = (f"{x.mean():.0%}" for x in (rho.between(low, high), found.rhat <= 1.05))
            rows.append([f"`{model}`", f"{c:g}", len(found), *figures, *shares])
    picture.supxlabel("latent correlation of X")
    picture.supylabel("posterior median and 90% interval")
    picture.savefig(DOCS / "transfer-inverse.png")
    header = ["model", "c", "sets", "slope", "root mean square error", "median width", "coverage"]
    publish("transfer.md", "inverse", table([*header, "R-hat at most 1.05"], rows))


if __name__ == "__main__":
    studies = {"figure": figure, "map": map_, "inverse": inverse}
    for name in sys.argv[1:] or studies:
        studies[name]()
