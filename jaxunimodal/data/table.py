"""The checked data of a fit."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxunimodal.data import annotations, intervals
from jaxunimodal.data.dependence import check_independent
from jaxunimodal.data.frames import is_duration, listing, to_frame
from jaxunimodal.data.tally import Tally, tally
from jaxunimodal.data.units import Units
from jaxunimodal.errors import InputError
from jaxunimodal.models.observations import FEWEST_ROWS, MOST_COLUMNS, Observations

# The fields that have an entry for each row.
_BY_ROW = ("values", "weights", "censored", "widths", "windows", "frequencies", "errors", "index")


class Rows(NamedTuple):
    """The arguments of `fit` that have an entry for each row, as they were given."""

    data: Any
    weights: Any = None
    censored: Any = None
    upper: Any = None
    truncated: Any = None
    sampling_weights: Any = None
    errors: Any = None


@dataclasses.dataclass(frozen=True)
class Table:
    """Double-precision values of shape (n, d), with NaN for an empty cell.

    Attributes:
        has_axis: Whether the data came with an axis of columns.
        dropped: The number of rows that were left out for their missing values.
        weights: What each row counts for in the likelihood.
        censored: -1, 0 or 1 for each value.
        bounds: Of shape (d, 2), and infinite where there is no bound.
        units: What `measure` found.
        bins: The number of intervals that the values were pooled into.
        widths: If some values are intervals, their widths. The value is then the middle, or with an
            infinite width the one limit, which `censored` gives a side.
        windows: For one truncated column, each row's two limits.
        frequencies: With sampling weights, how often each row was seen.
        index: The rows' labels, for messages. None numbers them from 0.
        durations: The columns that were read as seconds.
        errors: For one column of noisy values, their standard errors.
        kept: With those, whether each row that was given is among these, under its label.
        mode: That of one column, if it is known.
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
    widths: NDArray[np.float64] | None = None
    windows: NDArray[np.float64] | None = None
    frequencies: NDArray[np.float64] | None = None
    index: Any = None
    durations: tuple[int, ...] = ()
    errors: NDArray[np.float64] | None = None
    kept: Any = None
    mode: float | None = None

    @property
    def is_noisy(self) -> bool:
        return self.errors is not None and bool(self.errors.any())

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

    def is_reading(self, column: int) -> NDArray[np.bool_]:
        """Say which rows hold one value, and not a limit, an interval or nothing."""
        found = ~np.isnan(self.values[:, column]) & (self.censored[:, column] == 0)
        return found if self.widths is None else found & (self.widths[:, column] == 0)

    def is_at(self, column: int, atoms: Sequence[float]) -> NDArray[np.bool_]:
        """Say which rows belong to these point masses. Only an exact value can."""
        found = np.isin(self.values[:, column], atoms) & self.is_reading(column)
        return found if self.errors is None else found & (self.errors == 0)

    def tally(self, column: int, *, weighted: bool = True) -> Tally:
        """Count every value, by its weight or by how often it was seen."""
        return self._tally(column, weighted or self.frequencies is None, readings=False)

    def readings(self, column: int) -> Tally:
        """Count how often each value was seen, leaving out limits and intervals."""
        are_all = self.widths is None and not self.censored[:, column].any()
        return self._tally(column, self.frequencies is None, readings=not are_all)

    def _tally(self, column: int, weighted: bool, *, readings: bool) -> Tally:
        if (key := (column, weighted, readings)) not in self._tallies:
            values, counts = self.values[:, column], self.weights if weighted else self.frequencies
            assert counts is not None
            used = self.is_reading(column) if readings else ~np.isnan(values)
            self._tallies[key] = tally(values[used], counts[used])
        return self._tallies[key]

    @cached_property
    def _tallies(self) -> dict[tuple[int, bool, bool], Tally]:
        return {}

    def without(self, column: int, atoms: Sequence[float], wild: Sequence[float]) -> "Table":
        """Return the table with an empty cell for each reading at an atom, and each wild value."""
        if not (atoms or wild):
            return self
        values, own = self.values.copy(), self.values[:, column]
        values[np.isin(own, wild) | self.is_at(column, atoms), column] = np.nan
        return dataclasses.replace(self, values=values)

    @property
    def ordinary(self) -> "Table":
        """The values that shape the densities: those that are neither wild nor a point mass."""
        return self._ordinary if any(own.atoms or own.wild for own in self.units) else self

    @cached_property
    def _ordinary(self) -> "Table":
        table = self
        for i, own in enumerate(self.units):
            table = table.without(i, own.atoms, own.wild)
        return table.annotated(
            units=tuple(dataclasses.replace(u, atoms=(), wild=()) for u in self.units)
        )

    def rows(self, chosen: Any) -> "Table":
        fields = {name: getattr(self, name) for name in _BY_ROW}
        return dataclasses.replace(
            self, **{k: x[chosen] for k, x in fields.items() if x is not None}
        )

    def repeated(self) -> "Table":
        """Return the table with each row repeated by its weight, which must be whole."""
        table = self.rows(np.repeat(np.arange(len(self.values)), self.weights.astype(int)))
        return dataclasses.replace(table, weights=np.ones(len(table.values)), frequencies=None)

    def columns(self, chosen: Sequence[int]) -> "Table":
        if (chosen := list(chosen)) == [0] and len(self.names) == 1 and not self.has_axis:
            return self
        kept = ~np.isnan(self.values[:, chosen]).all(axis=1)
        return dataclasses.replace(
            self,
            values=self.values[:, chosen],
            names=tuple(self.names[i] for i in chosen),
            has_axis=len(chosen) > 1,
            dropped=self.dropped + int((~kept).sum()),
            censored=self.censored[:, chosen],
            bounds=self.bounds[chosen],
            units=tuple(self.units[i] for i in chosen),
            widths=None if self.widths is None else self.widths[:, chosen],
        ).rows(kept)


