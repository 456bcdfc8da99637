"""From partitions to fitted mixtures of `models.parts`, by one program for every count."""

import dataclasses
from collections.abc import Collection, Sequence
from functools import cached_property

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from jaxunimodal.clustering.cloud import Cloud, Moments, power
from jaxunimodal.clustering.partitions import Labels
from jaxunimodal.data.padding import bucket
from jaxunimodal.models.parts import Parts
from jaxunimodal.models.parts_prior import Shared
from jaxunimodal.runner.compiling import stored
from jaxunimodal.runner.layout import on_cpu
from jaxunimodal.samplers.scoring import improve

Start = tuple[Parts, Shared]

# The mixtures that an accelerator fits side by side. A CPU takes one on each core.
_WIDTH = 32
_FEWEST_POINTS, _SMALLEST_GROUP = 128, 3
# A part starts nearly normal, and so much wider than its rough fit.
_WIDER, _LOG_FREEDOM, _SHAPE_SD = 1.1, 2.5, (0.2, 0.15)

improve_each = jax.vmap(improve, (0, 0, None, None, None))
_improve_each = stored(improve_each, "each", effort=2)


@dataclasses.dataclass(frozen=True, eq=False)
class Candidate:
    """A fitted mixture. `parts` has masked ones at the end, and `log_terms` leaves those out."""

    parts: Parts
    shared: Shared
    log_evidence: float
    log_terms: NDArray

    @property
    def count(self) -> int:
        return len(self.log_terms)

    @cached_property
    def members(self) -> NDArray:
        """The (part, point) probabilities."""
        return np.asarray(softmax(self.log_terms.astype(float), axis=0))

    @cached_property
    def labels(self) -> Labels:
        return np.asarray(self.log_terms.argmax(axis=0))


class Fitter:
    """Fits mixtures of up to `room` parts to a cloud."""

    def __init__(self, cloud: Cloud, room: int) -> None:
        self.cloud, self.room, n = cloud, room, len(cloud.white)
        length = bucket(max(n, _FEWEST_POINTS))
        self._x = np.pad(cloud.white.T, ((0, 0), (0, length - n))).astype(np.float32)
        self._weights = (np.arange(length) < n).astype(np.float32)
        self._width, self._device = (
            1 if on_cpu() else _WIDTH,
            jax.config.values["jax_default_device"],
        )

    def start(
        self, labels: Labels, parent: Candidate | None = None, changed: Collection[int] = ()
    ) -> Start:
        """Make a part of each group. One that has not `changed` keeps that of the parent."""
        names, sizes = np.unique(labels, return_counts=True)
        is_kept = sizes >= min(_SMALLEST_GROUP, sizes.max())
        names, sizes, root = names[is_kept], sizes[is_kept], self.cloud.root
        rough, d, k = (
            Moments.of(self.cloud.white, 1.0 * (labels == names[:, None])),
            len(root),
            len(names),
        )
        parts = Parts(
            np.zeros(self.room),
            np.zeros((self.room, d)),
            np.tile(np.eye(d), (self.room, 1, 1)),
            np.zeros((self.room, 2, d)),
            np.full(self.room, _LOG_FREEDOM),
        )
        parts.share[:k], parts.middle[:k] = sizes / sizes.sum(), rough.middles
        # The sources start as near as can be to the data's own columns.
        parts.axes[:k] = _WIDER * np.linalg.solve(root, power(root @ rough.scatters @ root, 0.5))
        if parent is not None:
            same = np.flatnonzero(~np.isin(names, list(changed)))
            for own, old in zip(parts[1:], parent.parts[1:], strict=True):
                own[same] = old[names[same]]
        shape_sd = np.array(_SHAPE_SD) if parent is None else parent.shared.shape_sd
        return parts, Shared._make([_WIDER**2 * rough.pooled, 0 * parts.share, 2 * d + 2, shape_sd])

    def fit(self, starts: Sequence[Start], steps: int) -> list[Candidate]:
        """Improve each start by so many steps. Any thread may call this."""
        found, n = [], len(self.cloud.white)
        for first in range(0, len(starts), self._width):
            batch = starts[first : first + self._width]
            padded = [*batch, *[batch[0]] * (self._width - len(batch))]
            stacked = jax.tree.map(lambda *x: np.array(x, np.float32), *padded)
            with jax.enable_x64(False), jax.default_device(self._device):
                each = _improve_each(*stacked, self._x, self._weights, np.int32(steps))
            each = jax.tree.map(np.asarray, each)
            for i in range(len(batch)):
                parts, shared, evidence, logs = jax.tree.map(lambda x, i=i: x[i], each)
                evidence = float(evidence) if np.isfinite(evidence) else -1e30
                found.append(Candidate(parts, shared, evidence, logs[parts.share > 0, :n]))
        return found
