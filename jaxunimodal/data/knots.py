"""Choosing the knots between which a column's score is taken to be straight.

The arrays may be NumPy's, or traced.
"""

from typing import Any

from jaxunimodal.data.pooling import first_rows

# So many of the outermost values on each side lie between two close knots of their own. A cliff
# cannot pass the last, and in a tail the score is far from straight over the gap to the next.
_BRACKETED = 3
FEWEST_KNOTS = 4 * _BRACKETED + 8
# Those knots lie at this share of the nearest gap.
_BRACKET = 1 / 64
# In single precision the scores of two knots differ by enough digits if they are this far apart, as
# a share of their distance from the peak plus its width.
_APART = 3e-4


def choose(places: Any, weights: Any, is_edge: Any, bounds: Any, count: int) -> Any:
    """Return so many knots in rising order, of which some may be equal.

    The places rise, and those of weight 0 come last. A knot goes on the edge of a cell, but
    between values.
    """
    xp, last = places.__array_namespace__(), (weights > 0).sum() - 1
    picks = first_rows(places, weights, count - 4 * _BRACKETED).clip(1).clip(max=last)
    between = (places[(picks - 1).clip(0)] + places[picks]) / 2
    offsets = xp.arange(_BRACKETED, dtype=last.dtype)
    outer = xp.concatenate([offsets, last - offsets]).clip(0, last)
    before = xp.where(outer > 0, places[(outer - 1).clip(0)], bounds[0])
    after = xp.where(outer < last, places[(outer + 1).clip(max=last)], bounds[1])
    at = places[outer]
    half = _BRACKET * xp.minimum(at - before, after - at).clip(max=1 + xp.abs(at))
    half = xp.where(is_edge[outer], 0, half)
    knots = [xp.where(is_edge[picks], places[picks], between), at - half, at + half]
    return xp.sort(xp.concatenate(knots))


def moved_apart(knots: Any, peak: Any, width: Any) -> Any:
    """Move up each knot that is too near the one before, given the data's peak and its width."""
    xp = knots.__array_namespace__()
    steps = _APART * xp.arange(len(knots), dtype=knots.dtype)
    own = xp.arcsinh((knots - peak) / width) - steps
    least = xp.maximum.accumulate(own)
    return xp.where(least > own, peak + width * xp.sinh(least + steps), knots)


def is_narrow(lower: Any, upper: Any, peak: Any, width: Any) -> Any:
    """Say which cells are too short to have a knot at each end."""
    return upper - lower < 2 * _APART * (abs((lower + upper) / 2 - peak) + width)


def holding(knots: Any, values: Any) -> Any:
    """Return the number of the knot that starts each value's span."""
    xp = knots.__array_namespace__()
    return (xp.searchsorted(knots, values, side="right") - 1).clip(0, max(len(knots) - 2, 0))


def share_of(length: Any, span: Any) -> Any:
    xp = span.__array_namespace__()
    return xp.where(span > 0, length / xp.where(span > 0, span, 1), 0)


def rough_scores(below: Any, total: Any) -> Any:
    """Return about the normal scores of so much weight, by Tukey's lambda distribution."""
    share = (below + 0.25) / (total + 0.5)
    return 4.91 * (share.clip(0) ** 0.14 - (1 - share).clip(0) ** 0.14)


def count_for(rows: float) -> int:
    """Return how many knots steer HMC. With the two bounds they fill whole vector registers."""
    return 78 if rows <= 2000 else 126
