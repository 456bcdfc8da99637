"""Short polynomials for one cell of the paper's model, fitted when they are first needed.

Given its component, a cell's x has a density in proportion to x phi(sqrt(c) (x / u - 1)), where
u = mu (y - mode). So for each c, the kernel's log height and the mean and sd of x's normal score
are three curves in log u. Each is fitted to about 0.02, where the kernel has its mass.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfcx, log_ndtr, logsumexp, ndtr

_DEGREE = 5
# The curves are fitted at these values of log c, to be interpolated between.
LOG_C = np.linspace(-6, 7, 53)


class Curves(NamedTuple):
    """The curves at one c, in place = stretch log|u| - knee and v = `warp`(place).

    Attributes:
        height, mean, sd: Coefficients of the powers of v.
        fall, rise: The height also has fall place (1 + v), and the mean rise / sqrt(1 + v).
        stray: The log height on the far side of the mode, over that on the component's own.
        shift: That side has the same curves, with this added to the place to set its mass.
    """

    height: Any
    mean: Any
    sd: Any
    fall: Any
    rise: Any
    stretch: Any
    knee: Any
    stray: Any
    shift: Any

    @classmethod
    def of(cls, row: Any) -> "Curves":
        """Name the entries of a row of `table`."""
        n, entries = _DEGREE + 1, list(row)
        return cls(entries[:n], entries[n : 2 * n], entries[2 * n : 3 * n], *entries[3 * n :])


def warp(place: Any) -> Any:
    """Map the line on to (-1, 1)."""
    return place / (1 + (1 + place * place) ** 0.5)


def _integrate(log_u: NDArray, a: float) -> tuple[NDArray, NDArray, NDArray]:
    """Return the true curves, as sums over a grid of scores."""
    scores, step = np.linspace(-6.5, 5, 300, retstep=True)
    scores, x = scores[:, None], ndtr(scores)[:, None]
    log_terms = np.log(x) - ((a * (x / np.exp(log_u) - 1)) ** 2 + scores**2) / 2
    log_sums = logsumexp(log_terms, axis=0)
    shares = np.exp(log_terms - log_sums)
    mean = np.sum(shares * scores, axis=0)
    sd = np.sqrt(np.sum(shares * (scores - mean) ** 2, axis=0))
    return log_sums - 2 * log_u + math.log(a * step / (2 * math.pi)), mean, sd


def _fit(c: float) -> NDArray:
    # The kernel falls away near u = 1 for a large c, and more abruptly the larger c is.
    a, stretch = math.sqrt(c), 0.9 * (c + 2) ** 0.25
    knee = stretch * math.log(c / (c + 2)) / 2
    place = np.sinh(np.linspace(-1, 1, 61) * np.arcsinh(6 * stretch))
    log_u, v = (place + knee) / stretch, warp(place)
    height, mean, sd = _integrate(log_u, a)
    mass = np.exp(height + log_u) * np.gradient(log_u)
    mass /= mass.sum()
    powers = v[:, None] ** np.arange(_DEGREE + 1)

    def solve(values: NDArray, least_weight: float) -> NDArray:
        # Places of little mass count too, as a chain that is far off must find its way.
        weights = np.sqrt(mass**0.6 + least_weight)
        found = np.linalg.lstsq(powers * weights[:, None], values * weights, rcond=None)[0]
        # An error that is common to all rows would add up.
        found[0] += mass @ (values - powers @ found)
        return found

    # The tails fall as 1 / u^2. Near the mode the score's square is about -2 log u: if it grew any
    # faster, a strong copula would outweigh the height there, and draw mu to 0.
    fall, rise = -1 / stretch, -math.sqrt(2 / stretch)
    of_mean = solve(mean - rise / np.sqrt(1 + v), 1e-4)
    far_side = -c / 2 + math.log(1 / math.sqrt(2 * math.pi * c) - erfcx(a / math.sqrt(2)) / 2)
    stray = far_side - np.logaddexp(0, far_side)
    shift = stretch * (stray - log_ndtr(-a) + log_ndtr(a))
    polynomials = solve(height - fall * place * (1 + v), 1e-5), of_mean, solve(sd, 2e-3)
    return np.hstack(Curves(*polynomials, fall, rise, stretch, knee, stray, shift))


@functools.cache
def table() -> NDArray:
    """Return a row of `Curves` for each of `LOG_C`."""
    return np.array([_fit(c) for c in np.exp(LOG_C)])
