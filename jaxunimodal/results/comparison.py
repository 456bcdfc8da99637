"""`compare`: how two fits differ."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxunimodal import checks
from jaxunimodal.data.frames import listing
from jaxunimodal.errors import ConvergenceWarning, InputError
from jaxunimodal.results import answers, text, verdict
from jaxunimodal.results.fit import Fit
from jaxunimodal.results.posterior import Posterior
from jaxunimodal.results.questions import Question, Questions

COLUMNS = ["median", "low", "high", "positive"]
_HALVINGS = 64


def compare(
    a: Posterior, b: Posterior, quantiles: Any = (0.5,), level: float = 0.9, above: Any = ()
) -> pd.DataFrame:
    """Return the posterior of b less a, for the mode, these quantiles and these chances.

    The fits must be of separate rows, as they are taken to be independent. For paired values,
    fit the differences.

    Args:
        a, b: Posteriors of one column each, or of the same columns in any order. Their models and
            draws may differ.
        quantiles, above: As for `Posterior.summary`, whose names the rows have.
        level: The probability of the central interval.

    Returns:
        The columns median, low and high, and positive, which is the chance that b's is greater.

    Warns:
        ConvergenceWarning: A fit, or one of these rows in it, has not converged.
    """
    ends, questions = checks.interval_ends(level), Questions.of(quantiles, above)
    for name, given in (("a", a), ("b", b)):
        if not isinstance(given, Posterior):
            raise InputError(
                f"{name} must be a Posterior from `fit`, but has type {type(given).__name__}."
            )
    is_single = len(a.columns) == len(b.columns) == 1
    if not is_single and set(a.columns) != set(b.columns):
        raise InputError(
            f"The fits have different columns: a has {listing(a.columns)} and b has "
            f"{listing(b.columns)}. Take the same ones from each with subset, or fit data whose "
            "columns have the same names."
        )
    fits = {"a": a, "b": b if is_single or a.columns == b.columns else b.subset(a.columns)}
    asked = questions.about(a.columns)
    table = differences(fits["a"]._fit, fits["b"]._fit, asked, ends)
    table.attrs["warnings"] = []
    for name, post in fits.items():
        rows = text.of_answers(post._fit, asked, ends, tail=False)
        found = verdict.convergence_warning(post._fit) or verdict.answers_warning(post._fit, rows)
        if found:
            table.attrs["warnings"].append(f"In {name}: {found}")
            warnings.warn(f"In {name}: {found}", ConvergenceWarning, stacklevel=2)
    return table


def differences(
    a: Fit, b: Fit, asked: Sequence[Question], ends: tuple[float, float]
) -> pd.DataFrame:
    """Compare fits whose columns are in the same order."""
    names = a.table.names
    labels = [f"mode[{name}]" for name in names] if len(names) > 1 else ["mode"]
    labels += [question.label(names) for question in asked]
    first, second = (
        [*np.moveaxis(np.atleast_3d(fit.draws["mode"]), 2, 0), *answers.to(asked, fit)]
        for fit in (a, b)
    )
    rows = [over_pairs(x, y, (0.5, *ends)) for x, y in zip(first, second, strict=True)]
    return pd.DataFrame(rows, pd.Index(labels, name="parameter"), COLUMNS)


def over_pairs(a: NDArray, b: NDArray, levels: Sequence[float]) -> list[float]:
    """Return quantiles of b - a over every pair of draws, and the share that is positive.

    Pairs are counted and never formed, so the answer needs no seed and little memory.
    """
    a, b = np.sort(a, axis=None), np.sort(b, axis=None)

    def share_over(gap: float) -> float:
        return float(a.searchsorted(b - gap).mean() / len(a))

    def quantile(level: float) -> float:
        low, high = b[0] - a[-1], b[-1] - a[0]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if share_over(middle) > 1 - level else (low, middle)
        # The nearest pair's own difference is exact where many tie, as at a point mass.
        places = a.searchsorted(b - high) + np.array([[-1], [0]])
        near = (b - a.take(places, mode="clip")).ravel()
        return float(near[np.abs(near - high).argmin()])

    return [*map(quantile, levels), share_over(0.0)]
