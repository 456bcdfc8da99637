"""Paez and Walker's model, with their two sweeps and a tempered sampler."""

import dataclasses
from functools import partial

from jaxunimodal.catalog.continuous import CORRELATION, DIMS
from jaxunimodal.catalog.model import Model
from jaxunimodal.models import paez_walker, paez_walker_joint
from jaxunimodal.models.observations import spread
from jaxunimodal.predictive.latent import LatentPredictive
from jaxunimodal.samplers import bridge_joint, sweep
from jaxunimodal.samplers.bridge import bridge
from jaxunimodal.samplers.gibbs import gibbs
from jaxunimodal.samplers.sampler import HMC, Sweep, TemperedHMC

_ONE_COLUMN = Model(
    name="paez-walker",
    samplers={
        "auto": TemperedHMC(paez_walker.rugged, lambda data, _: spread(data)),
        "gibbs": Sweep(gibbs, sweep.report),
        "bridge": Sweep(bridge, sweep.report),
        "paper-gibbs": Sweep(partial(gibbs, leaps=False), sweep.report),
        "paper-bridge": Sweep(partial(bridge, leaps=False), sweep.report),
    },
    block=HMC(paez_walker.target, lambda data, _: spread(data)),
    dims=DIMS,
    # It jumps at its mode, so its posterior depends on each gap in the data.
    pools=False,
    mixes_slowly=True,
    has_basins=True,
)
_SEVERAL = dataclasses.replace(
    _ONE_COLUMN,
    # There is no gibbs, as x cannot be integrated out of several columns.
    samplers={
        "auto": TemperedHMC(
            paez_walker_joint.rugged, lambda data, _: paez_walker_joint.spreads(data)
        ),
        "bridge": Sweep(bridge, bridge_joint.report),
        "paper-bridge": Sweep(partial(bridge, leaps=False), bridge_joint.report),
    },
    # The columns share each row's label, and so the weights.
    dims=DIMS | {name: (*DIMS[name], "column") for name in ("mode", "c", "mu")} | CORRELATION,
    predictive=LatentPredictive,
    takes_bounds=False,
    has_latent_cells=True,
)
MODEL = dataclasses.replace(_ONE_COLUMN, several=_SEVERAL)
