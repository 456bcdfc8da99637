"""The prior of a cluster, where the user gives none."""

import dataclasses

from jaxunimodal.fitting.sizes import Size
from jaxunimodal.models.prior import Prior

# A cluster lies within the data, and may be far narrower than the whole. Its edges are softer than
# `fit`'s and its shapes independent, which suits the sampler and lets a skewed cluster's mode lean.
_ONE_COLUMN = Prior(
    mode_sd=2.0,
    log_mu_center=0.5,
    log_mu_scale=1.0,
    asymmetry_scale=0.9,
    asymmetry_share=1.0,
    tail_shift=0.0,
    skew_scale=0.35,
    roughness=0.7,
)
# With several columns a cluster has many shapes to learn from few rows. Keeping them nearer to
# regular ones doubles the sampler's step.
_SEVERAL = dataclasses.replace(
    _ONE_COLUMN,
    c_shape=4.0,
    c_rate=0.25,
    asymmetry_scale=0.5,
    sharpness_scale=0.6,
    tail_scale=0.15,
    skew_scale=0.25,
    roughness=0.35,
)


def default_prior(size: Size) -> Prior:
    if size.columns > 1:
        return _SEVERAL
    return dataclasses.replace(_ONE_COLUMN, c_rate=0.8 / size.truncation)
