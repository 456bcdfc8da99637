"""Sampling the mixture of linear models, once the search has found its clusters."""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.clustering import frames
from jaxunimodal.clustering.candidates import Candidate
from jaxunimodal.clustering.cloud import Cloud
from jaxunimodal.clustering.switching import relabel
from jaxunimodal.data.padding import bucket, conform
from jaxunimodal.data.pooling import TABLE_ABOVE
from jaxunimodal.fitting.dataset import Dataset
from jaxunimodal.fitting.options import Options
from jaxunimodal.fitting.sizes import Size, size_of
from jaxunimodal.models import clusters
from jaxunimodal.models.clusters import Frame
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.prior import Prior
from jaxunimodal.models.target import Draws
from jaxunimodal.runner import memory
from jaxunimodal.runner.plan import Chains, Plan
from jaxunimodal.runner.run import run
from jaxunimodal.samplers.chains import Settings, split_stats
from jaxunimodal.samplers.diagnostics import diagnose_each
from jaxunimodal.samplers.sampler import HMC, Inputs

_GROUP, _CHAINS, _WARMUP, _MOST_DRAWS = 4, 8, 150, 2000
# A chain's budget of gradients times clusters times cells. It lasts some minutes on a CPU.
_MOST_WORK = 1.5e9


def _evenly_spaced(data: Observations, rows: int) -> Observations:
    chosen = ((np.arange(rows) + 0.5) / rows * np.count_nonzero(data.count)).astype(int)
    lower, upper, count = (x[..., chosen] for x in (data.lower, data.upper, data.count))
    return dataclasses.replace(data, lower=lower, upper=upper, count=count)


def _group_bytes(size: Size, count: int) -> int:
    return count * size.group_bytes(_GROUP, double=size.is_double())


def in_standard_units(draws: Draws, frame: Frame) -> Draws:
    """Also give each cluster one number throughout."""
    (draws, stats), undo = split_stats(draws), np.linalg.inv(frame.whiteners)
    modes = frame.origins + np.einsum("kij,...kj->...ki", undo, draws["mode"])
    kept = {name: x for name, x in draws.items() if name != "correlation"}
    return relabel(kept | {"mode": modes, "axes": undo @ draws["axes"]}) | stats


class Mixtures:
    """The mixtures of one data set. Of a large table they are fitted to only `sampled` rows."""

    def __init__(self, dataset: Dataset, options: Options) -> None:
        table, data = dataset
        assert isinstance(data, Observations)
        is_large = data.several and options.bins == "auto" and data.count.sum() > TABLE_ABOVE
        self.sampled = TABLE_ABOVE if is_large else None
        data = _evenly_spaced(data, TABLE_ABOVE) if is_large else data
        self._dataset, self._options = Dataset(table, data), options
        self._data = conform(data, bucket(len(data.count)), data.forms)

    def check_memory(self, count: int) -> None:
        chains, size = self._options.chains or _CHAINS, self._size(1.0)
        memory.check_fits(
            _group_bytes(size, count)
            + count * chains * (self._options.draws or _MOST_DRAWS) * size.bytes_per_draw,
            f"{count} clusters on this data",
            "Lower the clusters, chains or draws, or cluster a sample of the rows.",
        )

    def sample(self, cloud: Cloud, found: Candidate, prior: Prior | None, seed: NDArray) -> Draws:
        """Run to convergence, or to the end of a budget. Draws are (chain, draw, cluster, ...)."""
        options, size = self._options, self._size(float(found.parts.share.max()))
        make_frame = frames.own_frame if prior is None else frames.common_frame
        frame = make_frame(cloud._replace(rows=size.rows), found)
        prior = prior or frames.default_prior(size.columns, size.truncation)
        cells, budget = size.length * size.columns, max(1, options.min_ess / 400)

        def may_stop(own: Chains) -> bool:
            work = own.kept * max(group.cost for group in own.groups) * found.count * cells
            so_far = diagnose_each(in_standard_units(own.draws(), frame)["mode"])
            return bool(work >= budget * _MOST_WORK or so_far.passes(options.min_ess))

        def why_slow(*_: object) -> str:
            return (
                f"each step takes {found.count} clusters over {cells:,} cells. "
                "If you want only the labels, ask for few draws."
            )

        chains = options.chains or _CHAINS
        per_group = math.ceil(chains / math.ceil(chains / _GROUP))
        sampler = HMC(
            clusters.target, name="clusters", truncation=size.truncation, chains=per_group
        )
        warmup = _WARMUP if options.warmup is None else options.warmup
        most = options.draws or int(_MOST_DRAWS * budget)
        plan = Plan(
            Settings(sampler, chains, warmup, most),
            lambda _: Inputs(self._data, prior, frame),
            may_stop=None if options.draws else lambda due: list(map(may_stop, due)),
            double=size.is_double(),
            room=max(1, int(memory.device_bytes() / 2 / _group_bytes(size, found.count))),
            why_slow=why_slow,
        )
        return in_standard_units(run([plan], seed, progress=options.progress)[0], frame)

    def _size(self, largest_share: float) -> Size:
        size = size_of(self._dataset, self._options, largest_share)
        # A table's sources have no margins to mimic, so they need fewer components.
        halved = not self._options.truncation and size.columns > 1
        return size._replace(length=bucket(size.length), truncation=size.truncation // (1 + halved))
