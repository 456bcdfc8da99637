import numpy as np

from jaxunimodal.models.anchored import Anchor


def askew(d):
    """An anchor that suits nothing, as the posterior must not depend on it."""
    factor = 1.4 * np.eye(d) - 0.3 * np.tri(d, k=-1)
    return Anchor(np.full(d, 0.3), factor, np.full(d * (d - 1) // 2, 0.2), np.float64(3))
