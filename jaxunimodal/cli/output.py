"""What the commands print and write."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any

import click
import pandas as pd

import jaxunimodal as ju
from jaxunimodal.atomic import write_files
from jaxunimodal.data.entries import is_number
from jaxunimodal.results import saving, text
from jaxunimodal.results.questions import Questions


def load(path: Path, read: Callable[[Path], Any]) -> Any:
    """Read a saved result, and repeat the warnings that its run gave."""
    result = read(path)
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=1)
    return result


def modes_as_dict(names: Sequence[str], summary: pd.DataFrame) -> dict[str, Any]:
    """Return the first rows of a summary, which hold the modes of these columns."""
    return {
        name: {
            "mode": {key: _finite(row[key]) for key in ("median", "low", "high")},
            "rhat": _finite(row["rhat"]),
            "ess": _finite(row["ess"]),
        }
        for name, row in zip(names, summary.to_dict("records"), strict=False)
    }


def with_warnings(result: dict[str, Any], given: Sequence[Warning | str]) -> dict[str, Any]:
    return result | {"warnings": list(map(str, given))} if given else result


def as_text(posterior: "ju.Posterior", summary: pd.DataFrame) -> str:
    return text.describe(posterior._fit, summary, posterior.converged)


def as_dict(
    posterior: "ju.Posterior", summary: pd.DataFrame, questions: Questions
) -> dict[str, Any]:
    names = posterior.columns
    columns = modes_as_dict(names, summary)
    for question in questions.about(names):
        key, given = ("quantiles", "q") if question.kind == "quantile" else ("above", "limit")
        row = numbers_as_dict(summary.loc[question.label(names), text.STATISTICS])
        entry = {given: _finite(question.value)} | row
        columns[names[question.column]].setdefault(key, []).append(entry)
    for name, own in columns.items():
        margin = posterior.marginal(name)
        shares = {"atoms": margin.atoms, "steps": margin.steps}
        own |= {k: x.reset_index().to_dict("records") for k, x in shares.items() if len(x)}
        own |= {"wild": list(far)} if (far := margin._fit.table.units[0].far_rows) else {}
    result = {"rows": posterior.rows, "converged": posterior.converged, "columns": columns}
    return with_warnings(result, summary.attrs["warnings"])


def numbers_as_dict(row: Any) -> dict[str, float | None]:
    return {key: _finite(value) for key, value in row.items()}


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def inert(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def beside(cells: pd.DataFrame, added: pd.DataFrame) -> pd.DataFrame:
    """Add columns to the input's cells, under names that the input does not use."""

    def safe(cell: Any) -> Any:
        is_text = isinstance(cell, str) and len(cell) > 1 and not is_number(cell)
        return inert(cell) if is_text else cell

    while set(added.columns) & set(cells.columns):
        added = added.add_prefix("new_")
    return pd.concat([cells.astype(object).map(safe), added.reindex(cells.index)], axis=1)


def write_csv(frame: pd.DataFrame, file: IO[Any]) -> None:
    frame.rename(columns=inert).to_csv(file, index=False, lineterminator="\n")


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot be written, before the time of a fit is spent."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise ju.InputError(f"Cannot write to {folder}: {nearest} is not a writable folder.")


def write_folder(
    posterior: "ju.Posterior",
    folder: Path,
    summary: pd.DataFrame | None = None,
    *,
    checks: bool = False,
    cells: pd.DataFrame | None = None,
) -> None:
    """Write the posterior, its summary and its plot, and with `checks` the other two plots.

    The input's `cells` are written again, with the true values beside them.
    """
    summary = posterior.summary() if summary is None else summary[text.STATISTICS]
    writers = {
        "posterior.npz": partial(saving.write, posterior._fit),
        "summary.csv": partial(write_csv, summary.reset_index()),
        "fit.png": partial(posterior.plot().savefig, format="png"),
    }
    if cells is not None:
        writers["true_values.csv"] = partial(write_csv, beside(cells, posterior.true_values()))
    for kind in ["true_values"] * (cells is not None) + ["cdf", "qq"] * checks:
        writers[f"{kind}.png"] = partial(posterior.plot(kind=kind).savefig, format="png")
    write_into(folder, writers)


def write_into(folder: Path, writers: Mapping[str, Any]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_files({folder / name: write for name, write in writers.items()})
    shown = list(writers)[: 3 if len(writers) > 7 else 7]
    more = f" and {len(writers) - 3:,} more" * (len(writers) > 7)
    click.echo(f"Wrote {', '.join(str(folder / name) for name in shown)}{more}", err=True)
