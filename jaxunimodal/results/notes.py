"""The sentences that say what was found in the data, and what was done with it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxunimodal.data import weights
from jaxunimodal.data.table import Table
from jaxunimodal.results.fit import Fit


def shares(fit: Fit, kind: str, ends: tuple[float, float] = (0.05, 0.95)) -> pd.DataFrame:
    """Return each "atom" or "step"'s share, by its value, and with several columns by those."""
    keys, rows = [], []
    for i, (name, units) in enumerate(zip(fit.table.names, fit.table.units, strict=True)):
        values = units.atoms if kind == "atom" else units.steps.tolist() * bool(units.coarser)
        for k, value in enumerate(values):
            draws = fit.draws[f"{kind}_shares"][:, :, k]
            keys.append((name, value))
            rows.append(np.quantile(draws[..., i] if draws.ndim > 2 else draws, (0.5, *ends)))
    label = "value" if kind == "atom" else "step"
    index = pd.MultiIndex.from_frame(pd.DataFrame(keys, columns=["column", label]))
    index = index if len(fit.table.names) > 1 else index.droplevel("column").astype(float)  # type: ignore[assignment]
    return pd.DataFrame(np.reshape(rows, (-1, 3)), index, ["median", "low", "high"])


def _percent(median: float, low: float, high: float) -> str:
    digits = int(high - low < 0.02)
    return f"{median:.{digits}%} ({low:.{digits}%} to {high:.{digits}%})"


def of_table(table: Table) -> Iterator[str]:
    if table.dropped:
        rows = "1 row" if table.dropped == 1 else f"{table.dropped:,} rows"
        yield f"Dropped {rows} with missing values."
    if table.frequencies is not None:
        yield f"With its sampling weights, the data counts as {table.weights.sum():,.0f} rows."
    elif np.any(table.weights != 1):
        yield f"The weights sum to {table.weights.sum():,.10g}."
    if weights.look_like_sampling(table):
        yield weights.advice(table)
    for i, name in enumerate(table.names):
        yield from (f"{name} {note}" for note in _of_column(table, i))
    if table.bins and table.is_noisy:
        yield f"The rows were pooled into {table.bins:,} weighted points."
    elif table.bins:
        whose = "The" if len(table.names) == 1 else "Each column's"
        yield f"{whose} values were pooled into {table.bins:,} intervals, or bins."
    if len(table.names) > 1 and np.any(table.weights % 1) and not _is_exact(table):
        yield "In a table with inexact cells, fractional weights give approximate intervals."


def _is_exact(table: Table) -> bool:
    is_rounded = any(units.steps.any() or units.atoms for units in table.units)
    has_limits = table.censored.any() or table.widths is not None
    return not (is_rounded or has_limits or np.isnan(table.values).any())


def _of_column(table: Table, column: int) -> Iterator[str]:
    units, (low, high) = table.units[column], table.bounds[column]
    gaps, censored = np.isnan(table.values[:, column]), table.censored[:, column] != 0
    if units.seconds:
        yield "holds durations, which are read as seconds."
    if table.errors is not None:
        least, most = (f"{x:.3g}" for x in (table.errors.min(), table.errors.max()))
        sizes = least if least == most else f"{least} to {most}"
        yield f"has standard errors of {sizes}. The density is that of the true values."
    if table.mode is not None:
        yield f"has its mode fixed at {table.mode:.12g}, so its density's quartiles must converge."
    if censored.any():
        yield f"is censored in {censored.sum():,} of the rows."
    if intervals := np.sum(~(gaps | censored | table.is_reading(column))):
        yield f"is an interval in {intervals:,} of the rows."
    if units.class_gap:
        yield f"has classes {units.class_gap:g} apart, which are taken to meet half-way."
    if table.windows is not None:
        limits = np.unique(table.windows, axis=0)
        where = (
            "each row's own limits" if len(limits) > 1 else "{:.12g} and {:.12g}".format(*limits[0])
        )
        yield f"is truncated at {where}. The density is that of all values, seen or not."
    if np.isfinite(low) or np.isfinite(high):
        yield f"is bounded by {low:.12g} and {high:.12g}."
    if gaps.any():
        yield f"is empty in {gaps.sum():,} of the rows, whose other values are used."
    if units.step is not None and not units.coarser:
        yield f"is taken as rounded to steps of {units.step:.6g}."
    if units.peak_width:
        yield (f"has a sharp peak: a stretch of {units.peak_width:.2g} holds a fifth of it.")
    if units.loose_ties:
        yield (
            f"has {units.loose_ties:,} tied values on no even grid. Each is taken as rounded to "
            "the gap to its nearest neighbour."
        )
    if units.worth < 1:
        yield (
            "has lumps of ties that more rows would not even out, so the fit is as sure as from "
            f"{units.worth * table.weights.sum():,.0f} rows. If you know how each value was "
            "rounded, give its interval with upper."
        )


