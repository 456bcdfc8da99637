"""The default model: a density that is continuous at its mode, and a copula over such margins."""

import dataclasses

from jaxunimodal.catalog.model import Model
from jaxunimodal.models import continuous, continuous_joint, shares, widths
from jaxunimodal.predictive.atoms import MarginWithAtoms
from jaxunimodal.predictive.copula import CopulaPredictive
from jaxunimodal.samplers.by_column import ByColumn
from jaxunimodal.samplers.sampler import HMC

DIMS = {"mode": (), "c": (), "concentration": (), "mu": ("component",), "weights": ("component",)}
SHARES = {"step_shares": ("step",), "atom_shares": ("atom",)}
CORRELATION = {"correlation": ("column", "other_column")}


def _truncation(rows: float, columns: int, is_sharp: bool) -> int:
    """Give more components where many rows, or a sharp peak, would show the steps between few."""
    if rows <= 1000 * columns:
        return 32 if is_sharp else 16
    return 64 if rows > 50_000 and columns == 1 else 32


_ONE_COLUMN = Model(
    name="continuous",
    samplers={"auto": HMC(shares.learning(continuous.target), widths.choose_frame)},
    dims=DIMS | SHARES,
    default_truncation=_truncation,
    sides=2,
    takes_gaps=True,
    takes_errors=True,
    learns_recording=True,
    predictive=MarginWithAtoms,
)
_SEVERAL = dataclasses.replace(
    _ONE_COLUMN,
    samplers={"auto": ByColumn()},
    block=HMC(continuous_joint.target, continuous_joint.choose_frames),
    dims={name: (*axes, "column") for name, axes in (DIMS | SHARES).items()} | CORRELATION,
    predictive=CopulaPredictive,
    takes_errors=False,
)
MODEL = dataclasses.replace(_ONE_COLUMN, several=_SEVERAL)
