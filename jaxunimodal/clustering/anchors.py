"""Points that stand for a table's rows, and the rough fits of `models.anchors` to any of them."""

import jax
import numpy as np
from numpy.typing import NDArray

from jaxunimodal.distributions.special import dot
from jaxunimodal.models import anchors
from jaxunimodal.models.anchored import Anchor
from jaxunimodal.models.observations import Observations
from jaxunimodal.runner.compiling import stored


def points(data: Observations, rng: np.random.Generator) -> NDArray[np.float64]:
    """Return (n, d) points that stand for the rows, each at a random place in its cell."""
    passed = np.cumsum(np.asarray(data.count, float))
    n = int(np.clip(passed[-1], np.count_nonzero(data.count), None).clip(max=anchors.MOST_POINTS))
    rows = np.searchsorted(passed, (np.arange(n) + 0.5) / n * passed[-1])
    lower, upper = (np.atleast_2d(np.asarray(end))[:, rows].T for end in (data.lower, data.upper))
    return np.clip(lower + (upper - lower) * rng.random(lower.shape), -1e6, 1e6)


_whitened, _of_points = stored(anchors.whitened), stored(anchors.of_points)


@stored
def _sources(white: jax.Array, used: jax.Array) -> jax.Array:
    sources = dot(white, anchors.independent_axes(white, used)).T
    return sources[anchors.entropy(sources, used).argsort()]


def whitened(x: NDArray) -> NDArray:
    return np.asarray(_whitened(x, np.ones(len(x), bool))[0], float)


def sources(x: NDArray, used: NDArray) -> NDArray:
    """Return the (source, point) values of these points' independent axes, least normal first."""
    return np.asarray(_sources(_whitened(x, used)[0], used), float)[:, used]


def whitener(x: NDArray) -> NDArray:
    """Return the symmetric matrix that makes the scatter of several columns round."""
    if x.shape[1] == 1:
        return np.eye(1)
    factor = np.asarray(_whitened(x, np.ones(len(x), bool))[2], float)
    directions, lengths, _ = np.linalg.svd(factor)
    return directions / lengths @ directions.T


def anchor(x: NDArray, used: NDArray, rows: float) -> Anchor:
    """Fit these points, which stand for so many rows."""
    return jax.device_get(_of_points(x, used, np.float64(rows)))
