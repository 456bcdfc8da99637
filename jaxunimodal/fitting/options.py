"""The options of a fit, checked."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

from jaxunimodal import catalog, checks
from jaxunimodal.data.frames import position
from jaxunimodal.data.pooling import check_bins
from jaxunimodal.data.prepare import Resolution
from jaxunimodal.errors import InputError
from jaxunimodal.models.prior import Prior, check_prior


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `fit`, other than the rows and the seed. None asks for a default."""

    model: str
    prior: Prior
    sampler: str
    truncation: int | None
    chains: int | None
    warmup: int | None
    thin: int
    draws: int | None
    min_ess: float
    standardize: bool
    resolution: Any
    bins: Any
    bounds: Any
    checkpoint: Any
    progress: Any

    def __post_init__(self) -> None:
        model = catalog.find(self.model)
        object.__setattr__(self, "prior", check_prior(self.prior))
        if self.truncation is not None:
            object.__setattr__(self, "truncation", model.check_truncation(self.truncation))
        checks.one_of(f"The {self.model} model's sampler", self.sampler, model.samplers)
        checks.one_of("standardize", self.standardize, (True, False))
        checks.one_of("progress", self.progress, ("auto", True, False))
        for name, least in {"chains": 1, "warmup": 0, "draws": 1}.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checks.whole(name, getattr(self, name), least))
        object.__setattr__(self, "thin", checks.whole("thin", self.thin, 1))
        object.__setattr__(self, "bins", check_bins(self.bins))
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise InputError(f"checkpoint must be a folder or None, but is {self.checkpoint!r}.")
        if not (checks.is_number(self.min_ess) and self.min_ess >= 0):
            raise InputError(f"min_ess must be a number of at least 0, but is {self.min_ess!r}.")

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        return cls(**{field.name: arguments[field.name] for field in dataclasses.fields(cls)})


def resolutions(resolution: Any, names: Sequence[str]) -> list[Resolution]:
    """Return each column's resolution."""
    if not isinstance(resolution, Mapping):
        return [_resolution(resolution)] * len(names)
    chosen = {position(name, names): _resolution(v) for name, v in resolution.items()}
    return [chosen.get(i, "auto") for i in range(len(names))]


def _resolution(step: Any) -> Resolution:
    if checks.is_number(step) and step > 0:
        return float(step)
    if step is None or (isinstance(step, str) and step == "auto"):
        return None if step is None else "auto"
    raise InputError(f"resolution must be 'auto', None or a positive step, but is {step!r}.")
