"""How the default model scales with the number of columns, at n = 500.

python -m experiments.benchmarks.columns [fits|gradients]
"""

import sys
import time

import numpy as np

from experiments.benchmarks.harness import in_process, reply

ROWS, CHAINS, SIZES = 500, 8, (2, 5, 10, 20)


def table(d: int) -> np.ndarray:
    """Draw normal, gamma and Student's t columns in turn, with correlations 0.6^|i - j|."""
    from scipy import stats

    correlation = 0.6 ** np.abs(np.subtract.outer(range(d), range(d)))
    scores = np.random.default_rng(d).multivariate_normal(np.zeros(d), correlation, ROWS)
    laws = [stats.norm(), stats.gamma(3), stats.t(4)]
    return np.column_stack([laws[i % 3].ppf(stats.norm.cdf(z)) for i, z in enumerate(scores.T)])


def seconds_per_gradient(y: np.ndarray, repeats: int = 40) -> float:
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


def fit_one(d: int) -> None:
    import jaxunimodal as ju

    post = ju.fit(table(d))
    modes, draws = post.summary()[:d], post.draws["mode"].shape[1]
    reply(converged=post.converged, draws=draws, rhat=modes.rhat.max(), ess=modes.ess.min())


def fits() -> None:
    print("| d | converged | draws per chain | worst R-hat | least ESS | peak GB |")
    print("|--:|---|--:|--:|--:|--:|")
    for d in SIZES:
        run = in_process(__spec__.name, d)
        print(
            f"| {d} | {'yes' if run['converged'] else 'no'} | {run['draws']} | {run['rhat']:.3f} "
            f"| {run['ess']:.0f} | {run['gigabytes']:.2f} |",
            flush=True,
        )


def gradients() -> None:
    seconds = {d: seconds_per_gradient(table(d)) for d in SIZES}
    for d, cost in seconds.items():
        print(f"d = {d}: {1e6 * cost:.0f} us a gradient, {cost / seconds[2]:.1f} times d = 2")


if __name__ == "__main__":
    for task in sys.argv[1:] or ["fits", "gradients"]:
        if task.isdigit():
            fit_one(int(task))
        else:
            {"fits": fits, "gradients": gradients}[task]()
