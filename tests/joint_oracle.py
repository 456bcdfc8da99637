"""The models of several columns again, in NumPy and SciPy, sharing no code with the package."""

import numpy as np
from scipy.special import ndtr, ndtri

from tests import oracle


def prior_draws(rng, model, prior, truncation, columns, size):
    margins = [oracle.prior_draws(rng, model, prior, truncation, size) for _ in range(columns)]
    draws = {name: np.stack([m[name] for m in margins], axis=-1) for name in margins[0]}
    if model == "paez-walker":
        draws |= {name: margins[0][name] for name in ("weights", "concentration")}
    # A normalised Wishart matrix with 2 shape + d - 1 degrees of freedom is LKJ(shape).
    root = rng.normal(size=(size, columns, round(2 * prior.correlation_shape) + columns - 1))
    root /= np.linalg.norm(root, axis=-1, keepdims=True)
    return draws | {"correlation": root @ root.swapaxes(1, 2)}


def margin(draws, column):
    shared = np.ndim(draws["weights"]) < np.ndim(draws["mu"])
    return {
        name: x if shared and name in ("weights", "concentration") else x[..., column]
        for name, x in draws.items()
        if name != "correlation"
    }


def copula(first, second, rho):
    exponent = (2 * rho * first * second - rho**2 * (first**2 + second**2)) / (2 * (1 - rho**2))
    return np.exp(exponent) / np.sqrt(1 - rho**2)


def score(probability):
    return ndtri(np.clip(probability, 1e-15, 1 - 1e-15))


def paez_walker_density(rng, draws, row, width=0.0, trials=1):
    """Estimate each draw's density at a row of two values without bias, by drawing Z."""
    mu, total = draws["mu"], 0.0
    for _ in range(trials):
        z = mu * (1 + rng.normal(size=mu.shape) / np.sqrt(draws["c"][:, None]))
        y = row + width * rng.uniform(-0.5, 0.5, draws["mode"].shape)
        x = z * (y - draws["mode"])[:, None]
        draw, label = np.nonzero(((x > 0) & (x < 1)).all(axis=-1))
        dependence = copula(*score(x[draw, label].T), draws["correlation"][draw, 0, 1])
        terms = draws["weights"][draw, label] * np.abs(z[draw, label]).prod(axis=-1) * dependence
        total = total + np.bincount(draw, terms, len(mu))
    return total / trials


def continuous_likelihood(draws, row, width=0.0):
    """Return each draw's likelihood of a row. Its first value may be rounded, and either empty."""
    first, second, rho = margin(draws, 0), margin(draws, 1), draws["correlation"][..., 0, 1]
    density, cdf = (1.0, None) if np.isnan(row[1]) else oracle.pdf_cdf(row[1], second)
    if np.isnan(row[0]):
        return density
    mean, sd = (0.0, 1.0) if cdf is None else (rho * score(cdf), np.sqrt(1 - rho**2))
    if width:
        low, high = (score(oracle.pdf_cdf(row[0] + s * width / 2, first)[1]) for s in (-1, 1))
        return density * np.maximum(ndtr((high - mean) / sd) - ndtr((low - mean) / sd), 0)
    own, cdf = oracle.pdf_cdf(row[0], first)
    return density * own * oracle.phi((score(cdf) - mean) / sd) / sd / oracle.phi(score(cdf))


def statistics(draws):
    draws = {name: np.asarray(values, float) for name, values in draws.items()}
    columns = draws["mode"].shape[-1]
    values = {
        f"{name} of column {i}": v
        for i in (0, columns - 1)
        for name, v in oracle.statistics(margin(draws, i)).items()
    }
    for i, j in zip(*np.tril_indices(columns, -1), strict=True):
        rho = draws["correlation"][..., i, j]
        values |= {f"rho {i}{j}": rho, f"rho {i}{j} squared": rho**2}
        values[f"rho {i}{j} by modes"] = rho * np.tanh(draws["mode"][..., [i, j]]).prod(axis=-1)
    return values
