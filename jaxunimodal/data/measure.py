"""Finding how each column was recorded, and its centre and scale."""

import dataclasses
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data import estimates, heaps, rounding
from jaxunimodal.data.atoms import FEWEST_AT_ATOM, find_atoms
from jaxunimodal.data.frames import listing
from jaxunimodal.data.pooling import merged
from jaxunimodal.data.steps import Resolution, with_steps
from jaxunimodal.data.table import Table, check_varies
from jaxunimodal.data.tally import Tally, tally
from jaxunimodal.data.units import Units
from jaxunimodal.data.wild import find_wild
from jaxunimodal.errors import InputError
from jaxunimodal.models.observations import FARTHEST, SPREAD_IN_SDS
from jaxunimodal.models.widths import MARKS

AtomChoice = Literal["auto"] | Sequence[float] | None

# A peak is sharp if the scale is so many times its densest fifth, which for a normal is 2 and for a
# log-normal with sigma 1.5 is 10, or if one cell holds this share of the values.
_SHARP, _ONE_CELL = 12, 0.75
_MOST_NAMED_ROWS = 6
# Codes for missing go up to the largest number in single precision.
_LARGEST_CODE = 3.5e38


@dataclasses.dataclass(frozen=True)
class Search:
    """What to look for in a column.

    Only a search that `learns` finds several steps, arithmetic noise and a sharp peak.
    """

    resolution: Resolution = "auto"
    atoms: AtomChoice = "auto"
    wild: bool = True
    learns: bool = True

    def steps(self, readings: Tally, units: Units) -> Units:
        return with_steps(readings, units, self.resolution, several=self.learns)


def measure(table: Table, searches: Sequence[Search]) -> Table:
    """Return the table with each column's units."""
    if table.is_noisy:
        return table.annotated(units=(_of_truth(table, searches[0]),))
    for i, search in enumerate(searches):
        table = _without_noise(table, i) if search.learns and search.resolution else table
    return table.annotated(units=tuple(_units(table, *each) for each in enumerate(searches)))


def _of_truth(table: Table, search: Search) -> Units:
    """Noise hides rounding and wild values, and only exact rows can show a point mass."""
    if search.resolution not in ("auto", None):
        raise InputError("resolution cannot go with errors, which should include any rounding.")
    atoms = _checked_atoms(table.rows(np.asarray(table.errors) == 0), 0, search)
    center, scale = _checked_center_and_scale(table, 0)
    shift, factor = estimates.of_table(table, atoms, center, scale).truths()
    center, scale = float(center + scale * shift), float(scale * factor)
    return Units(center, scale, atoms=tuple(atoms), seconds=0 in table.durations)


def _without_noise(table: Table, column: int) -> Table:
    own, distinct = table.values[:, column], table.tally(column)
    cleaned = rounding.without_noise(own, distinct)
    if cleaned is own:
        return table
    values = table.values.copy()
    values[:, column] = cleaned
    return dataclasses.replace(table, values=values)


def _center_and_scale(column: Tally) -> tuple[float, float]:
    """Return the median, and (q90 - q10) / 2.563."""
    values, counts = column
    with np.errstate(over="ignore", invalid="ignore"):
        low, center, high = column.quantile([0.1, 0.5, 0.9])
        if high > low or len(values) == 1:
            return float(center), float((high - low) / SPREAD_IN_SDS)
        away = values != center
        return float(center), float(
            tally(np.abs(values[away] - center), counts[away]).quantile(0.5)
        )


def _checked_atoms(table: Table, column: int, search: Search) -> list[float]:
    atoms = _atoms(table.readings(column), search)
    low, high = table.bounds[column]
    if outside := [value for value in atoms if not low <= value <= high]:
        raise InputError(f"atoms has {outside[0]:g}, but the bounds are {low:g} and {high:g}.")
    return atoms


def _checked_center_and_scale(table: Table, column: int) -> tuple[float, float]:
    values, name = table.tally(column).values, table.names[column]
    center, scale = _center_and_scale(table.tally(column))
    with np.errstate(over="ignore", invalid="ignore"):
        if not (
            1e-290 < scale < 1e290 and np.abs(values[[0, -1]] - center).max() / scale < FARTHEST
        ):
            raise InputError(
                f"Column {name!r} runs from {values[0]:g} to {values[-1]:g} with a typical spread "
                f"of {scale:g}, which floating point cannot span. Check the extreme values, or "
                "change the units."
            )
    return center, scale


