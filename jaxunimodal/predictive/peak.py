"""The highest point of a predictive density."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.predictive.base import Predictive
from jaxunimodal.predictive.blocks import BLOCK

if TYPE_CHECKING:
    from jaxunimodal.data.table import Table

# The widths of the differences that give slopes, in posterior sds of the mode. Each draw has a kink
# at its mode, and the first width steps over those.
_WIDTHS = (0.3, 0.03)


def peak(predictive: Predictive, table: "Table", modes: NDArray, rows: NDArray) -> NDArray:
    """Climb from the best of some (m, d) modes and rows. Point masses are left out."""
    from scipy.optimize import minimize

    d, scales = len(table.names), np.array([units.scale for units in table.units])
    # A copula's density can be unbounded in a corner, so it is read a little inside the bounds.
    box = table.bounds if d == 1 else np.array([table.inner_ends(i) for i in range(d)])
    best, height = np.median(modes, axis=0), -np.inf

    def visit(points: NDArray) -> NDArray:
        nonlocal best, height
        points = np.clip(points, *box.T)
        values = predictive.logpdf_and_error(_off_atoms(points, table))[:, 0]
        if values.max() > height:
            best, height = points[values.argmax()], values.max()
        return values

    def loss(z: NDArray, origin: NDArray, width: float) -> tuple[float, NDArray]:
        offsets = width * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])
        values = visit(origin + unit * (z + offsets))
        return -values[0], (values[d + 1 :] - values[1 : d + 1]) / (2 * width)

    unit = np.maximum(modes.std(axis=0), 1e-3 * scales)
    visit(np.vstack([best, rows[: BLOCK - 1], modes]))
    for width in _WIDTHS:
        limits = (box - best[:, None]) / unit[:, None]
        options = {"maxfun": 10 + 4 * d, "maxls": 4, "ftol": 0, "gtol": 1e-3}
        minimize(
            loss, np.zeros(d), (best, width), "L-BFGS-B", jac=True, bounds=limits, options=options
        )
    return np.select(list(np.abs(best - box.T) <= 1e-9 * unit), list(table.bounds.T), best)


def _off_atoms(points: NDArray, table: "Table") -> NDArray:
    """Move values just off the point masses, where `logpdf` gives a probability."""
    moved = points.copy()
    for x, units, (_, high) in zip(moved.T, table.units, table.bounds, strict=True):
        at = np.isin(x, units.atoms)
        x[at] = np.nextafter(x[at], np.where(x[at] == high, -np.inf, np.inf))
    return moved
