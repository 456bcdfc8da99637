"""What the commands print and write."""

import json
import math
import os
import warnings
from functools import partial
from pathlib import Path
from typing import IO, Any

import click
import pandas as pd

import jaxunimodal as ju
from jaxunimodal.api import record
from jaxunimodal.atomic import write_files


def load(path: Path) -> "ju.Posterior":
    """Read a posterior, and repeat the warnings that its fit gave."""
    posterior = ju.load(path)
    for warning in posterior.warnings:
        warnings.warn(warning, stacklevel=1)
    return posterior


def as_json(posterior: "ju.Posterior") -> str:
    modes = posterior.summary().to_dict("records")[: len(posterior.columns)]
    columns = {
        name: {
            "mode": {key: _finite(row[key]) for key in ("median", "low", "high")},
            "rhat": _finite(row["rhat"]),
            "ess": _finite(row["ess"]),
        }
        for name, row in zip(posterior.columns, modes, strict=True)
    }
    result = {"rows": posterior.rows, "converged": posterior.converged, "columns": columns}
    messages = [str(warning) for warning in posterior.warnings]
    return json.dumps(result | {"warnings": messages} if messages else result)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _inert(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def write_csv(frame: pd.DataFrame, file: IO[Any]) -> None:
    frame.rename(columns=_inert).to_csv(file, index=False, lineterminator="\n")


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot be written, before the time of a fit is spent."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise ju.InputError(f"Cannot write to {folder}: {nearest} is not a writable folder.")


def write_folder(posterior: "ju.Posterior", folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    writers: dict[Path, Any] = {
        folder / "posterior.npz": partial(record.write, posterior._record),
        folder / "summary.csv": partial(write_csv, posterior.summary().reset_index()),
        folder / "fit.png": partial(posterior.plot().savefig, format="png"),
    }
    write_files(writers)
    click.echo(f"Wrote {', '.join(map(str, writers))}", err=True)
