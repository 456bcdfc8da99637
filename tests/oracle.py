"""The models again, in NumPy, SciPy and mpmath, sharing no code with the package."""

from functools import cache

import mpmath as mp
import numpy as np
from scipy.special import expit, ndtr, ndtri
from scipy.stats import triang

# A correct sampler exceeds this many standard errors in one comparison out of 150,000.
MOST_Z = 4.5


@cache
def kernel_logs(u, c):
    """Return log h(u), log H(u) and log(1 - H(u)) from the closed form, in 90 digits."""
    with mp.workdps(90):
        u, a = mp.mpf(u), mp.sqrt(c)
        b = a * (1 / u - 1)
        between = mp.ncdf(b) - mp.ncdf(-a)
        h = between + (mp.npdf(a) - mp.npdf(b)) / a
        if u > 0:
            below, above = mp.ncdf(-a) + mp.ncdf(-b) + u * h, between - u * h
        else:
            below = u * h - between
            above = 1 - below
        return tuple(float(mp.log(value)) for value in (h, below, above))


def phi(x):
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


def kernel_pdf_cdf(offset, mu, c):
    u, a = mu * np.where(offset == 0, 1e-60, offset), np.sqrt(c)
    b = a * (1 / u - 1)
    between = ndtr(b) - ndtr(-a)
    h = np.maximum(between + (phi(a) - phi(b)) / a, 0)
    below = u * h - between + (u > 0)
    return np.abs(mu) * h, np.where(mu > 0, below, 1 - below)


def pdf_cdf(y, draws):
    """Return the mixture's density and CDF at one value, for each draw."""
    offset, c = (y - draws["mode"])[..., None], draws["c"][..., None]
    return [(draws["weights"] * v).sum(-1) for v in kernel_pdf_cdf(offset, draws["mu"], c)]


def stick_weights(rng, concentration, shape):
    v = rng.beta(1, np.broadcast_to(concentration, shape))
    v[..., -1] = 1
    left = np.cumprod(1 - v, axis=-1)
    return v * np.concatenate([np.ones_like(v[..., :1]), left[..., :-1]], axis=-1)


