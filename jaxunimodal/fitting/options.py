"""The options of a fit, checked."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jaxunimodal import catalog, checks
from jaxunimodal.data.frames import position
from jaxunimodal.data.heaps import MOST_COARSER
from jaxunimodal.data.measure import AtomChoice, Search
from jaxunimodal.data.pooling import check_bins
from jaxunimodal.data.steps import Resolution
from jaxunimodal.errors import InputError
from jaxunimodal.models.prior import IF_ABSENT, Prior, check_prior
from jaxunimodal.runner.checkpoint import named_settings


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
    atoms: Any
    wild: Any
    mode: float | None

    def __post_init__(self) -> None:
        model = catalog.find(self.model)
        if self.truncation is not None:
            object.__setattr__(self, "truncation", model.check_truncation(self.truncation))
        checks.one_of(f"The {self.model} model's sampler", self.sampler, model.samplers)
        checks.one_of("standardize", self.standardize, (True, False))
        checks.one_of("progress", self.progress, ("auto", True, False))
        if self.wild is not None:
            checks.one_of("wild, if not None,", self.wild, ("auto",))
        for name, least in {"chains": 1, "warmup": 0, "draws": 1}.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checks.whole(name, getattr(self, name), least))
        object.__setattr__(self, "thin", checks.whole("thin", self.thin, 1))
        object.__setattr__(self, "bins", check_bins(self.bins))
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise InputError(f"checkpoint must be a folder or None, but is {self.checkpoint!r}.")
        if not (checks.is_number(self.min_ess) and self.min_ess >= 0):
            raise InputError(f"min_ess must be a number of at least 0, but is {self.min_ess!r}.")
        if self.mode is not None:
            if np.ndim(self.mode) or not checks.is_number(mode := _as_list(self.mode)[0]):
                raise InputError(f"mode must be a finite number or None, but is {self.mode!r}.")
            object.__setattr__(self, "mode", float(mode))
        object.__setattr__(self, "prior", _as_named(check_prior(self.prior), self.named))

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        return cls(**{field.name: arguments[field.name] for field in dataclasses.fields(cls)})

    @cached_property
    def named(self) -> dict[str, Any]:
        """The settings that the checkpoint holds, if there is one."""
        return named_settings(self.checkpoint)

    @property
    def learns_recording(self) -> bool:
        """A checkpoint that does not name "wild" read each column as it stood, and goes on so."""
        return not self.named or "wild" in self.named

    @property
    def pools_tables(self) -> bool:
        """A checkpoint that does not name this kept every row of a table, and goes on so."""
        return not self.named or "pools tables" in self.named

    def searches(self, names: Sequence[str], *, learns: bool) -> list[Search]:
        """Return what to look for in each column. What is "auto" applies only if a fit `learns`."""
        steps = _by_column(self.resolution, names, _resolution)
        return [
            Search(
                step,
                None if atoms == "auto" and not learns else atoms,
                learns and bool(self.wild),
                learns,
            )
            for step, atoms in zip(steps, _by_column(self.atoms, names, _atoms), strict=True)
        ]


def _as_named(prior: Prior, named: dict[str, Any]) -> Prior:
    """A default that a checkpoint's prior does not name is as it was without that field."""
    absent = {k: x for k, x in IF_ABSENT.items() if k not in named.get("prior", IF_ABSENT)}
    unset: dict[str, Any] = {
        k: x for k, x in absent.items() if getattr(prior, k) == getattr(Prior, k)
    }
    return dataclasses.replace(prior, **unset) if unset else prior


def _by_column(given: Any, names: Sequence[str], check: Callable[[Any], Any]) -> list[Any]:
    if not isinstance(given, Mapping):
        return [check(given)] * len(names)
    chosen = {position(name, names): check(own) for name, own in given.items()}
    return [chosen.get(i, "auto") for i in range(len(names))]


def _as_list(given: Any) -> list[Any]:
    given = given.tolist() if hasattr(given, "tolist") else given
    return list(given) if isinstance(given, list | tuple | set) else [given]


def _resolution(given: Any) -> Resolution:
    if isinstance(given, str) and given == "auto":
        return "auto"
    steps = _as_list(given)
    if not (steps and all(step is None or (checks.is_number(step) and step > 0) for step in steps)):
        raise InputError(
            f"resolution must be 'auto', None, a positive step or a list of them, but is {given!r}."
        )
    finest, *coarser = sorted({float(step or 0) for step in steps})
    multiples = np.divide(coarser, finest or np.inf)
    if len(coarser) > MOST_COARSER or not np.allclose(multiples, np.rint(multiples)):
        raise InputError(
            f"resolution may list up to {MOST_COARSER + 1} steps, each a multiple of the finest, "
            f"but is {given!r}."
        )
    return (finest or None, *coarser) if coarser else finest or None


def _atoms(given: Any) -> AtomChoice:
    if given is None or (isinstance(given, str) and given == "auto"):
        return None if given is None else "auto"
    if not all(map(checks.is_number, values := _as_list(given))):
        raise InputError(f"atoms must be 'auto', None or a list of numbers, but is {given!r}.")
    return tuple(sorted(set(map(float, values))))
