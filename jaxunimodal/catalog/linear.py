"""Columns that are sums of independent sources. For one column that is the continuous model."""

import dataclasses

from jaxunimodal.catalog import continuous
from jaxunimodal.models import anchored, anchors
from jaxunimodal.predictive.linear import LinearPredictive
from jaxunimodal.samplers.sampler import HMC

_ONE_COLUMN = dataclasses.replace(continuous.MODEL, name="linear", takes_gaps=False, several=None)
_SEVERAL = dataclasses.replace(
    _ONE_COLUMN,
    samplers={"auto": HMC(anchored.target, lambda data, _: anchors.of_columns(data))},
    dims={name: (*axes, "source") for name, axes in continuous.DIMS.items()}
    | {"mode": ("column",), "axes": ("column", "source")}
    | continuous.CORRELATION,
    predictive=LinearPredictive,
    takes_bounds=False,
    learns_recording=False,
)
MODEL = dataclasses.replace(_ONE_COLUMN, several=_SEVERAL)