def to_table(rows: Rows, bounds: Any = None, *, complete_rows: bool = False) -> Table:
    """Check the data that a model is to be fitted to.

    Rows with no value or no weight are dropped. With `complete_rows`, so are those with any
    empty cell.
    """
    if bounds is None and all(x is None for x in rows[1:]) and _is_plain_column(rows.data):
        n, line = len(rows.data), np.array([[-np.inf, np.inf]])
        values, codes = rows.data.astype(np.float64)[:, None], np.zeros((n, 1), np.int8)
        table = Table(values, ("y",), False, 0, np.ones(n), codes, line)
        check_varies(table, 0, "Column 'y'")
        return table
    frame, has_axis = to_frame(rows.data)
    names = tuple(str(name) for name in frame.columns)
    _check_layout(names, len(frame))
    lower, upper = intervals.to_ends(frame, rows.upper, names)
    present = ~np.isnan(lower)
    used = np.asarray(present.any(axis=1))
    counts = annotations.to_weights(rows.weights, frame, used)
    factors = annotations.to_weights(rows.sampling_weights, frame, used, "sampling_weights")
    codes = annotations.to_censoring(rows.censored, frame, names, present)
    ends, windows = (
        annotations.to_bounds(bounds, names),
        intervals.to_windows(rows.truncated, frame),
    )
    kept = present.all(axis=1) if complete_rows else used
    counted = np.where(counts * factors > 0, 1, np.nan)[:, None]
    errors = annotations.to_errors(rows.errors, frame, used)
    if errors is not None:
        intervals.check_noisy(lower * counted, upper, errors, codes, ends, windows, frame)
        counted[errors > 0] = np.nan
    intervals.check_limits(lower * counted, upper * counted, codes, ends, windows, frame)
    values, codes, widths = intervals.as_values(lower, upper, codes, frame)

    table = Table(
        values,
        names,
        has_axis,
        int((~kept).sum()),
        counts if rows.sampling_weights is None else _effective(counts, factors),
        codes,
        ends,
        widths=widths,
        windows=windows,
        frequencies=None if rows.sampling_weights is None else counts,
        index=frame.index,
        durations=tuple(i for i in range(len(names)) if is_duration(frame.iloc[:, i])),
        errors=errors,
        kept=None if errors is None else pd.Series(kept & (counts * factors > 0), frame.index),
    ).rows(kept & (counts * factors > 0))
    for i, name in enumerate(names):
        if not present[:, i].any():
            raise InputError(
                f"Column {name!r} is empty: all of its {len(values)} values are missing."
            )
    lost_cells = present[~kept].any()
    for i, name in enumerate(names):
        where = "In the complete rows, which this model needs, column" if lost_cells else "Column"
        check_varies(table, i, f"{where} {name!r}")
    check_independent(table.values, names)
    return table


def _effective(counts: NDArray, factors: NDArray) -> NDArray:
    """Scale sampling weights so that they sum to Kish's effective sample size."""
    if not (counts * factors).any():
        return counts * factors
    factors = factors / factors.max()
    return counts * factors * (counts @ factors / (counts @ factors**2))


def from_arrays(
    data: Any, errors: Any, center: NDArray, scale: NDArray, *, complete_rows: bool
) -> Table:
    """Return the table of what `sample` took: an array, or `Observations` of one column."""
    rows, bounds = Rows(data, errors=errors), None
    if isinstance(data, Observations):
        lower, upper, count = (np.asarray(x, float) for x in (data.lower, data.upper, data.count))
        used = (count > 0) & ~np.isnan(upper - lower) & ~(np.isinf(lower) & np.isinf(upper))
        rows = Rows(lower[used], count[used], upper=upper[used])
        if errors is not None:
            rows = Rows(np.where(used, lower, np.nan), count, errors=errors)
        bounds = data.bounds and tuple(np.asarray(data.bounds.ends, float))
    measured = zip(center.ravel().tolist(), scale.ravel().tolist(), strict=True)
    table = to_table(rows, bounds, complete_rows=complete_rows)
    return table.annotated(units=tuple(Units(*own) for own in measured))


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


def check_varies(table: Table, column: int, what: str) -> None:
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
