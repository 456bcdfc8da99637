"""The second step of a fit: from observed data sets to their draws."""

import dataclasses
import hashlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxunimodal import catalog, checks
from jaxunimodal.catalog.model import Model
from jaxunimodal.data import weights
from jaxunimodal.data.padding import conform, conform_columns
from jaxunimodal.fitting import slowness
from jaxunimodal.fitting.dataset import Dataset
from jaxunimodal.fitting.defaults import choose_settings, is_hopeless, is_quick
from jaxunimodal.fitting.options import Options
from jaxunimodal.fitting.sizes import COMMON, Size, batches, size_of
from jaxunimodal.models.columns import Columns
from jaxunimodal.models.target import Draws
from jaxunimodal.results.fit import Fit, quartiles
from jaxunimodal.runner import memory
from jaxunimodal.runner.plan import Chains, Plan
from jaxunimodal.runner.run import run
from jaxunimodal.samplers.chains import Settings, split_stats
from jaxunimodal.samplers.diagnostics import Diagnosis, diagnose_each, judged
from jaxunimodal.samplers.sampler import Inputs


def sample_sets(
    datasets: Sequence[Dataset],
    options: Options,
    seed: Any,
    *,
    alone: bool = False,
    budget: float | None = None,
    reduce: tuple[str, Callable[[Fit], Any]] | None = None,
) -> list[Any]:
    """Return each set's `Fit`. All that can be refused is, before anything compiles.

    Args:
        alone: Whether this is a single fit, which may fill the machine with its own chains.
        budget: The bytes that the sets in progress may take on each device.
        reduce: A name and a function, whose result is kept in place of each fit. It must suit JSON.
    """
    seed, (sizes, digest) = checks.seed_words(seed), _survey(datasets, options)
    passed: dict[int, Diagnosis] = {}
    plans = list(_plans(datasets, sizes, options, passed, alone=alone, budget=budget))
    plan_of = {number: plan for plan in plans for number in plan.sets}

    def to_fit(number: int, draws: Draws, seconds: dict[str, float]) -> Fit:
        dataset, settings = datasets[number], plan_of[number].settings
        draws, stats = split_stats(draws)
        return Fit(
            draws=dataset.in_data_units(draws),
            stats=stats,
            table=dataset.table,
            model=options.model,
            sampler=options.sampler,
            prior=options.prior,
            standardize=bool(options.standardize),
            warmup=settings.warmup,
            thin=settings.thin,
            min_ess=float(options.min_ess),
            seconds=seconds,
            superchains=settings.superchains,
            diagnosed=passed.pop(number, None),
        )

    def keep(own: Chains) -> Any:
        kept = {"draws": own.draws(), "seconds": own.seconds}
        return reduce[1](to_fit(own.number, **kept)) if reduce else kept

    if not (alone or reduce):
        draws = (plan_of[i].settings.chains * plan_of[i].checks[0] for i in range(len(sizes)))
        numbers = sum(size.numbers_per_draw * n for size, n in zip(sizes, draws, strict=True))
        what = f"The draws of {len(sizes):,} data sets"
        memory.check_fits(8 * numbers, what, "Pass keep='summary'.")
    identity = _identity(options, plans) | {
        "data, bounds or resolution": digest,
        "seed": seed.tolist(),
        "keep": reduce[0] if reduce else "posterior",
    }
    kept = run(
        plans, seed, keep, identity=identity, folder=options.checkpoint, progress=options.progress
    )
    return [kept[i] if reduce else to_fit(i, **kept.pop(i)) for i in range(len(sizes))]


def _survey(datasets: Sequence[Dataset], options: Options) -> tuple[list[Size], str]:
    """Go through the sets once. Return their sizes, and a digest of them all."""
    sizes, digest, advice = [], hashlib.sha256(), None
    for dataset in datasets:
        sizes.append(size_of(dataset, options))
        table = dataset.table
        digest.update(repr((table.names, table.values.shape)).encode())
        for array in (table.values, table.weights, table.censored, table.bounds):
            digest.update(array.tobytes())
        digest.update(repr([units.step for units in table.units]).encode())
        for optional in (table.widths, table.windows, table.frequencies, table.errors):
            digest.update(b"" if optional is None else optional.tobytes())
        for found in ((units.coarser, units.atoms) for units in table.units):
            digest.update(repr(found).encode() * any(found))
        advice = advice or (weights.look_like_sampling(table) and weights.advice(table))
    if advice:
        warnings.warn(advice, stacklevel=4)
    return sizes, digest.hexdigest()


