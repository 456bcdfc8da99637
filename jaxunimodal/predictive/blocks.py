"""Working through draws and points a block at a time, and choosing among them."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

# Work goes in blocks of this many draws by this many points, which bounds memory and compiles once.
BLOCK = 128


def thin(draws: NDArray, most: int | None) -> NDArray:
    """Put chains and draws on one axis, and keep at most `most`, evenly spaced."""
    total = draws.shape[0] * draws.shape[1]
    kept = min(total, most or total)
    return draws[np.divmod(np.arange(kept) * total // kept, draws.shape[1])]


def log_mean(log_values: NDArray) -> NDArray:
    return logsumexp(log_values, axis=0) - np.log(len(log_values))


def log_mean_and_error(estimates: NDArray) -> NDArray:
    """Pool independent (replicate, row) log estimates. A single one is taken as exact."""
    value, count = log_mean(estimates), len(estimates)
    spread = np.exp(estimates - value).std(axis=0) / np.sqrt(max(count - 1, 1))
    return np.column_stack([value, spread])


def sobol(dimension: int, size: int, seed: int) -> NDArray:
    """Return scrambled Sobol points, strictly inside the unit cube."""
    from scipy.stats import qmc

    return qmc.Sobol(dimension, rng=seed).random_base2((size - 1).bit_length())[:size] + 2.0**-31


def in_blocks(
    function: Callable[[NDArray], NDArray], rows: NDArray, size: int = BLOCK, threads: int = 1
) -> NDArray:
    """Apply a function to a few rows at a time, and join the results."""
    if not len(rows):
        return function(np.zeros((1, *rows.shape[1:]), rows.dtype))[:0]
    first, rest = function(rows[:size]), (rows[i : i + size] for i in range(size, len(rows), size))
    pool, settings = ThreadPoolExecutor(threads), jax.config.values
    double, device = settings["jax_enable_x64"], settings["jax_default_device"]

    def in_thread(block: NDArray) -> NDArray:
        # JAX's precision and its default device are settings of each thread.
        with jax.enable_x64(double), jax.default_device(device):
            return function(block)

    try:
        return np.concatenate([first, *(map if threads == 1 else pool.map)(in_thread, rest)])
    finally:
        pool.shutdown(cancel_futures=True)


def pick(weights: NDArray, uniforms: NDArray) -> NDArray[np.intp]:
    """Turn (row, n) uniforms into indices that follow each row's weights, given as (index, row)."""
    totals = np.cumsum(weights.T, axis=1)
    return np.stack([np.searchsorted(t, u * t[-1]) for t, u in zip(totals, uniforms, strict=True)])
