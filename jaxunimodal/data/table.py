"""The checked data of a fit."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data import annotations
from jaxunimodal.data.dependence import check_independent
from jaxunimodal.data.frames import listing, to_finite, to_frame
from jaxunimodal.data.tally import Tally, tally
from jaxunimodal.data.units import Units
from jaxunimodal.errors import InputError
from jaxunimodal.models.observations import FEWEST_ROWS, MOST_COLUMNS, Observations


@dataclasses.dataclass(frozen=True)
class Table:
    """Double-precision values of shape (n, d), with NaN for an empty cell.

    `has_axis` says whether the data came with an axis of columns, and `dropped` counts the rows
    that were left out for their missing values. `censored` has the shape of `values`, and
    `bounds` is (d, 2), and infinite where there is no bound. `prepare.measure` adds `units`, and
    `bins` counts the intervals that the values were pooled into.
    """

    values: NDArray[np.float64]
    names: tuple[str, ...]
    has_axis: bool
    dropped: int
    weights: NDArray[np.float64]
    censored: NDArray[np.int8]
    bounds: NDArray[np.float64]
    units: tuple[Units, ...] = ()
    bins: int | None = None

    def annotated(self, **fields: Any) -> "Table":
        """Return a copy with other units or bins, which keeps the tallies."""
        table = dataclasses.replace(self, **fields)
        table._tallies.update(self._tallies)
        return table

    @cached_property
    def center_and_scale(self) -> NDArray[np.float64]:
        """Two numbers for one column, and two arrays for several."""
        return np.array([(own.center, own.scale) for own in self.units]).T.squeeze()

    def inner_ends(self, column: int) -> NDArray[np.float64]:
        """Return the middles of the cells that a value on each bound would have."""
        values, ends = self.values[:, column], self.bounds[column]
        if np.isinf(ends).all():
            return ends
        inside = values[(values > ends[0]) & (values < ends[1])]
        nearest = [inside.min(initial=ends[1]), inside.max(initial=ends[0])]
        gaps = self.units[column].step or np.abs(nearest - ends)
        return ends + np.where(np.isinf(ends), 0, np.array([1, -1]) * gaps / 4)

    def tally(self, column: int, *, with_censored: bool = True) -> Tally:
        key = column, with_censored or not self.censored[:, column].any()
        if key not in self._tallies:
            values = self.values[:, column]
            used = ~np.isnan(values) & (with_censored | (self.censored[:, column] == 0))
            self._tallies[key] = tally(values[used], self.weights[used])
        return self._tallies[key]

    @cached_property
    def _tallies(self) -> dict[tuple[int, bool], Tally]:
        return {}

    def rows(self, chosen: Any) -> "Table":
        arrays = {name: getattr(self, name)[chosen] for name in ("values", "weights", "censored")}
        return dataclasses.replace(self, **arrays)

    def repeated(self) -> "Table":
        """Return the table with each row repeated by its weight, which must be whole."""
        table = self.rows(np.repeat(np.arange(len(self.values)), self.weights.astype(int)))
        return dataclasses.replace(table, weights=np.ones(len(table.values)))

    def columns(self, chosen: Sequence[int]) -> "Table":
        if list(chosen) == [0] and len(self.names) == 1 and not self.has_axis:
            return self
        values = self.values[:, chosen]
        kept = ~np.isnan(values).all(axis=1)
        names, dropped = tuple(self.names[i] for i in chosen), self.dropped + int((~kept).sum())
        censored, bounds = self.censored[:, chosen], self.bounds[list(chosen)]
        table = Table(values, names, len(chosen) > 1, dropped, self.weights, censored, bounds)
        units = tuple(self.units[i] for i in chosen)
        return table.annotated(units=units, bins=self.bins).rows(kept)


def to_table(
    data: Any,
    weights: Any = None,
    censored: Any = None,
    bounds: Any = None,
    *,
    complete_rows: bool = False,
) -> Table:
    """Check the data that a model is to be fitted to.

    Rows with no value or no weight are dropped. With `complete_rows`, so are those with any
    empty cell.
    """
    if weights is None and censored is None and bounds is None and _is_plain_column(data):
        n, line = len(data), np.array([[-np.inf, np.inf]])
        values, codes = data.astype(np.float64)[:, None], np.zeros((n, 1), np.int8)
        table = Table(values, ("y",), False, 0, np.ones(n), codes, line)
        _check_varies(table, 0, "Column 'y'")
        return table
    frame, has_axis = to_frame(data)
    names = tuple(str(name) for name in frame.columns)
    _check_layout(names, len(frame))
    columns = [to_finite(frame.iloc[:, i], f"Column {name!r}") for i, name in enumerate(names)]
    values = np.stack(columns, axis=1)
    present = ~np.isnan(values)
    counts = annotations.to_weights(weights, frame, np.asarray(present.any(axis=1)))
    codes = annotations.to_censoring(censored, frame, names, present)
    ends = annotations.to_bounds(bounds, names)
    kept = present.all(axis=1) if complete_rows else present.any(axis=1)
    whole = Table(values, names, has_axis, int((~kept).sum()), counts, codes, ends)

    table = whole.rows(kept & (counts > 0))
    for i, name in enumerate(names):
        if not present[:, i].any():
            raise InputError(
                f"Column {name!r} is empty: all of its {len(values)} values are missing."
            )
        annotations.check_within(
            np.where(counts > 0, values[:, i], np.nan), codes[:, i], ends[i], name, frame
        )
    lost_cells = present[~kept].any()
    for i, name in enumerate(names):
        where = "In the complete rows, which this model needs, column" if lost_cells else "Column"
        _check_varies(table, i, f"{where} {name!r}")
    check_independent(table.values, names)
    return table


def from_arrays(data: Any, center: NDArray, scale: NDArray, *, complete_rows: bool) -> Table:
    """Return the table of what `sample` took: an array, or `Observations` of one column."""
    if isinstance(data, Observations):
        table, step = _from_intervals(data)
    else:
        table, step = to_table(data, complete_rows=complete_rows), None
    measured = zip(center.ravel().tolist(), scale.ravel().tolist(), strict=True)
    return table.annotated(units=tuple(Units(*own, step) for own in measured))


def _from_intervals(data: Observations) -> tuple[Table, float | None]:
    """Return each interval as a value, rounded to the median width or censored."""
    lower, upper, count = (np.asarray(x, float) for x in (data.lower, data.upper, data.count))
    censored = np.isinf(upper) * 1 - np.isinf(lower)
    used = (count > 0) & ~np.isnan(upper - lower) & ~(np.isinf(lower) & np.isinf(upper))
    lower, upper, count, censored = (x[used] for x in (lower, upper, count, censored))
    widths = (upper - lower)[censored == 0]
    step = float(np.median(widths)) if len(widths) else 0.0
    ends = [lower + step / 2, upper - step / 2]
    values = np.select([censored > 0, censored < 0], ends, (lower + upper) / 2)
    bounds = None if data.bounds is None else tuple(np.asarray(data.bounds.ends, float))
    return to_table(values, count, censored, bounds), step or None


def _is_plain_column(data: Any) -> bool:
    """Say whether this is finite numbers alone. A study has thousands, and pandas is slow."""
    is_numbers = type(data) is np.ndarray and data.ndim == 1 and data.dtype.kind in "iuf"
    return is_numbers and len(data) > 0 and bool(np.isfinite(data).all())


def _check_layout(names: tuple[str, ...], rows: int) -> None:
    if not rows or not names:
        raise InputError(f"The data is empty. A fit needs at least {FEWEST_ROWS} values.")
    if len(names) > rows:
        raise InputError(
            f"The data has more columns ({len(names):,}: {listing(names, 4)}) than rows ({rows}), "
            "so it is probably transposed. Put one observation in each row."
        )
    if len(names) > MOST_COLUMNS:
        raise InputError(
            f"The data has {len(names):,} columns, and the limit is {MOST_COLUMNS}. Choose fewer."
        )
    repeated = [name for name in dict.fromkeys(names) if names.count(name) > 1]
    if repeated:
        raise InputError(f"Duplicate columns are named {listing(repeated)}. Drop or rename them.")


def _check_varies(table: Table, column: int, what: str) -> None:
    values, counts = table.tally(column)
    if counts.sum() < FEWEST_ROWS:
        weighted = "" if np.all(table.weights == 1) else ", counting their weights"
        raise InputError(
            f"{what} has too few rows: {counts.sum():g} with a value{weighted}, and a fit needs at "
            f"least {FEWEST_ROWS}."
        )
    if len(values) == 1:
        raise InputError(
            f"{what} is constant: every value is {values[0]:g}. A density needs values that vary."
        )
    codes = table.censored[~np.isnan(table.values[:, column]), column]
    if codes[0] and np.all(codes == codes[0]):
        raise InputError(
            f"{what} is censored on the same side in every row, so its mode could be anywhere. "
            "An observed value has the code 0."
        )