def _units(table: Table, column: int, search: Search) -> Units:
    atoms = _checked_atoms(table, column, search)
    rest = table.without(column, atoms, ())
    wild = find_wild(rest.tally(column, weighted=False)) if search.wild else []
    # A far limit or a long class is meant as it stands.
    limits = table.values[~table.is_reading(column), column] if wild else ()
    wild = [value for value in wild if abs(value) < _LARGEST_CODE and value not in limits]
    rest, name = rest.without(column, (), wild), table.names[column]
    if rest is not table:
        check_varies(rest, column, f"Apart from {listing([*atoms, *wild])}, column {name!r}")
    values, (center, scale) = rest.tally(column).values, _checked_center_and_scale(rest, column)
    far = wild + [a for a in atoms if _looks_like_a_code(a, values, table.bounds[column])]
    units = search.steps(rest.readings(column), Units(center, scale))
    is_alone = search.learns and len(table.names) == 1
    is_loose = is_alone and units.loose_ties and not units.coarser
    return dataclasses.replace(
        units,
        worth=rounding.worth(rest.readings(column)) if is_loose else 1.0,
        peak_width=_peak_width(rest, units) if is_alone else 0.0,
        atoms=tuple(atoms),
        wild=tuple(wild),
        far_rows=tuple(_rows_of(value, table, column) for value in sorted(far)),
        class_gap=_class_gap(table, column),
        seconds=column in table.durations,
    )


def _atoms(readings: Tally, search: Search) -> list[float]:
    if search.atoms != "auto":
        return [float(value) for value in search.atoms or ()]
    if readings.counts.max(initial=0) < FEWEST_AT_ATOM:
        return []
    # Heaps pass for point masses, and two of those pass for heaps. So they are sought twice.
    first = find_atoms(readings, lambda _: (readings, rounding.grid_step(readings.values) or 0.0))
    if not first:
        return []
    rest = readings.where(~np.isin(readings.values, first))
    units = search.steps(rest, Units(*_center_and_scale(rest)))
    on = heaps.on_grids(readings.values, units.spacings, units.origin)

    def peers(value: float) -> tuple[Tally, float]:
        coarsest = np.flatnonzero(on[:, np.searchsorted(readings.values, value)])[-1]
        return readings.where(on[coarsest]), units.steps[coarsest]

    return find_atoms(readings, peers)


def _peak_width(table: Table, units: Units) -> float:
    """Return the width of the densest fifth of a column if that makes it sharp, and otherwise 0."""
    readings, rows = table.readings(0), table.tally(0, weighted=False).counts.sum()
    width, is_one_cell = np.inf, False
    # Equal limits say nothing of a peak. Equal values, or a class, fill their cell evenly.
    if 2 * readings.counts.sum() >= rows:
        marks, fullest = readings.quantile(MARKS), readings.counts.max() / rows
        widths, least = marks[2:] - marks[:-2], units.steps[-1] * min(1, 0.2 / fullest)
        width = max(widths.min(where=(widths > 0) | (least > 0), initial=np.inf), least)
        is_one_cell = least > 0 and fullest > _ONE_CELL
    elif table.widths is not None:
        closed = (table.widths[:, 0] > 0) & ~np.isnan(table.values[:, 0])
        middles, lengths = table.values[closed, 0], table.widths[closed, 0]
        _, lengths, counts, _ = merged(middles, lengths, table.weights[closed], closed[closed])
        shares = counts / table.weights.sum()
        width = np.min(0.2 * lengths / shares, where=shares > 0.1, initial=np.inf)
    return float(width) if is_one_cell or units.scale > _SHARP * width else 0.0


def _looks_like_a_code(atom: float, rest: NDArray, bounds: NDArray) -> bool:
    """Say whether a point mass lies far from all other values, and is neither zero nor a bound."""
    gap = max(rest[0] - atom, atom - rest[-1])
    return bool(atom and atom not in bounds and gap > rest[-1] - rest[0])


def _rows_of(value: float, table: Table, column: int) -> str:
    rows = np.flatnonzero(table.values[:, column] == value)
    index = table.index
    labels = (rows if index is None else index[rows])[:_MOST_NAMED_ROWS]
    kind = "line" if index is not None and index.name == "line" else "row"
    more = f" and {len(rows) - len(labels):,} more" * (len(rows) > len(labels))
    return f"{value:.12g} ({kind}{'s' * (len(rows) > 1)} {', '.join(map(str, labels))}{more})"


def _class_gap(table: Table, column: int) -> float:
    """Return the one small gap between all adjoining classes, if they have one."""
    if table.widths is None:
        return 0.0
    closed = (table.widths[:, column] > 0) & np.isfinite(table.widths[:, column])
    middles, widths = np.unique(
        [table.values[closed, column], table.widths[closed, column]], axis=1
    )
    gaps = np.diff(middles) - (widths[:-1] + widths[1:]) / 2
    if len(gaps) < 2 or not 1e-6 * widths.min() < (gap := gaps.min()) <= widths.min():
        return 0.0
    # The gap is one unit of the last digit. An empty class leaves a wider one.
    is_unit = np.isclose(np.log10(gap), np.rint(np.log10(gap)), atol=1e-6)
    return float(f"{gap:.6g}") if is_unit and np.isclose(gaps, gap).mean() > 0.5 else 0.0
