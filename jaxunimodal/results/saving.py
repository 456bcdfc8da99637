"""The file format of a posterior, and what it shares with that of clusters."""

import dataclasses
import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np
import pandas as pd

from jaxunimodal.catalog import MODELS
from jaxunimodal.data.table import Table
from jaxunimodal.data.units import Units
from jaxunimodal.errors import InputError
from jaxunimodal.files.archives import check_unpacked_size
from jaxunimodal.formats import DAMAGE, check_header
from jaxunimodal.models.prior import IF_ABSENT, Prior
from jaxunimodal.models.target import Draws
from jaxunimodal.results.fit import Fit
from jaxunimodal.runner.memory import host_bytes

FORMAT = "jaxunimodal posterior"
VERSION = 7
_PLAIN_FIELDS = ("model", "sampler", "standardize", "warmup", "thin", "min_ess", "seconds")
_OF_TABLE = ("names", "has_axis", "dropped", "bins")
_OPTIONAL = ("widths", "windows", "frequencies", "errors")

Saved = TypeVar("Saved")


def write(fit: Fit, file: BinaryIO) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION,
        "prior": dataclasses.asdict(fit.prior),
        "groups": None if fit.superchains is None else fit.superchains.tolist(),
    } | {name: getattr(fit, name) for name in _PLAIN_FIELDS}
    write_archive(file, header, fit.table, fit.draws, fit.stats)


def write_archive(
    file: BinaryIO, header: dict[str, Any], table: Table, draws: Draws, stats: Draws, **arrays: Any
) -> None:
    """Write a NumPy archive of plain arrays, one of which is a JSON header."""
    header = header | {name: getattr(table, name) for name in _OF_TABLE}
    header["units"] = [dataclasses.asdict(units) for units in table.units]
    arrays |= {f"draws.{name}": values for name, values in draws.items()}
    arrays |= {f"stats.{name}": values for name, values in stats.items()}
    arrays |= {name: getattr(table, name) for name in ("weights", "censored", "bounds")}
    arrays |= {name: x for name in _OPTIONAL if (x := getattr(table, name)) is not None}
    header["mode"] = table.mode
    if table.kept is not None:
        labels = np.asarray(table.kept.index)
        labels = np.array(list(map(str, labels))) if labels.dtype.hasobject else labels
        arrays |= {"kept": table.kept.to_numpy(), "labels": labels}
    np.savez(file, header=np.array(json.dumps(header)), data=table.values, **arrays)


def read(path: Path) -> Fit:
    remedy = (
        "Use a file from Posterior.save or `jaxunimodal fit --out`; Clusters.load reads clusters."
    )
    return read_archive(path, _from_archive, "a saved posterior", remedy)


def read_archive(path: Path, parse: Callable[[Any, str], Saved], what: str, remedy: str) -> Saved:
    """Read a file that `write_archive` made. Nothing in it is run, as pickles are refused."""
    try:
        with path.open("rb") as file:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is not a NumPy archive")
            with zipfile.ZipFile(file) as packed:
                check_unpacked_size(packed, path.stat().st_size, str(path), host_bytes())
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                return parse(archive, str(path))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except DAMAGE as error:
        raise InputError(f"{path} is damaged, or is not {what} ({error}). {remedy}") from error


def draws_in(archive: Any) -> tuple[Draws, Draws]:
    """Return the draws and the stats."""
    draws, stats = (
        {name.removeprefix(kind): archive[name] for name in archive.files if name.startswith(kind)}
        for kind in ("draws.", "stats.")
    )
    return draws, stats


def table_in(archive: Any, header: dict[str, Any]) -> Table:
    table = Table(
        archive["data"],
        tuple(header["names"]),
        header["has_axis"],
        header["dropped"],
        archive["weights"],
        archive["censored"],
        archive["bounds"],
        tuple(map(_to_units, header["units"])),
        header["bins"],
        **{name: archive[name] for name in _OPTIONAL if name in archive.files},
        kept=pd.Series(archive["kept"], archive["labels"]) if "errors" in archive.files else None,
        mode=None if header.get("mode") is None else float(header["mode"]),
    )
    n, d = len(table.values), len(table.names)
    if table.values.dtype != np.float64:
        raise ValueError("its data is of an unknown kind")
    shapes = [array.shape for array in (table.values, table.censored, table.weights, table.bounds)]
    if shapes != [(n, d), (n, d), (n,), (d, 2)] or len(table.units) != d or not n:
        raise ValueError("its data does not match its header")
    for name, shape in zip(_OPTIONAL, [(n, d), (n, 2), (n,), (n,)], strict=True):
        if getattr(getattr(table, name), "shape", shape) != shape:
            raise ValueError(f"its {name} do not match its data")
    if table.kept is not None and (table.kept.dtype != bool or table.kept.sum() != n or d > 1):
        raise ValueError("its labels do not match its data")
    return table


def _from_archive(archive: Any, source: str) -> Fit:
    header = json.loads(archive["header"].item())
    check_header(header, FORMAT, VERSION, source)
    if header["version"] == 1:
        header |= {"bins": None, "superchains": None}
        header["prior"] = {k: v for k, v in header["prior"].items() if "log_spread" not in k}
    draws, stats = draws_in(archive)
    if header["version"] < 4:
        starts = header["superchains"]
        header["groups"] = starts and np.arange(len(draws["mode"])) % starts
    fit = Fit(
        draws=draws,
        stats=stats,
        superchains=None if header["groups"] is None else np.array(header["groups"], np.intp),
        table=table_in(archive, header),
        prior=Prior(**IF_ABSENT | header["prior"]),
        **{name: header[name] for name in _PLAIN_FIELDS},
    )
    _check_shapes(fit)
    return fit


def _to_units(fields: dict[str, Any]) -> Units:
    own: dict[str, Any] = {k: tuple(x) if isinstance(x, list) else x for k, x in fields.items()}
    return Units(**own)


def _check_shapes(fit: Fit) -> None:
    table, d = fit.table, len(fit.table.names)
    if fit.model not in MODELS:
        raise ValueError("its model is of an unknown kind")
    mu = fit.draws["mu"].shape
    chains, scalar = mu[0], mu[:2]
    sizes = {"component": mu[2], "column": d, "other_column": d, "source": max(mu[-1], d)}
    needed = {
        "atom": max(len(units.atoms) for units in table.units),
        "step": max(len(units.shares) for units in table.units),
    }
    for axis, count in needed.items():
        # One column of a table keeps the shares that it was padded with.
        name = f"{axis}_shares"
        sizes[axis] = max(count, fit.draws[name].shape[2]) if count or name in fit.draws else 0
    for name, axes in fit.dims.items():
        values, shape = fit.draws[name], (*scalar, *(sizes[axis] for axis in axes))
        if values.shape != shape or values.dtype != np.float64 or not values.size:
            raise ValueError(f"its draws of {name} have the wrong shape or type")
    if any(x.shape != scalar or x.dtype.kind not in "bf" for x in fit.stats.values()):
        raise ValueError("its stats do not match its draws")
    groups = fit.superchains
    if groups is not None and (
        groups.shape != (chains,) or not 1 <= groups.max() < chains or groups.min()
    ):
        raise ValueError("its groups do not match its chains")
