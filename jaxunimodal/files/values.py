"""One column of cells to numbers, with nothing guessed and nothing dropped silently."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxunimodal.data import numerals
from jaxunimodal.errors import InputError
from jaxunimodal.files.layout import Grid, Layout


def to_values(
    cells: list[Any], lines: Sequence[int], name: str, grid: Grid, layout: Layout, hints: set[str]
) -> NDArray[np.float64]:
    """Convert a column. `hints` are the decimal marks that the rest of the file proves."""
    codes, distinct = pd.factorize(np.array(cells, dtype=object), use_na_sentinel=False)
    extra = {word.strip().lower() for word in layout.missing}
    present = [i for i, cell in enumerate(distinct) if not numerals.is_missing(cell, extra)]
    values = np.full(len(distinct), np.nan)

    def refuse(index: int, problem: str) -> NoReturn:
        line = lines[int(np.argmax(codes == index))]
        raise InputError(
            f"Line {line} of {grid.name} has {distinct[index]!r} in column {name!r}{problem}"
        )

    plain = _plain_numbers(distinct[present]) if layout.decimal != "," else None
    if plain is not None:
        values[present] = plain
        return values[codes]

    readings = {i: numerals.read(distinct[i]) for i in present}
    for i, reading in readings.items():
        if not reading.is_number:
            refuse(
                i,
                ", which is not a number. Correct it, name it with --missing if it marks a "
                "missing value, or use --header or --footer if the line is not data.",
            )
    units = Counter(reading.unit for reading in readings.values())
    own = Counter(reading.proves for reading in readings.values() if reading.proves)
    mark = layout.decimal or (own.most_common(1)[0][0] if own else None)
    mark = mark or (next(iter(hints)) if len(hints) == 1 else None)
    for i, reading in readings.items():
        value = reading.comma if mark == "," else reading.point
        if reading.unit != units.most_common(1)[0][0]:
            refuse(i, ", whose unit differs from the other cells'. Give them all one unit.")
        if value is None:
            refuse(i, f", but the decimal mark is {mark!r}. Correct it, or set --decimal.")
        # Only where semicolons separate the cells is a point likely to mark thousands.
        in_doubt = "," in str(distinct[i]) or grid.sep == ";"
        if mark is None and reading.point != reading.comma and in_doubt:
            refuse(
                i,
                f", which is {reading.point:g} with --decimal . and {reading.comma:g} with "
                "--decimal , and nothing else in the file says which. Pass one of the two.",
            )
        values[i] = value
    return values[codes]


def _plain_numbers(cells: NDArray[np.object_]) -> NDArray[np.float64] | None:
    """Convert quickly, if all are plain numbers and an early one proves the decimal point."""
    if "." not in numerals.proven_marks(cells[:100]) or any("_" in str(cell) for cell in cells):
        return None
    try:
        return cells.astype(np.float64)
    except ValueError:
        return None
