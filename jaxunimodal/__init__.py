"""Bayesian inference on densities with one peak."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxunimodal import collector
from jaxunimodal.errors import (
    ConvergenceWarning,
    InputError,
    MultimodalityWarning,
    TruncationWarning,
)

if TYPE_CHECKING:
    from jaxunimodal.clustering.cluster import cluster
    from jaxunimodal.clustering.result import Clusters
    from jaxunimodal.distributions.linear import LinearUnimodal
    from jaxunimodal.distributions.transfer import correlation_transfer
    from jaxunimodal.distributions.unimodal import Unimodal
    from jaxunimodal.fitting.block import describe, hmc
    from jaxunimodal.fitting.fit import fit
    from jaxunimodal.fitting.many import fit_many
    from jaxunimodal.fitting.sample import Samples, sample
    from jaxunimodal.models import (
        continuous,
        continuous_joint,
        linear,
        paez_walker,
        paez_walker_joint,
    )
    from jaxunimodal.models.observations import Observations
    from jaxunimodal.models.prior import Prior
    from jaxunimodal.results.comparison import compare
    from jaxunimodal.results.posterior import Posterior, load
    from jaxunimodal.samplers.bridge import bridge
    from jaxunimodal.samplers.gibbs import gibbs

__version__ = "0.1.0"

__all__ = [
    "Clusters",
    "ConvergenceWarning",
    "InputError",
    "LinearUnimodal",
    "MultimodalityWarning",
    "Observations",
    "Posterior",
    "Prior",
    "Samples",
    "TruncationWarning",
    "Unimodal",
    "bridge",
    "cluster",
    "compare",
    "continuous",
    "continuous_joint",
    "correlation_transfer",
    "describe",
    "fit",
    "fit_many",
    "gibbs",
    "hmc",
    "linear",
    "load",
    "paez_walker",
    "paez_walker_joint",
    "sample",
]

# Names load on first use, so that the command's --help does not wait for JAX.
_HOMES = {
    "Clusters": "clustering.result",
    "LinearUnimodal": "distributions.linear",
    "Observations": "models.observations",
    "Posterior": "results.posterior",
    "Prior": "models.prior",
    "Samples": "fitting.sample",
    "Unimodal": "distributions.unimodal",
    "bridge": "samplers.bridge",
    "cluster": "clustering.cluster",
    "compare": "results.comparison",
    "correlation_transfer": "distributions.transfer",
    "describe": "fitting.block",
    "fit": "fitting.fit",
    "fit_many": "fitting.many",
    "gibbs": "samplers.gibbs",
    "hmc": "fitting.block",
    "load": "results.posterior",
    "sample": "fitting.sample",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        with collector.paused():
            return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"{__name__}.models.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
