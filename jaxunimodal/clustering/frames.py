"""The coordinates in which each cluster is sampled, and the prior that it has there."""

import jax
import numpy as np
from numpy.typing import NDArray

from jaxunimodal.clustering.candidates import Candidate
from jaxunimodal.clustering.cloud import Cloud
from jaxunimodal.models import anchors
from jaxunimodal.models.anchored import Anchor
from jaxunimodal.models.clusters import Frame
from jaxunimodal.models.parts import powers
from jaxunimodal.models.prior import Prior
from jaxunimodal.runner.compiling import stored

# A source's half-width at mid-height, over half the span of its middle 68%.
_HALF_WIDTH = 1.26

# These sds cut off the long tails of the prior of a source's asymmetry, sharpness, tail and skew.
# Chains would stall there. One column has few shapes to learn, and can afford twice as much.
_TETHER_SDS = np.array([0.8, 0.7, 0.3, 0.4])

_of_points = stored(anchors.of_points)


def default_prior(columns: int, truncation: int) -> Prior:
    """Return a cluster's prior, which applies in its `own_frame`.

    It keeps near the axes and the scales that the search found, and to regular shapes with soft
    edges. A freer cluster can take over its neighbour's rows, and its chains are many times slower.
    """
    return Prior(
        mode_sd=2.0,
        log_mu_center=0.0,
        log_mu_scale=0.3,
        correlation_shape=2.0 * columns,
        rotation_scale=0.1,
        c_shape=16.0,
        c_rate=12.0 / truncation,
        concentration_shape=16.0,
        concentration_rate=8.0,
        asymmetry_scale=0.9 if columns == 1 else 0.3,
        asymmetry_share=1.0,
        sharpness_scale=0.6,
        tail_scale=0.15,
        tail_shift=0.0,
        skew_scale=0.25,
        roughness=0.35,
    )


def own_frame(cloud: Cloud, found: Candidate) -> Frame:
    """Measure each cluster along its part's axes, from their middles and in their half-widths."""
    count, d = found.count, len(cloud.root)
    _, middle, axes, shapes, log_freedom = (np.float64(x[:count]) for x in found.parts)
    # These are about the 16% and 84% quantiles of Student's t.
    ends = np.multiply.outer([-1, 1], 1 + 0.6 * np.exp(-log_freedom))[..., None]
    low, high = _unbent(ends, *powers(shapes)[:2])
    axes = cloud.root @ axes
    origins = cloud.middle + middle @ cloud.root + np.einsum("kij,kj->ki", axes, (low + high) / 2)
    axes *= _HALF_WIDTH * (high - low)[:, None] / 2
    rows, angles = cloud.rows * found.parts.share[:count], np.zeros((count, d * (d - 1) // 2))
    identities = np.tile(np.eye(d), (count, 1, 1))
    frame = _frame(
        Anchor._make([0 * origins, identities, angles, rows]), origins, np.linalg.inv(axes)
    )
    return frame._replace(tethers=frame.tethers + (_TETHER_SDS * (2 if d == 1 else 1)) ** -2)


def common_frame(cloud: Cloud, found: Candidate) -> Frame:
    """Measure every cluster in the whitened columns, where a user's prior applies."""
    whitener = np.linalg.inv(cloud.root) if len(cloud.root) > 1 else np.eye(1)
    groups = found.labels == np.arange(found.count)[:, None]
    white = cloud.standard @ whitener
    each = [_of_points(white, own, np.float64(cloud.rows * own.mean())) for own in groups]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *each)
    return _frame(stacked, 0 * stacked.middle, np.tile(whitener, (found.count, 1, 1)))


def _frame(each: Anchor, origins: NDArray, whiteners: NDArray) -> Frame:
    log_volumes = np.linalg.slogdet(whiteners)[1]
    return Frame(
        each, origins, whiteners, log_volumes - log_volumes.mean(), np.zeros((len(origins), 4))
    )


def _unbent(u: NDArray, a: NDArray, b: NDArray) -> NDArray:
    """Return the sources that `models.parts` bends into u, by bisection."""
    x = np.zeros(np.broadcast_shapes(u.shape, a.shape))
    for step in 2.0 ** np.arange(1, -16, -1):
        bent = np.expm1(a * x) / (2 * a) - np.expm1(-b * x) / (2 * b)
        x += step * np.sign(u - bent)
    return np.asarray(np.sinh(x))
