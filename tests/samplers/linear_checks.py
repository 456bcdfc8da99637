import jax
import numpy as np

from jaxunimodal.models.anchored import Anchor
from jaxunimodal.models.clusters import Frame


def askew(d):
    """An anchor that suits nothing, as the posterior must not depend on it."""
    factor = 1.4 * np.eye(d) - 0.3 * np.tri(d, k=-1)
    return Anchor(np.full(d, 0.3), factor, np.full(d * (d - 1) // 2, 0.2), np.float64(3))


def two_frames(d):
    """Two clusters whose priors differ in place, in scale and in how far their shapes may go."""
    whiteners = np.stack([0.7 * np.eye(d), 1.6 * np.eye(d) + 0.5 * np.tri(d, k=-1).T])
    return Frame(
        jax.tree.map(lambda x: np.stack([x, 0.8 * x]), askew(d)),
        np.outer([0.6, -0.1], np.ones(d)),
        whiteners,
        np.linalg.slogdet(whiteners)[1],
        np.array([[1.0, 2.0, 4.0, 3.0], [2.0, 1.0, 2.0, 4.0]]),
    )
