"""The size of a data set, what it takes to sample one, and which sets share a compiled program."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxunimodal import catalog
from jaxunimodal.data.padding import FORMS, Extras, bucket, extras_of
from jaxunimodal.data.pooling import AUTO_ABOVE
from jaxunimodal.data.table import Table
from jaxunimodal.fitting.dataset import Dataset
from jaxunimodal.fitting.options import Options
from jaxunimodal.models.columns import Columns
from jaxunimodal.models.observations import EXACT, WIDE
from jaxunimodal.models.widths import MARKS, SHARP
from jaxunimodal.runner.compiling import CHUNK
from jaxunimodal.runner.layout import visible_devices
from jaxunimodal.samplers.chains import STATS
from jaxunimodal.samplers.sampler import HUGE

# A kind of data set gets a program of its own once so many repay the compilation.
COMMON = 64
# Rarer sets of up to 2^this rows are all padded to the longest.
_SHORT_BITS = 10
# Past this many rows, single precision serves only values that are pooled.
_LARGE = 50_000
# A kept number is held in single and in double precision, and copied once on the way.
_BYTES_PER_KEPT_NUMBER = 24
# Bins hide the steps between few components, until the scale is so many times the peak's width,
# or the rows are so many that they fill the bins beyond their least count.
_SHARP_IF_POOLED, _FEW_ROWS = 1000, 320


class Size(NamedTuple):
    """What decides a data set's program. `length` is padded, and `rows` counts weights."""

    truncation: int
    bounded: bool
    forms: tuple[str, ...]
    length: int
    rows: float
    extras: Extras = Extras()
    is_sharp: bool = False

    @property
    def columns(self) -> int:
        return len(self.forms)

    @property
    def is_short_column(self) -> bool:
        """Say whether it is one column that is pooled or small, so that a draw is cheap."""
        return self.columns == 1 and (self.length <= AUTO_ABOVE or self.extras.cells > 0)

    @property
    def numbers_per_draw(self) -> int:
        shares = self.extras.steps + self.extras.atoms
        return self.columns * (2 * self.truncation + 3 + 2 * self.columns + shares) + len(STATS)

    @property
    def bytes_per_draw(self) -> int:
        return self.numbers_per_draw * _BYTES_PER_KEPT_NUMBER

    def bucketed(self) -> "Size":
        """Return a size that more data sets share."""
        points = self.extras.points and bucket(self.extras.points)
        return self._replace(length=bucket(self.length), extras=self.extras._replace(points=points))

    def is_double(self) -> bool:
        """Say whether to sample in double precision: if it is asked for or needed, and exists."""
        wanted = self.rows > (HUGE if self.is_short_column else _LARGE)
        has_double = visible_devices()[0].platform != "tpu"
        return bool(jnp.result_type(float) == jnp.float64 or (wanted and has_double))

    def group_bytes(self, chains: int, rungs: int = 1, *, double: bool) -> int:
        """Return a bound on the device memory that one group of chains needs."""
        if knots := self.extras.knots:
            # One column at a time goes through the kernel, and the others keep only their scores.
            points, cells = max(self.extras.points, knots), self.columns * self.length
            numbers = chains * ((12 * self.truncation + 64) * points + 64 * self.length + 4 * cells)
            numbers += 16 * cells * max(self.extras.steps, 1)
            numbers += 0 if self.extras.points else 3 * (self.columns * knots) ** 2
            return (numbers + 2 * CHUNK * chains * self.numbers_per_draw) * (8 if double else 4)
        points = self.length * sum(1 if form == EXACT else 2 for form in self.forms)
        # Of noisy rows, only the cells go through the kernel.
        points = self.extras.cells or points
        points += 2 * (self.columns * self.extras.steps * self.extras.heaps + self.extras.windows)
        # Tempering in several columns also holds each component's latent x and its scores.
        points *= 4 if rungs > 1 and self.columns > 1 else 1
        numbers = (
            chains * rungs * (12 * self.truncation + 64) * points
            + 16 * rungs * self.columns * (2 * self.truncation + 8) ** 2
            + 2 * CHUNK * chains * self.numbers_per_draw
            + 2 * self.length * (self.extras.cells and self.extras.cells + 2 * chains)
        )
        return numbers * (8 if double else 4)


def size_of(dataset: Dataset, options: Options, share: float = 1.0) -> Size:
    """Give enough components for a density that holds this share of the rows."""
    table, data = dataset
    d, extras = len(table.names), extras_of(data)
    if isinstance(data, Columns):
        rows, length, forms = float(table.weights.sum()), data.weights.shape[1], (WIDE,) * d
    else:
        rows, length, forms = float(data.count.sum()), len(data.count), data.forms
        rows += 0 if data.heaps is None else float(data.heaps.counts.sum())
    default = catalog.find(options.model).default_truncation
    telling = min(rows, _LARGE) if table.is_noisy else rows
    truncation = options.truncation or default(share * telling, d, _is_very_sharp(table))
    bounded, is_sharp = data.bounds is not None, bool(table.units[0].peak_width)
    return Size(truncation, bounded, forms, length, rows, extras, is_sharp)


def _is_very_sharp(table: Table) -> bool:
    """Say whether some column's peak is twice as narrow as a sharp one, or if pooled far more."""
    if table.bins and (units := table.units[0]).peak_width and table.weights.sum() <= _FEW_ROWS:
        return units.scale > _SHARP_IF_POOLED * units.peak_width
    marks = np.array([table.ordinary.tally(i).quantile(MARKS) for i in range(len(table.names))])
    widths = np.maximum(marks[:, 2:] - marks[:, :-2], [[units.steps[-1]] for units in table.units])
    # Equal limits or classes make no spike.
    narrowest = widths.min(axis=1, where=(widths > 0) | (table.widths is None), initial=np.inf)
    return bool(np.any(marks[:, -1] - marks[:, 0] > 2 * SHARP * narrowest))


def batches(sizes: Sequence[Size]) -> list[tuple[Size, list[int]]]:
    """Group the sets. Return for each group a size that holds them all, and their numbers."""
    kinds = [
        ((*s[:2], s.rows > _LARGE, s.extras.kind, s.is_sharp), s.forms, (s.length - 1).bit_length())
        for s in sizes
    ]
    counts, groups = Counter(kinds), defaultdict(list)
    for number, kind in enumerate(kinds):
        rare = kind[0], len(kind[1]), max(kind[2], _SHORT_BITS)
        groups[kind if counts[kind] >= COMMON else rare].append(number)
    return [(_holding([sizes[i] for i in group]), group) for group in groups.values()]


def _holding(sizes: Sequence[Size]) -> Size:
    by_column = zip(*{size.forms for size in sizes}, strict=True)
    return sizes[0]._replace(
        forms=tuple(max(forms, key=FORMS.index) for forms in by_column),
        length=max(size.length for size in sizes),
        rows=max(size.rows for size in sizes),
        extras=Extras._make(map(max, zip(*{size.extras for size in sizes}, strict=True))),
    )
