"""Undoing label switching: a mixture is the same however its clusters are numbered."""

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.models.target import Draws

_PASSES = 3


def relabel(draws: Draws) -> Draws:
    """Number each draw's clusters alike, in the order of their modes in the first column.

    Each draw is matched to the typical mode, scales and share of each cluster. Those start as the
    first chain's, and are then taken from all the matched draws.
    """
    chains, length, count = draws["share"].shape
    scales = np.linalg.norm(draws["axes"].astype(float), axis=-1)
    parts = draws["mode"], np.log(scales), np.log(draws["share"][..., None] + 1e-30)
    traits = np.nan_to_num(np.concatenate(parts, axis=-1)).reshape(chains * length, count, -1)
    typical = traits[:length]
    for _ in range(_PASSES):
        center = np.median(typical, axis=0)
        spread = np.median(np.abs(typical - center), axis=0) + 1e-6
        # The costs are those of Cauchy errors, so that one stray trait cannot decide a match.
        costs = [
            np.log1p(((traits - middle) / width) ** 2).sum(axis=-1)
            for middle, width in zip(center, spread, strict=True)
        ]
        order = _cheapest(np.stack(costs, axis=1))
        typical = np.take_along_axis(traits, order[..., None], axis=1)
    order = order[:, np.median(typical[..., 0], axis=0).argsort()].reshape(chains, length, count)
    index = np.arange(chains)[:, None, None], np.arange(length)[:, None], order
    return {name: x[index] for name, x in draws.items()}


def _cheapest(costs: NDArray) -> NDArray[np.intp]:
    """Match rows to columns one to one, in each of a stack of square matrices."""
    from scipy.optimize import linear_sum_assignment

    order = costs.argmin(axis=2)
    for draw in np.flatnonzero(np.any(np.sort(order) != np.arange(order.shape[1]), axis=1)):
        order[draw] = linear_sum_assignment(costs[draw])[1]
    return order
