"""Which data sets share a compiled program."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxunimodal.api.options import Options
from jaxunimodal.api.problem import Problem
from jaxunimodal.data.prepare import forms_of
from jaxunimodal.models.columns import EXACT, NARROW, WIDE
from jaxunimodal.models.continuous import MARKS, SHARP
from jaxunimodal.samplers.sampler import default_truncation

# A kind of data set gets a program of its own once so many repay the compilation.
COMMON = 64
# Rarer sets of up to 2^this rows are all padded to the longest.
_SHORT_BITS = 10
# Past this many rows, single precision serves only values that are pooled.
_LARGE = 50_000


class Size(NamedTuple):
    """What decides a data set's program. `length` is padded, and `rows` counts weights."""

    truncation: int
    large: bool
    bounded: bool
    forms: tuple[str, ...]
    length: int
    rows: float


def size_of(problem: Problem, options: Options) -> Size:
    data = problem.observations
    rows, forms = float(data.count.sum()), forms_of(data)
    truncation = options.truncation or _truncation(problem, options.model, rows)
    return Size(truncation, rows > _LARGE, data.bounds is not None, forms, len(data.count), rows)


def _truncation(problem: Problem, model: str, rows: float) -> int:
    """Give more components for many rows, or for a peak that is twice as narrow as a sharp one."""
    columns = range(len(problem.units))
    usual = default_truncation(model, rows, len(columns))
    if model == "paez-walker" or usual > 16:
        return usual
    marks = np.array([problem.table.tally(i).quantile(MARKS) for i in columns])
    steps = np.array([[units.step or 0] for units in problem.units])
    narrowest = np.maximum(marks[:, 2:] - marks[:, :-2], steps).min(axis=1)
    return 32 if np.any(marks[:, -1] - marks[:, 0] > 2 * SHARP * narrowest) else 16


def batches(sizes: Sequence[Size]) -> list[tuple[Size, list[int]]]:
    """Group the sets. Return for each group a size that holds them all, and their numbers."""
    kinds = [(size[:3], size.forms, (size.length - 1).bit_length()) for size in sizes]
    counts, groups = Counter(kinds), defaultdict(list)
    for number, kind in enumerate(kinds):
        rare = kind[0], len(kind[1]), max(kind[2], _SHORT_BITS)
        groups[kind if counts[kind] >= COMMON else rare].append(number)
    return [(_holding([sizes[i] for i in group]), group) for group in groups.values()]


def _holding(sizes: Sequence[Size]) -> Size:
    by_column = zip(*{size.forms for size in sizes}, strict=True)
    return sizes[0]._replace(
        forms=tuple(max(forms, key=(EXACT, NARROW, WIDE).index) for forms in by_column),
        length=max(size.length for size in sizes),
        rows=max(size.rows for size in sizes),
    )
