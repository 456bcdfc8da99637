"""The data of the benchmarks, and what the peers need to state the same posterior."""

from pathlib import Path

import numpy as np

SEEDS = (0, 1, 2)
_AIR = Path(__file__).parents[2] / "jaxunimodal/data/airquality.csv"


def standardized(y: np.ndarray) -> np.ndarray:
    low, center, high = np.quantile(y, [0.1, 0.5, 0.9], axis=0)
    return (y - center) / ((high - low) / 2.563)


def sample(shape: str, n: int, seed: int) -> np.ndarray:
    """Draw standardised data, or a "recorded" table, which is rounded and has a tenth empty.

    Ozone is a sample of the demo's, spread over its rounding.
    """
    rng = np.random.default_rng(seed)
    if shape == "ozone":
        y = np.genfromtxt(_AIR, delimiter=",", names=True)["Ozone"]
        return standardized(rng.permutation(y[~np.isnan(y)])[:n] + rng.uniform(-0.5, 0.5, n))
    if shape.startswith("columns"):
        return standardized(_table(int(shape.split()[1]), n, rng))
    if shape.startswith("recorded"):
        y = _table(int(shape.split()[1]), n, rng).round(1)
        return np.where(rng.uniform(size=y.shape) < 0.1, np.nan, y)
    draw = {
        "normal": rng.normal,
        "laplace": rng.laplace,
        "gamma": lambda size: rng.gamma(3, 1, size),
    }
    return standardized(draw[shape](size=n))


def _table(d: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Draw normal, gamma and Student's t columns in turn, with correlations 0.6^|i - j|."""
    from scipy import stats

    correlation = 0.6 ** np.abs(np.subtract.outer(range(d), range(d)))
    scores = rng.multivariate_normal(np.zeros(d), correlation, n)
    laws = [stats.norm(), stats.gamma(3), stats.t(4)]
    return np.column_stack([laws[i % 3].ppf(stats.norm.cdf(z)) for i, z in enumerate(scores.T)])


def slabs(half: int) -> dict[str, np.ndarray]:
    """Return the default model's constants, as docs/models.md defines them."""
    share = np.linspace(0, 1, half + 1)
    levels = 4 * share + 1.4 * share**3
    depths, x = np.sqrt(np.diff(levels**3) / np.diff(levels) / 3), levels[1:-1]
    sums = (np.tri(half, half - 1, -1) * np.diff(np.log(depths))).T
    middle = np.average(sums, axis=1, weights=np.exp(-2 * (depths - 1.3) ** 2))
    return {
        "x": x,
        "heights": -np.diff(np.exp(-(levels**2) / 2)),
        "noise": np.linalg.cholesky(np.exp(-np.abs(x[:, None] - x))).T,
        "sums": sums - middle[:, None],
        "side": np.array([[-1.0], [1.0]]),
    }


def scored(modes: np.ndarray, seconds: dict[str, float], found=None) -> dict:
    """Describe a run from its (chain, draw[, column]) modes. An unconverged one has a rate of 0.

    `found` has their `rhat` and `ess`, if those are known.
    """
    if found is None:
        from jaxunimodal.samplers.diagnostics import diagnose_each

        found = diagnose_each(np.asarray(modes))
    rhat, ess = min(found.rhat.max(), 99), found.ess.min()
    first = modes.reshape(*modes.shape[:2], -1)[..., 0]
    rate = ess / seconds["sampling"]
    moments = {"mean": first.mean(), "error": first.std() / np.sqrt(max(ess, 1))}
    return (
        seconds | moments | {"rhat": rhat, "ess": ess, "raw": rate, "rate": rate * (rhat <= 1.01)}
    )