def _identity(options: Options, plans: Sequence[Plan]) -> dict[str, Any]:
    """Return the settings that the draws depend on, which a checkpoint keeps."""
    given = {name: getattr(options, name) for name in ("model", "sampler", "thin", "draws", "bins")}
    given |= {"wild": options.wild} if options.learns_recording else {}
    given |= {"pools tables": True} if options.pools_tables else {}
    given |= {} if options.mode is None else {"mode": options.mode}
    return given | {
        "prior": dataclasses.asdict(options.prior),
        "standardize": bool(options.standardize),
        "min_ess": float(options.min_ess),
        "truncation": [plan.settings.sampler.truncation for plan in plans],
        "chains": [(plan.settings.chains, plan.settings.groups) for plan in plans],
        "warmup": [plan.settings.warmup for plan in plans],
        "precision": [plan.double for plan in plans],
    }


def _named(saved: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """Return, for each of so many plans, what a checkpoint names in place of the defaults."""
    names = [
        name for name in ("chains", "warmup", "precision") if len(saved.get(name, ())) == count
    ]
    return [{name: saved[name][i] for name in names} for i in range(count)]


def _plans(
    datasets: Sequence[Dataset],
    sizes: Sequence[Size],
    options: Options,
    passed: dict[int, Diagnosis],
    *,
    alone: bool,
    budget: float | None,
) -> Iterator[Plan]:
    """Yield a plan for each compiled program. A set that converges leaves its proof in `passed`."""

    def inputs(size: Size, number: int) -> Inputs:
        (table, data), prior = datasets[number], options.prior
        if not options.standardize:
            prior = prior.standardized(*table.center_and_scale)
        elif narrowing := table.units[0].narrowing:
            prior = prior.by_column(log_mu_center=prior.log_mu_center + narrowing)
        if isinstance(data, Columns):
            return Inputs(conform_columns(data, size.length, size.extras), prior)
        return Inputs(conform(data, size.length, size.forms, size.extras), prior)

    def to_judge(own: Chains) -> NDArray:
        dataset = datasets[own.number]
        if dataset.table.mode is not None:
            return quartiles(dataset.in_data_units(split_stats(own.draws())[0]), dataset.table)
        modes = dataset.modes_in_data_units(own.draws_of("mode"))
        if dataset.observations.bounds is not None:
            modes = judged(modes, own.draws_of("lp"), dataset.table.bounds.squeeze())
        return catalog.find(options.model).watched(modes, own.draws_of)

    def may_stop(model: Model, size: Size, settings: Settings, due: Sequence[Chains]) -> list[bool]:
        each = diagnose_each(np.stack([to_judge(own) for own in due], 2), settings.superchains)
        stops = []
        for own, found in zip(due, map(Diagnosis, *each), strict=True):
            if found.passes(options.min_ess):
                passed[own.number] = found
            spent, rhat = own.kept / settings.draws, float(np.max(found.rhat))
            stops.append(own.number in passed or is_hopeless(model, options, size, spent, rhat))
        return stops

    def why_slow(model: Model, size: Size, settings: Settings, number: int, own: Any) -> str:
        return slowness.cause(model, datasets[number].table, size, settings, own)

    found, budget = batches(sizes), budget or memory.device_bytes() / 2
    for (size, sets), named in zip(found, _named(options.named, len(found)), strict=True):
        if len(sets) < COMMON:
            size = size.bucketed()
        model = catalog.find(options.model).for_columns(size.columns)
        settings = choose_settings(model, options, size, named, alone=alone)
        sampler, double = settings.sampler, named.get("precision", size.is_double())
        needed = size.group_bytes(sampler.chains, sampler.rungs, double=double)
        memory.check_fits(
            needed,
            f"{sampler.chains:,} chains of {sampler.truncation:,} components on this data",
            "Lower chains or truncation, or pool the values with bins.",
            budget,
        )
        yield Plan(
            settings,
            partial(inputs, size),
            sets,
            partial(may_stop, model, size, settings) if options.draws is None else None,
            double,
            room=int(budget / needed),
            fast_compile=is_quick(model, size) and len(sets) * settings.groups <= 8,
            why_slow=partial(why_slow, model, size, settings),
            is_huge=slowness.is_huge(size, settings),
        )
