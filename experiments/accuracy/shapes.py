"""The simulated shapes, each with its mode."""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats


class Shape(NamedTuple):
    """`bounded` says whether `fit` is told that nothing lies below zero."""

    law: Any
    mode: float
    bounded: bool = False


class Split(NamedTuple):
    """Two halves of a symmetric law that meet at zero. The upper is `ratio` times as wide."""

    law: Any
    ratio: float

    def rvs(self, size, random_state):
        shares = np.array([1, self.ratio]) / (1 + self.ratio)
        sides = random_state.choice([-1, self.ratio], size, p=shares)
        return sides * np.abs(self.law.rvs(size, random_state=random_state))

    def support(self):
        return -np.inf, np.inf


def _with_mode(law):
    found = optimize.minimize_scalar(lambda x: -law.logpdf(x), bounds=law.ppf([0.01, 0.99]))
    return Shape(law, found.x)


TUNED = {
    "normal": Shape(stats.norm(), 0),
    "flat, exp(-y^4)": Shape(stats.gennorm(4), 0),
    "Student's t, 3": Shape(stats.t(3), 0),
    "Laplace": Shape(stats.laplace(), 0),
    "gamma, 3": Shape(stats.gamma(3), 2),
    "log-normal, 0.8": Shape(stats.lognorm(0.8), np.exp(-0.64)),
    "normal, sides 1 to 3": Shape(Split(stats.norm(), 3), 0),
    "triangle, sides 1 to 3": Shape(stats.triang(0.25), 0.25),
    "Laplace, sides 1 to 4": Shape(stats.laplace_asymmetric(0.5), 0),
    "skew-normal, 5": _with_mode(stats.skewnorm(5)),
    "Weibull, 1.5": _with_mode(stats.weibull_min(1.5)),
    "beta, 3 and 2": Shape(stats.beta(3, 2), 2 / 3),
    "Cauchy": Shape(stats.cauchy(), 0),
    "exponential, bound given": Shape(stats.expon(), 0, bounded=True),
}
UNSEEN = {
    "logistic": Shape(stats.logistic(), 0),
    "semicircle": Shape(stats.semicircular(), 0),
    "Gumbel": Shape(stats.gumbel_r(), 0),
    "inverse Gaussian, 0.5": _with_mode(stats.invgauss(0.5)),
    "Student's t, 5, sides 1 to 2": Shape(Split(stats.t(5), 2), 0),
    "Student's t, 5": Shape(stats.t(5), 0),
    "cusp, exp(-y^1.2)": Shape(stats.gennorm(1.2), 0),
    "the same, sides 1 to 3": Shape(Split(stats.gennorm(1.2), 3), 0),
}
# These peak at an edge, of which `fit` is not told.
EDGE = {"exponential": Shape(stats.expon(), 0), "half-normal": Shape(stats.halfnorm(), 0)}
UNSEEN_EDGE = {"Lomax, 4": Shape(stats.lomax(4), 0), "ramp": Shape(stats.triang(1), 1)}
SHAPES = TUNED | UNSEEN | EDGE | UNSEEN_EDGE
