"""Predictions of the linear model.

The density of all the columns is exact. That of fewer is an integral over the sources, which is
estimated from particles. Each draws the sources from their own densities, and then solves for as
many of them as there are known columns. Which those are varies, so that any source can explain a
far value, and the weights are those of multiple importance sampling (Veach and Guibas, 1995).
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, ndtri, softmax

from jaxunimodal.data.units import Units
from jaxunimodal.models.target import Draws
from jaxunimodal.predictive import compiled, traced
from jaxunimodal.predictive.base import Predictive
from jaxunimodal.predictive.blocks import (
    BLOCK,
    in_blocks,
    log_mean,
    log_mean_and_error,
    pick,
    sobol,
    thin,
)
from jaxunimodal.predictive.margin import Margin
from jaxunimodal.predictive.sums import Sums
from jaxunimodal.runner.layout import cores

if TYPE_CHECKING:
    from jaxunimodal.data.table import Table

# The particles for each draw: behind a density, a conditional quantile, and a band.
_FOR_DENSITY, _FOR_QUANTILE, _FOR_BAND = 8, 32, 128
# With more ways than this to choose the solved sources, each draw takes so many at random.
_MOST_CHOICES = 16
_NAMES = ("mode", "axes", "mu", "weights", "c")


class _Particles(NamedTuple):
    """At known values y, the sources are `free` + `slopes` @ (y - mode).

    `choices` marks the sources in each way of solving, and `log_volumes` has their determinants.
    """

    columns: Sequence[int]
    free: NDArray  # (draw, source, particle)
    slopes: NDArray  # (draw, source, particle, column)
    choices: NDArray  # (draw, choice, source)
    log_volumes: NDArray  # (draw, choice)


@dataclasses.dataclass(frozen=True)
class LinearPredictive(Predictive):
    """Draws on one axis. `axes` is (draw, column, source), and `mu` (draw, component, source)."""

    MOST_DRAWS: ClassVar[int] = 512
    traced_logpdf = staticmethod(traced.of_sources)

    mode: NDArray[np.float64]
    axes: NDArray[np.float64]
    mu: NDArray[np.float64]
    weights: NDArray[np.float64]
    c: NDArray[np.float64]
    units: Sequence[Units] = ()

    @classmethod
    def of(cls, draws: Draws, table: "Table | None", most: int | None) -> Self:
        mode, axes, mu, weights, c = (thin(draws[name], most) for name in _NAMES)
        return cls(mode.reshape(len(mode), -1), axes, mu, weights, c, table.units if table else ())

    @cached_property
    def _sources(self) -> Margin:
        return _side_by_side(self.mu, self.weights, self.c)

    def _log_sources(self, s: NDArray) -> NDArray:
        """Return the log densities of (draw, source, ...) values of the sources."""
        flat = s.reshape(self.c.size, -1)
        return self._sources.at_own(compiled.log_densities, flat).reshape(s.shape)

    def log_densities(self, x: NDArray) -> NDArray:
        """Return the exact (draw, row) log density at all the columns: ([draw,] row, column)."""
        offsets = np.clip(x - self.mode[:, None], -1e150, 1e150)
        s = np.linalg.inv(self.axes) @ offsets.mT
        return self._log_sources(s).sum(axis=1) - np.linalg.slogdet(self.axes)[1][:, None]

    def _uniforms(self, particles: int) -> NDArray:
        """Return (draw, 1 + source, particle) points. Each particle has a sequence of its own."""
        draws, sources = self.c.shape
        return np.stack([sobol(1 + sources, draws, seed) for seed in range(particles)], axis=-1)

    def _source_values(self, uniforms: NDArray) -> NDArray:
        own = np.repeat(np.arange(self.c.size), uniforms.shape[-1])
        return self._sources.at_scores(own, ndtri(uniforms.ravel())).reshape(uniforms.shape)

    def _particles(self, columns: Sequence[int], uniforms: NDArray) -> _Particles:
        axes = self.axes[:, columns]
        draw, solved = np.arange(len(axes))[:, None, None], _choose_sources(axes)
        square = axes.mT[draw, solved].mT
        log_volumes = np.linalg.slogdet(square)[1]
        chosen = pick(softmax(log_volumes, axis=1).T, uniforms[:, 0])
        # Its entries say which source each solved value is: (draw, choice, source, value).
        places = (solved[:, :, None] == np.arange(axes.shape[2])[:, None]).astype(float)
        own = places[draw[..., 0], chosen]
        slopes = own @ np.linalg.inv(square[draw[..., 0], chosen])
        free = self._source_values(uniforms[:, 1:]).mT * (1 - own.sum(axis=3))
        free -= np.einsum("npsg,npg->nps", slopes, free @ axes.mT)
        return _Particles(columns, free.mT, slopes.swapaxes(1, 2), places.sum(axis=3), log_volumes)

    def _weigh(self, particles: _Particles, x: NDArray) -> tuple[NDArray, NDArray]:
        """Return (draw, particle, row) log weights, whose mean is the density, and the sources."""
        columns, free, slopes, choices, log_volumes = particles
        offsets = np.clip(x - self.mode[:, None, columns], -1e150, 1e150)
        s = free[..., None] + slopes @ offsets.mT[:, None]
        log_solved = choices @ self._log_sources(s).reshape(*s.shape[:2], -1)
        terms = 2 * log_volumes[..., None] - log_solved
        top = terms.max(axis=1)
        log_total = top + np.log(np.exp(terms - top[:, None]).sum(axis=1))
        log_weights = logsumexp(log_volumes, axis=1)[:, None] - log_total
        return log_weights.reshape(s[:, 0].shape), s

    @cached_property
    def _for_density(self) -> _Particles:
        return self._particles(range(self.axes.shape[1]), self._uniforms(_FOR_DENSITY))

    def _replicates(self, x: NDArray) -> NDArray:
        """Return independent (draw, replicate, row) estimates of the log density."""
        if self.axes.shape[1] == self.axes.shape[2]:
            return self.log_densities(x)[:, None]
        return self._weigh(self._for_density, x)[0]

    def logpdf_and_error(self, x: NDArray) -> NDArray:
        return in_blocks(
            lambda rows: log_mean_and_error(log_mean(self._replicates(rows))), x, threads=cores()
        )

    def log_cells(self, cells: NDArray) -> NDArray:
        """Return (draw, row) logs of the density amid (row, column, 2) cells, times their size."""
        widths = cells[..., 1] - cells[..., 0]
        log_densities = log_mean(self._replicates(cells.mean(axis=-1)).swapaxes(0, 1))
        return log_densities + np.log(np.where(widths > 0, widths, 1)).sum(axis=1)

    def band_and_mean(self, x: NDArray, ends: tuple[float, float]) -> NDArray:
        """Return two quantiles, over the draws, of the only column's density, and its mean."""
        few = self.of({name: getattr(self, name)[None] for name in _NAMES}, None, 2 * BLOCK)
        shared = sobol(1 + self.c.shape[1], _FOR_BAND, 0).T
        particles = few._particles([0], np.broadcast_to(shared, (len(few.c), *shared.shape)))

        def block(rows: NDArray) -> NDArray:
            return np.quantile(np.exp(few._weigh(particles, rows)[0]).mean(axis=1), ends, axis=0).T

        points = x.reshape(-1, 1)
        mean = np.exp(self.logpdf_and_error(points)[:, 0])
        values = np.vstack([in_blocks(block, points, 16).T, mean])
        return np.where(np.isinf(x), 0.0, values.reshape(3, *x.shape))

    @cached_property
    def margin(self) -> Margin:
        """The only column as a mixture: its leading source, shifted by draws of the rest."""
        draw, weights = np.arange(len(self.c)), self.axes[:, 0]
        lead = np.abs(weights).argmax(axis=1)
        others = np.where(np.arange(weights.shape[1]) == lead[:, None], 0.0, weights)
        s = self._source_values(self._uniforms(_FOR_DENSITY)[:, 1:])
        modes = self.mode + np.einsum("ns,nsp->np", others, s)
        own = self.mu[draw, :, lead] / weights[draw, lead, None], self.weights[draw, :, lead]
        mu, shares, c = (x.repeat(_FOR_DENSITY, axis=0) for x in (*own, self.c[draw, lead]))
        line = self._sources.bounds
        return Margin(modes.ravel(), mu, shares, c, self.units[0], line, line)

    def _over_sums(self, function: Callable[[Sums, NDArray], NDArray]) -> NDArray:
        """Join, over the draws, a function of the only column's standardised sums and its modes."""

        def block(draws: NDArray) -> NDArray:
            factors = self.axes[draws, 0, None] / self.units[0].scale
            mu = self.mu[draws] / np.copysign(np.abs(factors).clip(1e-12), factors)
            terms = _side_by_side(mu, self.weights[draws], self.c[draws])
            return function(Sums.of(terms, self.c.shape[1]), self.mode[draws, 0])

        return in_blocks(block, np.arange(len(self.c)), 4 * BLOCK, threads=cores())

    def each_tails(self, x: NDArray) -> NDArray:
        """Return (draw, 2, point): each draw's P(Y <= x) and P(Y > x), for the only column."""

        def tails(sums: Sums, modes: NDArray) -> NDArray:
            found = [sums.tails((point - modes) / self.units[0].scale) for point in x]
            return np.reshape(found, (len(x), 2, len(modes))).T

        return np.where(np.isinf(x), [x > 0, x < 0], self._over_sums(tails))

    def each_quantile(self, q: NDArray) -> NDArray:
        """Return each draw's quantiles of the only column, as (draw, level)."""

        def quantiles(sums: Sums, modes: NDArray) -> NDArray:
            found = np.reshape([sums.quantile(level) for level in q], (len(q), len(modes)))
            return (modes + self.units[0].scale * found).T

        return self._over_sums(quantiles)

    def _values_given(
        self, target: int, given: Sequence[int], x: NDArray, uniforms: NDArray, *, ordered: bool
    ) -> NDArray:
        """Resample the target's value among the particles, by (row, n) uniforms."""
        particles = self._particles(given, self._uniforms(_FOR_QUANTILE))

        def block(index: NDArray) -> NDArray:
            log_weights, s = self._weigh(particles, x[index])
            values = np.einsum("ns,nspm->npm", self.axes[:, target], s)
            values = (values + self.mode[:, target, None, None]).reshape(-1, len(index))
            weights = softmax(log_weights.reshape(values.shape), axis=0)
            if ordered:
                order = values.argsort(axis=0)
                values, weights = (np.take_along_axis(v, order, 0) for v in (values, weights))
            return np.take_along_axis(values.T, pick(weights, uniforms[index]), axis=1)

        return in_blocks(block, np.arange(len(x)), 32)

    def quantiles(self, target: int, given: Sequence[int], x: NDArray, q: NDArray) -> NDArray:
        """Return (row, level) quantiles of the target, given the values x of other columns."""
        return self._values_given(target, given, x, np.tile(q, (len(x), 1)), ordered=True)

    def sample_given(
        self, target: int, given: Sequence[int], x: NDArray, n: int, rng: np.random.Generator
    ) -> NDArray:
        return self._values_given(target, given, x, rng.random((len(x), n)), ordered=False)

    def sample(self, draws: NDArray, rng: np.random.Generator) -> NDArray:
        sources, d = self._sources, self.c.shape[1]

        def block(draw: NDArray) -> NDArray:
            own = draw[:, None] * d + np.arange(d)
            label = sources.labels(own, rng)
            s = sources.values(own, label, rng.random(own.shape), rng.normal(size=own.shape))
            return self.mode[draw] + np.einsum("ncs,ns->nc", self.axes[draw], s)

        return in_blocks(block, draws, 8 * BLOCK)


