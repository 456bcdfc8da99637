"""The linear model and its mixtures again, in NumPy and SciPy, sharing no code with the package."""

import dataclasses

import numpy as np

from tests import joint_oracle, oracle


def prior_draws(rng, prior, truncation, d, size):
    prior = dataclasses.replace(prior, symmetric=0, cliff=0)
    draws = joint_oracle.prior_draws(rng, "continuous", prior, truncation, d, size)
    levels = np.array([4 * u + 1.4 * u**3 for u in np.linspace(0, 1, truncation // 2 + 1)])
    depths = np.sqrt((levels[:-1] ** 2 + levels[:-1] * levels[1:] + levels[1:] ** 2) / 3)
    log_lengths = -np.log(np.abs(draws["mu"])).reshape(size, 2, -1, d)
    halves = np.exp(np.average(log_lengths, 2, np.exp(-2 * (depths - 1.3) ** 2)))
    upper = np.triu(rng.normal(0, prior.rotation_scale / np.sqrt(d), (size, d, d)), 1)
    values, vectors = np.linalg.eigh(1j * (upper - upper.mT))
    turn = ((vectors * np.exp(-1j * values)[:, None]) @ vectors.conj().mT).real
    lower = np.sqrt(halves.prod(axis=1))[..., None] * np.linalg.cholesky(draws["correlation"])
    return draws | {
        "mu": draws["mu"] * halves.mean(axis=1, keepdims=True),
        "axes": lower @ turn,
        "shape": np.concatenate([np.diff(np.log(halves), axis=1), draws["shape"]], axis=1),
    }


def source(draws, i):
    return {name: draws[name][..., i] for name in ("mode", "mu", "weights", "c", "concentration")}


def density(draws, y):
    """Return each draw's density at a row, or at a row of its own."""
    s = np.linalg.solve(draws["axes"], (y - draws["mode"])[..., None])[..., 0]
    each = [
        oracle.pdf_cdf(s[..., i], source(draws, i) | {"mode": 0 * s[..., i]})[0]
        for i in range(s.shape[-1])
    ]
    return np.prod(each, axis=0) / np.abs(np.linalg.det(draws["axes"]))


def statistics(draws):
    draws = {name: np.asarray(values, float) for name, values in draws.items()}
    axes, d = draws.pop("axes"), draws["mode"].shape[-1]
    unit = axes / np.linalg.norm(axes, axis=-1, keepdims=True)
    values = joint_oracle.statistics({"correlation": unit @ unit.mT} | draws)
    values |= {f"axes {i}{j}": np.tanh(axes[..., i, j]) for i, j in np.ndindex(d, d)}
    return values | {"density": np.tanh(4**d * density(draws | {"axes": axes}, np.full(d, 0.3)))}


def mixture_statistics(draws):
    """Return functions of two clusters, on the axis after the draws', that ignore their order."""
    axis = draws["share"].ndim - 1
    first, second = ({k: np.take(v, i, axis) for k, v in draws.items()} for i in (0, 1))
    shares = first.pop("share"), second.pop("share")
    own, other = statistics(first), statistics(second)
    values = {name: shares[0] * own[name] + shares[1] * other[name] for name in own}
    gap = np.tanh(np.abs(first["mode"] - second["mode"])[..., 0])
    return values | {"gap": gap, "balance": shares[0] * shares[1]}
