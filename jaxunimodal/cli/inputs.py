"""From files and flags to the library's arguments."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxunimodal.errors import InputError
from jaxunimodal.files.columns import read_bytes, read_cells, read_columns
from jaxunimodal.files.header import find_column
from jaxunimodal.files.layout import Layout
from jaxunimodal.results.questions import Questions


def spelled(name: str, names: Sequence[str], where: str) -> str:
    """Return a column's own name, given in any letter case."""
    return names[find_column(name, names, where)]


class AboutData(NamedTuple):
    """The flags of `fit` that name columns."""

    bounds: dict[str, Any]
    atoms: dict[str, list[float]]
    censored: Sequence[str]
    upper: Sequence[str]
    weights: str | None
    sampling_weights: str | None
    truncated: tuple[Any, Any] | None
    errors: str | None


def fit_arguments(
    file: Path, columns: Sequence[str], layout: Layout, by: str | None, flags: AboutData
) -> tuple[dict[str, Any], pd.Series | None, pd.DataFrame | None]:
    """Return `fit`'s arguments about the data, the column `by`, and with errors every cell."""
    pairs = {k: [text.rpartition("=") for text in getattr(flags, k)] for k in ("censored", "upper")}
    singles = flags.weights, flags.sampling_weights, flags.errors, *(flags.truncated or ())
    beside = [own for each in pairs.values() for *_, own in each]
    beside = list(dict.fromkeys(beside + [name for name in singles if isinstance(name, str)]))
    raw = read_bytes(file) if flags.errors else None
    frame = read_columns(file, columns, layout, beside=beside, label=by, raw=raw)
    wanted = [*columns, *beside, *filter(None, [by])]
    cells = None if raw is None else read_cells(file, raw, wanted, layout)
    frame, labels = (frame, None) if by is None else (frame.iloc[:, :-1], frame.iloc[:, -1])
    width = frame.shape[1] - len(beside)
    data, names = frame.iloc[:, :width], list(frame.columns[:width])

    def column(given: Any) -> Any:
        return frame.iloc[:, width + beside.index(given)] if isinstance(given, str) else given

    def by_column(given: dict[str, Any], default: Any) -> dict[str, Any]:
        named = {spelled(name, names, "The fit"): own for name, own in given.items() if name}
        return dict.fromkeys(names, given.get("", default)) | named

    arguments = {
        "data": data.iloc[:, 0] if width == 1 else data,
        "weights": column(flags.weights),
        "sampling_weights": column(flags.sampling_weights),
        "truncated": flags.truncated and tuple(map(column, flags.truncated)),
        "errors": column(flags.errors),
        "bounds": by_column(flags.bounds, None),
        "atoms": by_column(flags.atoms, "auto"),
    }
    for flag, each in pairs.items():
        if width > 1 and not all(name for name, _, _ in each):
            raise InputError(f"With several columns, say which it is for: --{flag} COLUMN=OTHER.")
        found = {spelled(name or names[0], names, "The fit"): column(own) for name, _, own in each}
        arguments[flag] = pd.DataFrame(found) if found else None
    return arguments, labels, cells


def questions(data: pd.Series | pd.DataFrame, **given: dict[str, list[float]]) -> Questions:
    """Check --quantile and --above against the columns, before the time of a fit is spent."""
    names = list(map(str, pd.DataFrame(data).columns))

    def by_column(lists: dict[str, list[float]]) -> dict[str | None, list[float]]:
        found: dict[str | None, list[float]] = {}
        for name, values in lists.items():
            found.setdefault(spelled(name, names, "The fit") if name else None, []).extend(values)
        return found

    return Questions.of(**{flag: by_column(lists) for flag, lists in given.items()})


def known_columns(
    file: Path, columns: Sequence[str], layout: Layout, names: Sequence[str]
) -> pd.DataFrame:
    """Read columns of a posterior, under the posterior's spelling of their names."""
    known = read_columns(file, columns, layout, otherwise="named")
    return known.set_axis([spelled(name, names, "The posterior") for name in known.columns], axis=1)