def _side_by_side(mu: NDArray, weights: NDArray, c: NDArray) -> Margin:
    """Return every source of every draw, as if they were the draws of one column."""
    mu, weights = (x.mT.reshape(c.size, -1) for x in (mu, weights))
    line = np.array([-np.inf, np.inf])
    return Margin(np.zeros(c.size), mu, weights, c.ravel(), Units(0, 1), line, line)


def _choose_sources(axes: NDArray) -> NDArray[np.intp]:
    """Return (draw, choice, column) sets of sources, in which the columns can be solved."""
    draws, columns, sources = axes.shape
    if math.comb(sources, columns) <= _MOST_CHOICES:
        return np.tile(list(combinations(range(sources), columns)), (draws, 1, 1))
    # Each next source is taken by the squared length that the earlier ones leave it.
    rng, chosen = np.random.default_rng(0), []
    left = np.repeat(np.linalg.qr(axes.mT)[0][:, None], _MOST_CHOICES, axis=1)
    for _ in range(columns):
        squares = np.sum(left**2, axis=-1)
        chosen.append(np.argmax(squares / rng.exponential(size=squares.shape), axis=-1))
        unit = np.take_along_axis(left, chosen[-1][..., None, None], axis=2)
        unit /= np.linalg.norm(unit, axis=-1, keepdims=True)
        left -= (left @ unit.mT) * unit
    return np.stack(chosen, axis=-1)
