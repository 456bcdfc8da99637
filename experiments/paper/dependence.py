"""The four scatter plots, and the claims about dependence. The paper gives no c for them."""

import jax
import numpy as np
from scipy import stats

import jaxunimodal as ju
from experiments.paper.common import COLORS, Claim, figure


def draw(seed, n, mu, c, rho):
    """Draw rows of one kernel with its mode at the origin."""
    parts = [0.0, 0.0], np.log([c, c]), 0.0, [mu], [], [np.arctanh(rho)]
    position = ju.paez_walker_joint.Position(*(np.array(part, float) for part in parts))
    simulate = jax.jit(ju.paez_walker_joint.simulate, static_argnums=2)
    return np.asarray(simulate(jax.random.key(seed), position, n, ju.Prior()))


def run(quick, folder):
    cases, signs = [(10, 0.5), (10, 0.8), (10, -0.8), (-10, 0.8)], []
    picture, (panels,) = figure(1, 4)
    for seed, (axes, (mu, rho)) in enumerate(zip(panels, cases, strict=True)):
        y = draw(seed, 1000, (3, mu), 100, rho)
        axes.plot(*y.T, ".", ms=2, color=COLORS["default"])
        axes.set(title=f"$\\mu$ = (3, {mu}), $\\rho$ = {rho}", xlabel="$y_1$", ylabel="$y_2$")
        signs.append(stats.spearmanr(y).statistic)
    picture.savefig(folder / "dependence.png")
    measured = "Spearman " + ", ".join(f"{s:.2f}" for s in signs)
    holds = np.array_equal(np.sign(signs), np.sign(np.prod(cases, axis=1)))
    yield Claim("Dependence has the sign of μ₁μ₂ times rho", "c = 100", measured, holds)

    for c in (100.0, 1.0):
        key = jax.random.key(0)
        x, z = (ju.correlation_transfer(key, [0.9], (10, 10), c, way).mean() for way in "xz")
        measured = f"0.9 becomes {x:.2f} through X, {z:.2f} through Z"
        holds = x > 0.75 * 0.9 and abs(z) < 0.2
        yield Claim("X passes on its correlation, and Z does not", f"c = {c:g}", measured, holds)

    y = draw(0, 1000 if quick else 10**6, (1, 1), 10, 0.8)
    near, far = (np.mean(np.all(np.abs(y - (y1, 0.5)) < 0.05, axis=1)) / 0.01 for y1 in (0.05, 0.5))
    measured = f"with κ = 0, {near:.2f} near (0.05, 0.5) and {far:.2f} near (0.5, 0.5)"
    yield Claim("The joint density is orthounimodal", "c = 10, rho = 0.8", measured, near >= far)
