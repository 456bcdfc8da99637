"""The mode's error and the coverage of its interval. It writes its part of docs/measurements.md.

python -m experiments.mode
"""

import warnings

import numpy as np
from scipy import stats

import jaxunimodal as ju
from experiments.publish import publish, table

# Each shape with its mode.
SHAPES = {
    "normal": (stats.norm(), 0),
    "Student's t, 3": (stats.t(3), 0),
    "gamma, 3": (stats.gamma(3), 2),
    "log-normal, 0.8": (stats.lognorm(0.8), np.exp(-0.64)),
    "Gumbel": (stats.gumbel_r(), 0),
    "beta, 2 and 5": (stats.beta(2, 5), 0.2),
    "Laplace": (stats.laplace(), 0),
    "Laplace, sides 1 to 4": (stats.laplace_asymmetric(0.5), 0),
}
# Each size with its number of samples.
SIZES = {50: 50, 200: 30, 2000: 10}


def kde_peak(y):
    grid = np.linspace(*np.quantile(y, [0, 0.9]), 400)
    return grid[stats.gaussian_kde(y)(grid).argmax()]


def main():
    warnings.simplefilter("ignore")
    rows, ratios, converged = {name: [name] for name in SHAPES}, [], []
    for n, count in SIZES.items():
        rng = np.random.default_rng(n)
        sets = [law.rvs(n, random_state=rng) for law, _ in SHAPES.values() for _ in range(count)]
        fits = ju.fit_many(sets, keep="summary").assign(kde=list(map(kde_peak, sets)))
        converged += list(fits.converged)
        for i, (name, (_, mode)) in enumerate(SHAPES.items()):
            own = fits[i * count : (i + 1) * count]
            ratios.append(np.linalg.norm(own.mode_median - mode) / np.linalg.norm(own.kde - mode))
            covered = (own.mode_low <= mode) & (mode <= own.mode_high)
            rows[name].append(f"{ratios[-1]:.2f}, {covered.mean():.0%}")
    header = ["shape", *(f"n = {n:,} ({count} samples)" for n, count in SIZES.items())]
    note = (
        f"The geometric mean of the ratios is {stats.gmean(ratios):.2f}. Of the fits, "
        f"{np.mean(converged):.1%} converged."
    )
    publish("measurements.md", "mode", f"{table(header, list(rows.values()))}\n\n{note}")


if __name__ == "__main__":
    main()
