"""Many chains, many data sets and correlation transfer. It writes into docs/.

python -m experiments.benchmarks.scale [many|pairs|transfer]...
"""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from experiments.benchmarks.harness import age, best_time, in_process, run_sections
from experiments.benchmarks.problems import sample
from experiments.publish import table


def data_set(i, n=None):
    return sample(("normal", "gamma", "laplace")[i % 3], n or 90 + i % 21, i)


def fit_sets(count, columns=1):
    import jaxunimodal as ju

    warnings.simplefilter("ignore")
    draw = data_set if columns == 1 else partial(sample, f"columns {columns}", 100)
    fits = ju.fit_many([draw(i) for i in range(count)], keep="summary")
    return {"seconds": age(), "converged": fits.converged.mean()}


def fit_chains():
    import jaxunimodal as ju

    post = ju.fit(data_set(1), chains=4096)
    return {"seconds": age(), "converged": float(post.converged)}


def numpyro_loop(count):
    """Time compiled fits to ESS 400, with a chain on each core and the better kind of mass."""
    from experiments.benchmarks import numpyro_peer

    means = []
    for dense in (False, True):
        runs = [
            numpyro_peer.run(data_set(i, 100), i, "continuous", 16, dense, 400, most_seconds=10)[0]
            for i in range(count)
        ]
        means.append(np.mean([run["warmup"] + run["sampling"] for run in runs]))
    return {"seconds": min(means)}


def _studies(runs):
    rows = [
        [name, f"{r['seconds']:.0f}", f"{r['converged']:.2%}", f"{r['gigabytes']:.2f}"]
        for name, r in runs.items()
    ]
    return table(["work", "whole process, s", "converged", "peak GB"], rows)


def many():
    runs = {"4,096 chains on 100 values": in_process(__spec__.name, "fit_chains")}
    runs |= {f"{n:,} data sets": in_process(__spec__.name, "fit_sets", n) for n in (1000, 10_000)}
    few, all_ = runs["1,000 data sets"]["seconds"], runs["10,000 data sets"]["seconds"]
    peer = in_process(__spec__.name, "numpyro_loop", 6)["seconds"]
    return (
        f"{_studies(runs)}\n\n"
        f"- Ten times the data sets takes {all_ / few:.1f} times as long.\n"
        f"- A compiled NumPyro fit takes {peer:.1f} s, as the mean of six. A loop of 1,000 would "
        f"take {1000 * peer / few:.0f} times as long as `fit_many`."
    )


def pairs():
    one, two = (in_process(__spec__.name, "fit_sets", 1000, columns) for columns in (1, 2))
    runs = {"1,000 sets of one column": one, "1,000 sets of 100 rows in two columns": two}
    ratio = two["seconds"] / one["seconds"]
    return f"{_studies(runs)}\n\nTwo columns take {ratio:.1f} times as long as one."


def _with_numpy(seed, rho, samples, method, c=20.0):
    from scipy.special import ndtr
    from scipy.stats import rankdata

    rng, found = np.random.default_rng(seed), []
    for value in rho:
        first, second, *noise = rng.standard_normal((4, samples, 100), np.float32)
        x = ndtr(first), ndtr(value * first + np.sqrt(1 - value**2) * second)
        y = np.stack([x[i] / (1 + noise[i] / c**0.5) for i in (0, 1)])
        y = rankdata(y, axis=-1) if method == "spearman" else y
        y -= y.mean(axis=-1, keepdims=True)
        found.append(np.vecdot(*y) / np.sqrt(np.vecdot(y, y).prod(axis=0)))
    return np.array(found)


def time_transfer():
    import jax

    import jaxunimodal as ju

    def ours(seed, rho, samples, method):
        key = jax.random.key(seed)
        return np.asarray(
            ju.correlation_transfer(key, rho, (10, 10), 20.0, "x", samples, 100, method)
        )

    rows, rho, seeds = [], np.arange(-10, 11, dtype=np.float32) / 10, range(2 * os.cpu_count())
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for method in ("pearson", "spearman"):
            mine, theirs = (
                best_time(
                    lambda f=f, m=method: list(pool.map(lambda s: f(s, rho, 1000, m), seeds)), 4
                )
                for f in (ours, _with_numpy)
            )
            count = len(seeds) * len(rho) * 1000
            rows.append(
                [method, f"{count / mine:,.0f}", f"{count / theirs:,.0f}", f"{theirs / mine:.1f}"]
            )
    return {"rows": rows}


def transfer():
    header = ["method", "data sets a second", "with NumPy and SciPy", "ratio"]
    return table(header, in_process(__spec__.name, "time_transfer")["rows"])


if __name__ == "__main__":
    run_sections({f.__name__: f for f in (many, pairs, transfer)})
