"""Padding `Observations`, so that data sets of similar sizes share a compiled program."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data.guide import find_edges
from jaxunimodal.models.columns import Cells, Columns
from jaxunimodal.models.observations import EXACT, FEWEST_POINTS, NARROW, WIDE, Observations
from jaxunimodal.models.recording import ABSENT

# Each form holds those before it.
FORMS = EXACT, NARROW, WIDE


class Extras(NamedTuple):
    """The sizes of what `Observations` hold beside their rows, their guide, or `Columns`."""

    steps: int = 0
    atoms: int = 0
    heaps: int = 0
    windows: int = 0
    guide_length: int = 0
    guide_heaps: int = 0
    guide_windows: int = 0
    guide_edges: int = 0
    knots: int = 0
    spans: int = 0
    points: int = 0
    cells: int = 0
    is_pinned: bool = False

    @property
    def kind(self) -> tuple[int, ...]:
        """What padding cannot change."""
        parts = self.windows > 0, self.guide_length > 0, self.knots, self.points > 0
        return *self[:2], *parts, self.cells, self.is_pinned


def extras_of(data: Observations | Columns) -> Extras:
    if isinstance(data, Columns):
        steps, atoms = data.cells.on.shape[1] * ("heaps" in data.shares), data.knots.above.shape[1]
        points = 0 if data.points is None else data.points.at.shape[1]
        knots, spans = data.rough.shape[1], data.knots.ends.shape[2]
        return Extras(steps, atoms, knots=knots, spans=spans, points=points)
    steps, heaps = data.heaps.lower.shape[-2:] if data.heaps else (0, 0)
    atoms = data.atoms.counts.shape[-1] - 1 if data.atoms else 0
    windows = len(data.windows.counts) if data.windows else 0
    own = Extras(steps, atoms, 8 * math.ceil(max(heaps, steps > 0) / 8), 8 * math.ceil(windows / 8))
    cells = len(data.noise.edges) if data.noise else 0
    known: dict[str, Any] = {"cells": cells, "is_pinned": data.mode is not None}
    if data.guide is None:
        return own._replace(**known)
    # Padding can bring one more edge.
    edges = 32 * math.ceil((len(find_edges(data.guide).points) + 1) / 32)
    sizes = len(data.guide.count), *extras_of(data.guide)[2:4], max(edges, FEWEST_POINTS)
    return Extras(*own[:4], *sizes, **known)


def bucket(length: int) -> int:
    """Round up to one of two lengths an octave."""
    unit = 2 ** ((length - 1).bit_length() - 2)
    return 128 if 64 < length < 128 else max(unit * math.ceil(length / unit), 64)


def padded(x: Any, shape: Sequence[int] | NDArray, value: float | None) -> NDArray:
    """Lengthen the last axes to this shape, with a value or, for None, by repeating their ends."""
    sizes = (*x.shape[: x.ndim - len(shape)], *shape)
    if value is None and x.size:
        for axis, size in enumerate(shape, -len(shape)):
            x = x.take(np.arange(size), axis, mode="clip")
        return x
    found = np.full(sizes, value or 0, x.dtype)
    found[tuple(map(slice, x.shape))] = x
    return found


def _lengthened(record: Any, length: int, **values: float | None) -> Any:
    if record is None:
        return None
    return record._replace(
        **{k: padded(getattr(record, k), [length], x) for k, x in values.items()}
    )


def conform_columns(data: Columns, length: int, extras: Extras) -> Columns:
    points = _lengthened(data.points, extras.points, at=None, above=None)
    return _lengthened(data, length, weights=0)._replace(
        knots=_lengthened(data.knots, extras.spans, ends=None),
        cells=_lengthened(data.cells, length, **dict.fromkeys(Cells._fields)),
        points=_lengthened(points, length, ends=None),
        pooled=_lengthened(data.pooled, extras.spans, sums=0),
    )


def conform(
    data: Observations, length: int, forms: tuple[str, ...], extras: Extras | None = None
) -> Observations:
    """Pad data to these sizes, and give it the forms of a batch."""
    extras, guide = extras or extras_of(data), data.guide
    if guide is not None:
        own = Extras(*extras[:2], extras.guide_heaps, extras.guide_windows)
        guide = conform(guide, extras.guide_length, (WIDE,), own)
        edges = _lengthened(find_edges(guide), extras.guide_edges, points=None)
        guide = dataclasses.replace(guide, edges=edges)
    heaps = _lengthened(
        data.heaps, extras.heaps, lower=None, upper=None, log_factor=ABSENT, counts=0
    )
    return Observations.of(
        padded(data.lower, [length], None),
        padded(data.upper, [length], None),
        padded(data.count, [length], 0),
        forms,
        bounds=data.bounds,
        heaps=heaps,
        atoms=data.atoms,
        windows=_lengthened(
            data.windows, extras.windows, lower=None, upper=None, counts=0, holds=0
        ),
        guide=guide,
        noise=_lengthened(data.noise, length, from_cells=None, from_atoms=0, rough=None, worth=0),
        mode=data.mode,
    )
