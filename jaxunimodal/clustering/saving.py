"""What a clustering holds, and its file format."""

import json
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.clustering.counts import Trial
from jaxunimodal.data.table import Table
from jaxunimodal.errors import ConvergenceWarning
from jaxunimodal.formats import check_header
from jaxunimodal.models.target import Draws
from jaxunimodal.results import saving

FORMAT = "jaxunimodal clusters"
VERSION = 1
_WARNINGS = {kind.__name__: kind for kind in (ConvergenceWarning, UserWarning)}


class Clustering(NamedTuple):
    """`draws` are in the data's units. `given` are all the rows, with NaN for an empty cell.

    `sampled` is the number of rows that were fitted, if not all. `is_agreed` says whether the
    search's chains agreed.
    """

    table: Table
    given: NDArray[np.float64]
    draws: Draws
    stats: Draws
    trials: list[Trial]
    notes: tuple[UserWarning, ...]
    min_ess: float
    sampled: int | None
    is_agreed: bool


def write(found: Clustering, file: BinaryIO) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION,
        "trials": [trial._asdict() for trial in found.trials],
        "notes": [(type(note).__name__, str(note)) for note in found.notes],
        "min_ess": found.min_ess,
        "sampled": found.sampled,
        "is_agreed": found.is_agreed,
    }
    saving.write_archive(file, header, found.table, found.draws, found.stats, given=found.given)


def from_archive(archive: Any, source: str) -> Clustering:
    header = json.loads(archive["header"].item())
    check_header(header, FORMAT, VERSION, source)
    found = Clustering(
        saving.table_in(archive, header),
        archive["given"],
        *saving.draws_in(archive),
        [Trial(**trial) for trial in header["trials"]],
        tuple(_WARNINGS[kind](text) for kind, text in header["notes"]),
        float(header["min_ess"]),
        header["sampled"] and int(header["sampled"]),
        bool(header["is_agreed"]),
    )
    _check_shapes(found)
    return found


def _check_shapes(found: Clustering) -> None:
    d, (*each, components, _) = len(found.table.names), found.draws["mu"].shape
    shapes = {"share": (), "mode": (d,), "axes": (d, d), "c": (d,), "concentration": (d,)}
    for name, shape in (shapes | dict.fromkeys(("mu", "weights"), (components, d))).items():
        x = found.draws[name]
        if x.shape != (*each, *shape) or len(each) != 3 or x.dtype != np.float64 or not x.size:
            raise ValueError(f"its draws of {name} have the wrong shape or type")
        if not np.isfinite(x).all():
            raise ValueError(f"its draws of {name} are not finite")
    if any(x.shape != tuple(each[:2]) for x in found.stats.values()):
        raise ValueError("its stats do not match its draws")
    if found.given.shape[1:] != (d,) or found.given.dtype != np.float64:
        raise ValueError("its rows do not match its columns")
