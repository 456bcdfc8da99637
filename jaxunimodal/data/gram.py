"""Pooling a large table's rows into Gram matrices, whose size does not depend on the rows.

Between knots a row's score is linear in theirs, so sums of products of scores are too, once each
row has a fixed place in its cells. An exact value has one. In a narrow cell the place is replaced
by its mean and variance under a rough fit. That loses what the place was in doubt by: a share
F = q D^2 / 12 of the row's information, for a cell that is D wide in scores of precision q.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.models.columns import Columns, Pooled

# The scores err by about F times the rough fit's error. Rows are pooled while that is under this
# share of a posterior sd.
_MOST_ERROR = 0.1
# The rough fit needs so many more rows than columns.
_SPARE_ROWS = 30


def pool(each: Sequence[Columns]) -> tuple[NDArray, list[Pooled]]:
    """Return the numbers of the rows that keep their latent places, and the sums of the others."""
    from scipy import sparse

    rows, places = _fixed_places(each)
    weights, size = np.asarray(each[0].weights)[rows], len(each[0].rough)
    spreads, sums, noises = [], [], []
    for own, place in zip(each, places, strict=True):
        span, variance = own.cells.span[0, rows], own.cells.width[0, rows] ** 2 / 12
        ends: Any = own.knots.ends
        powers = (np.ones_like(place), place, place**2 + variance)
        sums.append(np.array([np.bincount(span, weights * x, ends.shape[1]) for x in powers]))
        entries = np.column_stack([1 - place, place]).ravel(), ends[:, span].T.ravel()
        spreads.append(
            sparse.csr_array((*entries, 2 * np.arange(len(rows) + 1)), (len(rows), size))
        )
        rises = np.diff(np.eye(size)[ends], axis=0)[0]
        noises.append(rises.T * np.bincount(span, weights * variance, len(rises)) @ rises)
    spread = sparse.hstack(spreads, "csr")
    gram = (spread.T @ (spread * weights[:, None]).tocsr()).toarray()
    gram = gram.reshape(len(each), size, len(each), size).swapaxes(1, 2)
    gram[np.diag_indices(len(each))] += noises
    finest = [weights @ own.cells.on[0, rows] for own in each]
    left = np.delete(np.arange(len(each[0].weights)), rows)
    return left, list(map(Pooled._make, zip(sums, gram, finest, strict=True)))


def _fixed_places(each: Sequence[Columns]) -> tuple[NDArray, NDArray]:
    """Return the rows to pool, and the (column, row) mean of each one's place in its span."""
    is_latent = [own.cells.open_below[0] | own.cells.open_above[0] for own in each]
    is_latent += [own.cells.on[1:].any(axis=0) for own in each]
    rows, weights = np.flatnonzero(~np.any(is_latent, axis=0)), np.asarray(each[0].weights)
    if len(rows) < len(each) + _SPARE_ROWS:
        return rows[:0], np.zeros((len(each), 0))
    first, last = np.stack(
        [own.rough[own.knots.ends[:, own.cells.span[0, rows]]] for own in each], 1
    )
    width = np.array([own.cells.width[0, rows] for own in each])
    middle = np.array([own.cells.place[0, rows] for own in each]) + width / 2
    scores, rise = first + middle * (last - first), width * (last - first)

    total = weights[rows].sum()
    precision = np.linalg.inv(scores * weights[rows] @ scores.T / total + 1e-9 * np.eye(len(each)))
    lost = np.max(np.diag(precision)[:, None] * rise**2 / 12, axis=0)
    # The rough fit sees only these rows, and errs by up to the share of the others.
    error = lost * (lost + 1 - total / weights.sum())
    is_narrow = error * np.sqrt(weights.sum()) < _MOST_ERROR
    tilt = (precision @ scores * rise / 12).clip(-0.5, 0.5)
    return rows[is_narrow], (middle - width * tilt)[:, is_narrow]