def _far_values(table: Table) -> Iterator[str]:
    for name, units in zip(table.names, table.units, strict=True):
        if units.far_rows:
            yield (
                f"{name} has wild values, far from all the others: {'; '.join(units.far_rows)}. "
                "Check for typos and codes for missing. They keep their share of the "
                "predictions, and do not move the mode."
            )


def _of_shares(fit: Fit, column: int) -> Iterator[str]:
    name, units = fit.table.names[column], fit.table.units[column]

    def rows(kind: str) -> Iterator[tuple[float, str]]:
        table = shares(fit, kind)
        own = table.loc[name] if len(fit.table.names) > 1 else table
        return zip(own.index, (_percent(*row) for row in own.to_numpy()), strict=True)

    if units.coarser:
        parts = (
            f"{share} {f'to steps of {step:.6g}' if step else 'not at all'}"
            for step, share in list(rows("step"))[::-1]
        )
        yield f"{name} is heaped. Its values were rounded: {', '.join(parts)}."
    if units.atoms:
        masses = " and ".join(f"{share} at {value:.12g}" for value, share in rows("atom"))
        yield f"{name} has a point mass of {masses}. Its mode is that of the other values."


def _nears_open_edge(table: Table, column: int, modes: NDArray) -> NDArray[np.bool_]:
    """Say which end of the values the mode's 90% interval reaches, if just one, with no bound."""
    values, counts = table.ordinary.tally(column)
    low, high = np.quantile(modes, [0.05, 0.95])
    beyond = np.array([counts[values < low].sum(), counts[values > high].sum()])
    reached = beyond <= 2 + counts.sum() / 100
    return reached & (reached.sum() == 1) & np.isinf(table.bounds[column])


def of_recording(fit: Fit) -> Iterator[str]:
    """Say what the fit took the values for, where the user may not expect it."""
    yield from _far_values(fit.table)
    for i in range(len(fit.table.names)):
        yield from _of_shares(fit, i)


def of_fit(fit: Fit) -> Iterator[str]:
    table = fit.table
    yield from of_table(table)
    yield from of_recording(fit)
    for i, name in enumerate(table.names if table.mode is None else ()):
        modes = np.atleast_3d(fit.draws["mode"])[..., i]
        if (share := np.isin(modes, table.bounds[i]).mean()) >= 0.005:
            yield f"{name} has its mode on a bound with probability {share:.2f}."
        if table.windows is not None and (share := _unseen(table.windows, modes)) > 0.05:
            yield (
                f"{name} has its mode where no value could be seen with probability {share:.2f}. "
                "Only the prior shapes the density there."
            )
        elif not table.is_noisy and _nears_open_edge(table, i, modes).any():
            yield (
                f"{name} peaks near an end of its values. If they cannot pass some limit, give it "
                "as a bound, or the interval will miss a mode that lies on it."
            )
    if fit.superchains is not None:
        yield f"R-hat is nested, over {fit.superchains.max() + 1} groups that each share a start."
    if count := np.sum(fit.stats.get("diverging", 0)):
        yield f"{count:,} of the {fit.stats['diverging'].size:,} draws followed a divergence."


def _unseen(windows: NDArray, modes: NDArray) -> float:
    return float(np.mean((modes < windows[:, 0].min()) | (modes > windows[:, 1].max())))
