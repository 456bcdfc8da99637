"""Each draw's answer to a question."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.results.fit import Fit
from jaxunimodal.results.questions import Question
from jaxunimodal.runner import memory


def quantiles(margin: Fit, q: NDArray) -> NDArray:
    """Return (chain, draw, *q.shape) quantiles of one column."""
    shape = _checked_shape(margin, q)
    return margin.every_draw().each_quantile(q.ravel()).reshape(shape)


def tail(margin: Fit, x: NDArray, *, above: bool) -> NDArray:
    """Return the (chain, draw, *x.shape) chance of a value above x, or else at or below it."""
    shape = _checked_shape(margin, x)
    return margin.every_draw().each_tails(x.ravel())[:, int(above)].reshape(shape)


def _checked_shape(margin: Fit, x: NDArray) -> tuple[int, ...]:
    modes = margin.draws["mode"]
    what = f"{x.size:,} values for each of {modes.size:,} draws"
    memory.check_fits(64 * modes.size * x.size, what, "Ask for fewer at a time.")
    return *modes.shape[:2], *x.shape


def to(asked: Sequence[Question], fit: Fit) -> list[NDArray]:
    """Return the (chain, draw) answers to these questions. The fit remembers them."""
    new = sorted(set(asked) - set(fit.answered))
    for (column, kind), group in groupby(new, lambda question: question[:2]):
        own, margin = list(group), fit.subset([column])
        x = np.array([question.value for question in own])
        found = quantiles(margin, x) if kind == "quantile" else tail(margin, x, above=True)
        fit.answered.update(zip(own, np.moveaxis(found, -1, 0), strict=True))
    return [fit.answered[question] for question in asked]


def judged(values: NDArray, modes: NDArray) -> NDArray:
    """Return the draws by which an answer's convergence is judged.

    A quantile inside a point mass, or a chance beyond a bound, is the same in most draws, which
    would read as stuck chains. There the mode breaks the ties.
    """
    if np.unique(values, return_counts=True)[1].max() <= values.size / 2:
        return values
    # Complex numbers sort by their real parts first.
    return np.unique(values + 1j * modes, return_inverse=True)[1].reshape(values.shape) * 1.0
