"""The summary table, and the text that describes a fit."""

import html
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxunimodal.results import answers, notes
from jaxunimodal.results.fit import Fit
from jaxunimodal.results.questions import Question
from jaxunimodal.samplers.diagnostics import diagnose, tail_ess

STATISTICS = ["median", "low", "high", "rhat", "ess"]


def _series(fit: Fit) -> Iterator[tuple[str, NDArray]]:
    """Yield what is shown. Components and sources have an order, which means nothing."""
    draws, names = fit.draws, fit.table.names
    shown = {name: draws[name] for name, axes in fit.dims.items() if axes in ((), ("column",))}
    if fit.table.mode is not None:
        lower, upper = np.moveaxis(fit.watched, 2, 0)
        shown = {"mode": draws["mode"], "lower quartile": lower, "upper quartile": upper} | shown
    if "axes" in draws:
        shown["scale"] = np.linalg.norm(draws["axes"], axis=-1).reshape(draws["mode"].shape)
    for parameter, values in shown.items():
        if values.ndim == 2:
            yield parameter, values
        else:
            yield from ((f"{parameter}[{name}]", values[..., i]) for i, name in enumerate(names))
    for i, j in combinations(range(len(names)), 2):
        yield f"correlation[{names[i]}, {names[j]}]", draws["correlation"][..., i, j]


def quantiles(values: NDArray, levels: Sequence[float]) -> NDArray:
    """Do what `numpy.quantile` does, in a fifth of its time on the draws of a small fit."""
    ordered = np.sort(values, axis=None)
    found = np.interp(np.multiply(levels, len(ordered) - 1), np.arange(len(ordered)), ordered)
    return found + np.nan if np.isnan(ordered[-1]) else found


def statistics(
    fit: Fit, ends: tuple[float, float], only: str | tuple[str, ...] = "", *, tail: bool
) -> dict[str, list[float]]:
    """Return the STATISTICS of each parameter that starts with `only`, and perhaps its tail ESS."""
    found = {}
    # The modes come first, and the fit has diagnosed those.
    judged = np.moveaxis(np.atleast_3d(fit.judged), 2, 0)
    known = zip(judged, *(x.ravel() for x in fit.diagnosis), strict=False)
    if fit.table.mode is not None:
        # A fixed mode's row has the worse of each figure of the quartiles, which follow it.
        (rhat, ess), series = fit.diagnosis, np.moveaxis(fit.watched, 2, 0)[[0, 0, 1]]
        known = zip(series, (rhat.max(), *rhat), (ess.min(), *ess), strict=True)
    for label, values in _series(fit):
        diagnosed = next(known, None)
        if label.startswith(only):
            series, *diagnosis = diagnosed or (values, *diagnose(values, fit.superchains))
            found[label] = [*quantiles(values, (0.5, *ends)), *diagnosis]
            found[label] += [tail_ess(series, fit.superchains)] if tail else []
    return found


def of_answers(
    fit: Fit, asked: Sequence[Question], ends: tuple[float, float], *, tail: bool
) -> dict[str, list[float]]:
    """Return the same for the answers to these questions."""
    found = {}
    for question, values in zip(asked, answers.to(asked, fit), strict=True):
        series = answers.judged(values, np.atleast_3d(fit.judged)[..., question.column])
        row = [*quantiles(values, (0.5, *ends)), *diagnose(series, fit.superchains)]
        row += [tail_ess(series, fit.superchains)] if tail else []
        found[question.label(fit.table.names)] = row
    return found


def as_frame(rows: dict[str, list[float]], *, tail: bool) -> pd.DataFrame:
    columns = STATISTICS + ["ess_tail"] * tail
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("parameter")


def summarize(fit: Fit, ends: tuple[float, float], *, tail: bool) -> pd.DataFrame:
    return as_frame(statistics(fit, ends, tail=tail), tail=tail)


def rounded(value: float, width: float) -> str:
    """Show a value to about three digits of its interval's width."""
    if not (math.isfinite(value) and math.isfinite(width) and width > 0):
        return f"{value:.6g}"
    decimals = 2 - math.floor(math.log10(width))
    if -4 <= decimals <= 7:
        return f"{value:.{max(decimals, 0)}f}"
    digits = decimals + math.floor(math.log10(max(abs(value), width)))
    return f"{value:.{min(max(digits, 2), 16)}e}"


def formatted(summary: pd.DataFrame) -> pd.DataFrame:
    rows = [
        [
            *(rounded(v, high - low) for v in (median, low, high)),
            f"{r:.3f}",
            *map("{:.0f}".format, e),
        ]
        for median, low, high, r, *e in summary.to_numpy()
    ]
    columns = ["median", "5%", "95%", "R-hat", "ESS", "tail ESS"][: summary.shape[1]]
    return pd.DataFrame(
        rows, index=summary.index.set_names([None] * summary.index.nlevels), columns=columns
    )


def _heading(fit: Fit) -> str:
    chains, draws = fit.draws["mode"].shape[:2]
    return (
        f"{', '.join(fit.table.names)}: {len(fit.table.values):,} rows, "
        f"{fit.model} model, {chains:,} chains of {draws:,} draws"
    )


def verdicts(summary: pd.DataFrame, converged: bool) -> list[str]:
    warnings = [f"Warning: {warning}" for warning in summary.attrs["warnings"]]
    return ["The chains have converged."] * converged + warnings


def describe(fit: Fit, summary: pd.DataFrame, converged: bool) -> str:
    table = formatted(summary).to_string(col_space=8)
    lines = [_heading(fit), *notes.of_fit(fit), "", table, "", *verdicts(summary, converged)]
    return printable("\n".join(lines))


def printable(text: str) -> str:
    """Keep a name from a file from steering the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "\ufffd", text)


def describe_html(fit: Fit, summary: pd.DataFrame, converged: bool) -> str:
    def paragraph(lines: Iterable[str]) -> str:
        return f"<p>{'<br>'.join(map(html.escape, lines))}</p>"

    # The classes keep a notebook from typesetting a name with dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(_heading(fit))}</b>'
        f"{paragraph(notes.of_fit(fit))}{formatted(summary).to_html(escape=True)}"
        f"{paragraph(verdicts(summary, converged))}</div>"
    )
