"""Refusing tables whose columns cannot have a joint density."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data.frames import listing
from jaxunimodal.errors import InputError

# Fewer distinct values than this can fall in the same order by chance.
_FEWEST_FOR_ORDER = 20
_SINGULAR = 1e-7


def check_independent(values: NDArray[np.float64], names: Sequence[str]) -> None:
    """Raise if a column repeats another, follows from another, or is a sum of others."""
    if len(names) == 1:
        return
    for i, j in combinations(range(len(names)), 2):
        pair, both = values[:, [i, j]], listing([names[i], names[j]])
        if np.array_equal(pair[:, 0], pair[:, 1], equal_nan=True):
            raise InputError(f"Columns {both} are duplicates. Drop one of them.")
    _check_linear(values, names)
    for i, j in combinations(range(len(names)), 2):
        pair, both = values[:, [i, j]], listing([names[i], names[j]])
        _check_linear(pair, [names[i], names[j]])
        if _in_lockstep(pair[~np.isnan(pair).any(axis=1)]):
            raise InputError(
                f"Columns {both} are collinear in rank: each is a monotone function of the other, "
                "so they have no joint density. Drop one of them."
            )


def _in_lockstep(pair: NDArray[np.float64]) -> bool:
    steps = np.sign(np.diff(pair[np.argsort(pair[:, 0])], axis=0))
    enough = np.count_nonzero(steps[:, 0]) >= _FEWEST_FOR_ORDER
    return bool(enough) and any(np.array_equal(steps[:, 0], s * steps[:, 1]) for s in (1, -1))


def _check_linear(values: NDArray[np.float64], names: Sequence[str]) -> None:
    complete = values[~np.isnan(values).any(axis=1)]
    if len(complete) <= len(names) + 1 or not np.ptp(complete, axis=0).all():
        return
    centered = complete - np.median(complete, axis=0)
    scale = [np.median(np.abs(column[column != 0])) for column in centered.T]
    design = np.column_stack([centered / scale, np.ones(len(complete))])
    # Scaling the rows keeps an exact relation, and stops an outlier from faking one.
    design /= np.linalg.norm(design, axis=1, keepdims=True)
    _, singular, directions = np.linalg.svd(design, full_matrices=False)
    if singular[-1] < _SINGULAR * singular[0]:
        involved = [name for name, v in zip(names, directions[-1], strict=False) if abs(v) > 1e-4]
        raise InputError(
            f"Columns {listing(involved)} are collinear: one is a linear function of the rest, so "
            "they have no joint density. Drop one of them."
        )
