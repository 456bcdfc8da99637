"""Building predictive distributions from a record."""

from jaxunimodal.api.prediction.blocks import thin
from jaxunimodal.api.prediction.copula import CopulaPredictive
from jaxunimodal.api.prediction.latent import LatentPredictive
from jaxunimodal.api.prediction.margin import Margin
from jaxunimodal.api.record import Record
from jaxunimodal.data.prepare import inner_ends

JointPredictive = CopulaPredictive | LatentPredictive
JOINT_TYPES: dict[str, type[JointPredictive]] = {
    "continuous": CopulaPredictive,
    "paez-walker": LatentPredictive,
}


def margins(record: Record, most: int | None) -> list[Margin]:
    """Return each column's draws: all of them, or at most `most`."""
    found = []
    for i, units in enumerate(record.units):
        draws = record.subset([i]).draws
        mode, mu, weights, c = (thin(draws[name], most) for name in ("mode", "mu", "weights", "c"))
        ends = record.table.bounds[i], inner_ends(record.table, i, units)
        found.append(Margin(mode, mu, weights, c, units, *ends))
    return found


def joint_predictive(record: Record, most: int | None) -> JointPredictive:
    return JOINT_TYPES[record.model](margins(record, most), thin(record.draws["correlation"], most))