def prior_draws(rng, model, prior, truncation, size):
    usual_rate = 0.1 if model == "paez-walker" else 6.4 / truncation**2
    draws = {
        "mode": rng.normal(prior.mode_mean, prior.mode_sd, size),
        "c": rng.gamma(prior.c_shape, 1 / (prior.c_rate or usual_rate), size),
        "concentration": rng.gamma(prior.concentration_shape, 1 / prior.concentration_rate, size),
    }
    if model == "paez-walker":
        weights = stick_weights(rng, draws["concentration"][:, None], (size, truncation))
        return draws | {"mu": rng.normal(0, prior.mu_sd, (size, truncation)), "weights": weights}
    levels = np.array([4 * u + 1.4 * u**3 for u in np.linspace(0, 1, truncation // 2 + 1)])
    top, bottom = levels[:-1], levels[1:]
    depths = np.sqrt((top**2 + top * bottom + bottom**2) / 3)
    scales = (prior.log_mu_scale, prior.asymmetry_scale, prior.sharpness_scale, prior.tail_scale)
    m, g, sharp, tail, skew = (s * rng.standard_t(3, size) for s in (*scales, prior.skew_scale))
    g *= 1 + (prior.asymmetry_share - 1) * -np.expm1(-((skew / 0.22) ** 2) / 2)
    lopsided = rng.normal(size=size) - ndtri(prior.symmetric)
    factor = 0.03 ** expit(-3 * lopsided)
    g *= factor
    skew *= factor
    tail += prior.tail_shift * np.tanh(skew**2)

    # Walk down the slabs, from the two lengths at the top.
    side, noise = np.array([[-1], [1]]), rng.normal(size=(2, size))
    log_lengths = [side * g / 2]
    for j, x in enumerate(levels[1:-1]):
        kept = np.exp(levels[j] - x)
        noise = kept * noise + np.sqrt(1 - kept**2) * rng.normal(size=(2, size))
        even, odd = noise * prior.roughness / np.sqrt(draws["concentration"])
        slope = 0.84 + sharp + (0.15 + tail) * x * x / 2 + even
        slope = np.logaddexp(0, slope + side * (skew * x + factor * odd * (0.3 + x / 2)))
        log_lengths.append(log_lengths[-1] + slope * np.log(depths[j + 1] / depths[j]))
    log_lengths = np.array(log_lengths).T
    halves = np.average(log_lengths, 2, np.exp(-2 * (depths - 1.3) ** 2))
    at_middle, shortfall = halves.mean(1), halves[:, ::-1] - halves
    log_lengths -= 2 * prior.cliff * triang(0.5, 1.8, 2).cdf(shortfall)[..., None]
    log_lengths -= (at_middle + prior.log_mu_center + m)[:, None, None]
    lengths = np.exp(np.clip(log_lengths, -50, 50))
    weights = (lengths * (phi(top) - phi(bottom))).reshape(size, -1)
    return draws | {
        "mu": (side / lengths).reshape(size, -1),
        "weights": weights / weights.sum(-1, keepdims=True),
        "shape": np.column_stack([sharp, tail, skew]),
    }


def likelihood(draws, lower, upper):
    total = 1.0
    for low, high in zip(lower, upper, strict=True):
        if low == high:
            total = total * pdf_cdf(low, draws)[0]
        else:
            total = total * np.maximum(pdf_cdf(high, draws)[1] - pdf_cdf(low, draws)[1], 0)
    return total


def statistics(draws):
    """Return bounded or light-tailed functions of the draws, which cover every parameter."""
    draws = {name: np.asarray(values, float) for name, values in draws.items()}
    mode, mu, weights = draws["mode"], draws["mu"], draws["weights"]
    return {
        "mode": np.tanh(mode),
        "mode squared": np.tanh(mode) ** 2,
        "mode just above the tie": (mode > 0.2) & (mode < 0.5),
        "mode outside the data": (mode < -0.7) | (mode > 1.4),
        "log c": np.log(draws["c"]),
        "log M": np.log(draws["concentration"]),
        "first weight": weights[..., 0],
        "last weight": weights[..., -1],
        "weight above the mode": (weights * (mu > 0)).sum(-1),
        "size of mu": (weights * np.tanh(np.abs(mu) / 2)).sum(-1),
        "predictive CDF": pdf_cdf(0.61, draws)[1],
    }


def weighted_means(values, weights):
    """Return importance-sampling estimates with their standard errors."""
    weights = weights / weights.sum()
    means = {name: weights @ v for name, v in values.items()}
    return {
        name: (mean, np.sqrt(np.sum((weights * (values[name] - mean)) ** 2)))
        for name, mean in means.items()
    }


def chain_means(values):
    """Return means with standard errors, from independent chains on the first axis."""
    by_chain = {name: v.reshape(len(v), -1).mean(axis=1) for name, v in values.items()}
    return {name: (v.mean(), v.std(ddof=1) / np.sqrt(len(v))) for name, v in by_chain.items()}


def assert_same_means(found, expected):
    z = {
        name: round(float((found[name][0] - mean) / np.hypot(found[name][1], error)), 1)
        for name, (mean, error) in expected.items()
    }
    assert all(abs(value) < MOST_Z for value in z.values()), f"disagrees with the oracle: {z}"


def log_interval(lower, upper, mu, weights, c):
    """Return the log probability of an interval under a mixture with mode 0, in 200 digits."""

    def cdf(u):
        if u == 0:
            return mp.ncdf(-a)
        b = a * (1 / u - 1)
        between = mp.ncdf(b) - mp.ncdf(-a)
        return u * (between + (mp.npdf(a) - mp.npdf(b)) / a) - between + (u > 0)

    with mp.workdps(200):
        a, ends = mp.sqrt(c), (mp.mpf(float(lower)), mp.mpf(float(upper)))
        masses = [abs(cdf(ends[1] * float(m)) - cdf(ends[0] * float(m))) for m in mu]
        return float(mp.log(mp.fdot(masses, weights.tolist())))
