"""How the default model scales with the number of columns, at n = 500.

python -m experiments.benchmarks.columns [d ...]
"""

import sys
import time

import numpy as np

from experiments.benchmarks.harness import in_process, reply

ROWS, CHAINS = 500, 8


def table(d: int) -> np.ndarray:
    """Draw normal, gamma and Student's t columns in turn, with correlations 0.6^|i - j|."""
    from scipy import stats

    correlation = 0.6 ** np.abs(np.subtract.outer(range(d), range(d)))
    scores = np.random.default_rng(d).multivariate_normal(np.zeros(d), correlation, ROWS)
    laws = [stats.norm(), stats.gamma(3), stats.t(4)]
    return np.column_stack([laws[i % 3].ppf(stats.norm.cdf(z)) for i, z in enumerate(scores.T)])


def seconds_per_gradient(y: np.ndarray, repeats: int = 100) -> float:
    import jax

    import jaxunimodal as ju
    from jaxunimodal.runner.program import compiler_options

    model, prior = ju.continuous_joint, ju.Prior()
    keys = jax.random.split(jax.random.key(0), CHAINS)
    positions = jax.vmap(lambda key: model.sample_prior(key, prior, y.shape[1]))(keys)
    gradient = jax.vmap(jax.grad(lambda position: model.logdensity(position, y, prior)))

    def nudge(positions, _):
        return jax.tree.map(lambda x, g: x + 1e-9 * g, positions, gradient(positions)), None

    loop = jax.jit(lambda p: jax.lax.scan(nudge, p, length=repeats)[0])
    loop = loop.lower(positions).compile(compiler_options())
    times = []
    for _ in range(5):
        began = time.perf_counter()
        jax.block_until_ready(loop(positions))
        times.append(time.perf_counter() - began)
    return min(times) / repeats / CHAINS


def contend(d: int) -> None:
    import jaxunimodal as ju

    post = ju.fit(table(d))
    modes = post.summary()[:d]
    reply(
        gradient=seconds_per_gradient(table(d)),
        converged=post.converged,
        rhat=modes.rhat.max(),
        ess=modes.ess.min(),
        seconds=sum(post.seconds.values()),
    )


def main(sizes: list[int]) -> None:
    print("| d | converged | R-hat | ESS | seconds | gradient, per column, over d = 2 | peak GB |")
    print("|--:|---|--:|--:|--:|--:|--:|")
    first = None
    for d in sizes:
        run = in_process(__spec__.name, "--one", d)
        first = first or run["gradient"] / d
        print(
            f"| {d} | {'yes' if run['converged'] else 'no'} | {run['rhat']:.3f} | {run['ess']:.0f} "
            f"| {run['seconds']:.0f} | {run['gradient'] / d / first:.2f} "
            f"| {run['gigabytes']:.2f} |",
            flush=True,
        )
    print(f"\n{run['machine']}. One chain's gradient at d = 2 takes {2e6 * first:.0f} us.")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        contend(int(sys.argv[2]))
    else:
        main([2, *map(int, sys.argv[1:] or [5, 10, 20])])
