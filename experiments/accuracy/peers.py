"""Other estimators of a density and its mode. Each takes values of about unit scale."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from gibbus import Distribution
from KDEpy.bw_selection import improved_sheather_jones
from pyvinecopulib.core import Kde1d
from pyvinecopulib.margins import SciPyMargin
from scipy import optimize, stats
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture


class Estimate(NamedTuple):
    logpdf: Any


def kde(y):
    return Estimate(stats.gaussian_kde(y).logpdf)


def kde_by_plug_in(y):
    """Take the improved Sheather-Jones bandwidth, or Silverman's robust one where it has none."""
    width = 0.9 * min(y.std(), stats.iqr(y) / 1.34 or np.inf) * len(y) ** -0.2
    with suppress(ValueError):
        width = improved_sheather_jones(y[:, None])
    return Estimate(stats.gaussian_kde(y, width / y.std(ddof=1)).logpdf)


def kde_by_cross_validation(y):
    """Take the bandwidth with the best likelihood when each value and its ties are left out."""
    gaps = y[:, None] - y
    widths = np.geomspace(0.03, 3, 30)
    kernels = np.where(gaps == 0, 0, stats.norm.pdf(gaps, scale=widths[:, None, None]))
    best = widths[np.log(kernels.sum(axis=2) + 1e-300).sum(axis=1).argmax()]
    return Estimate(stats.gaussian_kde(y, best / y.std(ddof=1)).logpdf)


def mixture_by_bic(y):
    """Add components until two in a row fail to lower the BIC."""
    x, fits = y[:, None], []
    while len(fits) < 8 and not (len(fits) > 2 and np.argmin([f[0] for f in fits]) < len(fits) - 2):
        fit = GaussianMixture(len(fits) + 1, reg_covar=1e-3, random_state=0).fit(x)
        fits.append((fit.bic(x), fit))
    best = min(fits, key=lambda each: each[0])[1]
    return Estimate(lambda at: best.score_samples(at[:, None]))


def dirichlet_mixture(y):
    fit = BayesianGaussianMixture(n_components=10, max_iter=2000, n_init=3, random_state=0)
    fit.fit(y[:, None])
    return Estimate(lambda at: fit.score_samples(at[:, None]))


def log_concave(y, support=(-np.inf, np.inf)):
    """Return gibbus's fit, or None if it finds none."""
    with suppress(RuntimeError, ValueError):
        return Estimate(Distribution().fit(y, support=support).logpdf)


def local_polynomial(y, least=None):
    fit = Kde1d(xmin=least)
    fit.fit(y)
    return Estimate(fit.logpdf)


def best_family(y, least=None):
    """Return the SciPy family that pyvinecopulib selects, or None if it finds none."""
    with suppress(ValueError):
        return Estimate(SciPyMargin().select(y, support=(least, None)).logpdf)


def johnson_su(y):
    return Estimate(stats.johnsonsu(*stats.johnsonsu.fit(y)).logpdf)


def peak(estimate, y):
    """Return the highest point of an estimate: the best of a grid, refined."""
    grid = np.unique(np.quantile(y, np.linspace(0, 1, 120)))
    best = int(np.argmax(estimate.logpdf(grid)))
    near = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = optimize.minimize_scalar(
        lambda x: -estimate.logpdf(np.array([x]))[0], bounds=near, options={"xatol": 1e-3}
    )
    return found.x


def half_sample_mode(y):
    """Keep the shortest half until two values are left (Bickel and Frühwirth, 2006)."""
    y = np.sort(y)
    while len(y) > 2:
        half = (len(y) + 1) // 2
        first = np.argmin(y[half - 1 :] - y[: len(y) - half + 1])
        y = y[first : first + half]
    return y.mean()
