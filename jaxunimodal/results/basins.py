"""A draw's basin in the paper's model: where its modes lie, and its correlations' signs."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data.frames import listing
from jaxunimodal.results.fit import Fit

# A mode is at an edge if at most this share of its column lies beyond it.
_EDGE = 0.05
_PLACES = ("at the low edge", "inside", "at the high edge")
_MOST_NAMED, _LEAST_SHARE = 4, 0.05


def _marks(fit: Fit) -> Iterator[tuple[list[str], NDArray]]:
    """Yield the phrases for each thing that tells basins apart, and which fits each draw."""
    names, modes = fit.table.names, np.atleast_3d(fit.draws["mode"])
    for i, name in enumerate(names):
        edges = fit.table.ordinary.tally(i).quantile(np.array([_EDGE, 1 - _EDGE]))
        place = (modes[..., i] >= edges[0]).astype(int) + (modes[..., i] > edges[1])
        yield [f"the mode of {name!r} {words}" for words in _PLACES], place
    for i, j in combinations(range(len(names)), 2):
        pair = "correlation" if len(names) == 2 else f"correlation[{names[i]}, {names[j]}]"
        is_positive = fit.draws["correlation"][..., i, j] > 0
        yield [f"a {sign} {pair}" for sign in ("negative", "positive")], is_positive.astype(int)


def visits(fit: Fit) -> tuple[list[str], NDArray]:
    """Return the names of the basins, the heaviest first, and the number of each draw's basin."""
    phrases, marks = zip(*_marks(fit), strict=True)
    rows = np.stack(marks, axis=-1).reshape(-1, len(marks))
    kinds, numbers, counts = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    names = [
        ", ".join(own[k] for own, k in zip(phrases, kind, strict=True)) for kind in kinds[order]
    ]
    return names, np.argsort(order)[numbers].reshape(marks[0].shape)


def describe(fit: Fit) -> str:
    """Name the basins in which the chains spend most of their draws."""
    names, numbers = visits(fit)
    homes = np.array([np.bincount(chain).argmax() for chain in numbers])
    # Chains that share a home may still differ in how often they leave it.
    visited = [i for i in range(len(names)) if (numbers == i).mean(axis=1).max() >= _LEAST_SHARE]
    shown = [*np.unique(homes), *(i for i in visited if i not in homes)]
    parts = []
    for basin in shown[:_MOST_NAMED]:
        shares, chains = (numbers == basin).mean(axis=1), np.flatnonzero(homes == basin).tolist()
        span = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (shares.min(), shares.max())))
        home = f", and the most in chain{'s' * (len(chains) > 1)} {listing(chains, 4)}"
        parts.append(
            f"{names[basin]} ({span} of each chain{home * (0 < len(chains) < len(homes))})"
        )
    parts += [f"{len(shown) - _MOST_NAMED} other basins"] * (len(shown) > _MOST_NAMED)
    return f"The draws have {'; or '.join(parts)}."
