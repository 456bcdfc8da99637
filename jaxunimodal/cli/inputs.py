"""From files and flags to the library's arguments."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from jaxunimodal.errors import InputError
from jaxunimodal.files.columns import read_columns
from jaxunimodal.files.header import find_column
from jaxunimodal.files.layout import Layout


def spelled(name: str, names: Sequence[str], where: str) -> str:
    """Return a column's own name, given in any letter case."""
    return names[find_column(name, names, where)]


def fit_arguments(
    file: Path,
    columns: Sequence[str],
    layout: Layout,
    by: str | None,
    bounds: dict[str, Any],
    weights: str | None,
    censored: Sequence[str],
) -> tuple[dict[str, Any], pd.Series | None]:
    """Return the arguments of `fit` that describe the data, and the column `by`."""
    pairs = [text.rpartition("=") for text in censored]
    beside = [codes for _, _, codes in pairs] + ([weights] if weights else [])
    frame = read_columns(file, columns, layout, beside=beside, label=by)
    frame, labels = (frame, None) if by is None else (frame.iloc[:, :-1], frame.iloc[:, -1])
    width = frame.shape[1] - len(beside)
    data, names = frame.iloc[:, :width], list(frame.columns[:width])
    if width > 1 and not all(name for name, _, _ in pairs):
        raise InputError("With several columns, say which is censored: --censored COLUMN=CODES.")

    codes = {
        spelled(name, names, "The fit") if name else names[0]: frame.iloc[:, width + k]
        for k, (name, _, _) in enumerate(pairs)
    }
    ends = dict.fromkeys(names, bounds.get(""))
    ends |= {spelled(name, names, "The fit"): pair for name, pair in bounds.items() if name}
    return {
        "data": data.iloc[:, 0] if width == 1 else data,
        "weights": frame.iloc[:, -1] if weights else None,
        "censored": codes or None,
        "bounds": ends,
    }, labels


def known_columns(
    file: Path, columns: Sequence[str], layout: Layout, names: Sequence[str]
) -> pd.DataFrame:
    """Read columns of a posterior, under the posterior's spelling of their names."""
    known = read_columns(file, columns, layout, otherwise="named")
    return known.set_axis([spelled(name, names, "The posterior") for name in known.columns], axis=1)
