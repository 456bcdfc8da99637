"""The posterior predictive distribution of one column."""

import dataclasses
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.special import logit, ndtri

from jaxunimodal.data.units import Units
from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.models.target import Draws
from jaxunimodal.predictive import compiled, traced
from jaxunimodal.predictive.base import Predictive
from jaxunimodal.predictive.blocks import BLOCK, in_blocks, thin
from jaxunimodal.predictive.compiled import Evaluate
from jaxunimodal.predictive.curve import Curve
from jaxunimodal.runner.layout import cores

if TYPE_CHECKING:
    from jaxunimodal.data.table import Table

FARTHEST = 1e37
# A call with so many points goes by a table, and a search for a root takes about so many.
MANY_POINTS, STEPS_A_ROOT = 4096, 8
# The tolerances of the tables, in logs. A band is rough at any scale, as draws overtake each other.
_ERROR, _BAND_ERROR = 3e-5, 2e-3
# A wild value's slab is this many times its distance, up to what single precision can hold.
_BEYOND, _LONGEST = 1.5, 1e20


def _with_wild(
    mode: NDArray, mu: NDArray, weights: NDArray, table: "Table", column: int
) -> tuple[NDArray, NDArray]:
    """Add a low slab from the mode to beyond each wild value, with that value's share of the rows.

    The shares are Dirichlet, and independent of all else. One more slab, on the other side and of
    no weight to speak of, keeps the density continuous.
    """
    units, (values, counts) = table.units[column], table.tally(column)
    rows = [*counts[np.isin(values, units.wild)], table.ordinary.tally(column).counts.sum() + 1]
    # Rounding could otherwise give a slab no weight at all.
    shares = np.random.default_rng(0).dirichlet(rows, len(mode)).clip(1e-9)
    reach = np.clip(
        np.array(units.wild) - mode[:, None], *_LONGEST * units.scale * np.array([-1, 1])
    )
    far = 1 / (_BEYOND * reach)
    jump = np.sum(shares[:, :-1] * far, axis=1, keepdims=True)
    near = -np.copysign(np.abs(mu).max(axis=1, keepdims=True), jump)
    weights = np.hstack([weights * shares[:, -1:], shares[:, :-1], -jump / near])
    return np.hstack([mu, far, near]), weights / weights.sum(axis=1, keepdims=True)


@dataclasses.dataclass(frozen=True)
class Margin(Predictive):
    """Draws of one column's mixture in the data's units, with chains and draws on one axis.

    `inner_ends` stand in for values on the bounds, whose normal scores would be infinite. If any
    column of a table has a bound then each `is_cut`, so that they share their compiled programs.
    """

    MOST_DRAWS: ClassVar[int] = 4096
    traced_logpdf = staticmethod(traced.one_column)

    mode: NDArray[np.float64]
    mu: NDArray[np.float64]
    weights: NDArray[np.float64]
    c: NDArray[np.float64]
    units: Units
    bounds: NDArray[np.float64]
    inner_ends: NDArray[np.float64]
    is_cut: bool = dataclasses.field(default=False, kw_only=True)

    @classmethod
    def of(cls, draws: Draws, table: "Table", most: int | None, column: int = 0) -> Self:
        def own(name: str, axes: int) -> NDArray:
            x = draws[name]
            return thin(x[..., column] if x.ndim > axes else x, most)

        mode, mu, weights, units = (
            own("mode", 2),
            own("mu", 3),
            own("weights", 3),
            table.units[column],
        )
        if units.wild:
            mu, weights = _with_wild(mode, mu, weights, table, column)
        ends = table.bounds[column], table.inner_ends(column)
        is_cut = bool(np.isfinite(table.bounds).any())
        return cls(mode, mu, weights, own("c", 2), units, *ends, is_cut=is_cut)

    @property
    def margin(self) -> Self:
        return self

    @property
    def masses(self) -> NDArray:
        """The mass of each draw's density."""
        return np.ones(len(self.mode))

    def standardized(self, chosen: NDArray[np.intp]) -> Mixture:
        """Return the chosen draws in standard units, each with its mode at zero."""
        with np.errstate(divide="ignore"):
            log_weights = np.log(self.weights[chosen])
        c, mu = self.c[chosen], self.mu[chosen] * self.units.scale
        return Mixture._make((np.zeros_like(c), mu, log_weights, c))

    def offsets(self, x: NDArray) -> NDArray:
        """Return (draw, BLOCK) standardised distances of x from the mode, padded by repeating x.

        They are taken in double precision, so that a distant centre costs no digits.
        """
        return self._scaled(np.resize(x, BLOCK), self.mode[:, None])

    def _scaled(self, x: NDArray, origin: NDArray | float) -> NDArray:
        with np.errstate(over="ignore"):
            return np.clip((x - origin) / self.units.scale, -FARTHEST, FARTHEST)

    def outside(self, x: NDArray) -> NDArray[np.bool_]:
        return (x < self.bounds[0]) | (x > self.bounds[1]) | np.isinf(x)

    @cached_property
    def blocks(self) -> list[tuple[NDArray, Mixture, Any]]:
        """The draws on the device, BLOCK at a time: their numbers, mixtures and cuts."""
        blocks = []
        for draws in np.resize(np.arange(len(self.mode)), (-(-len(self.mode) // BLOCK), BLOCK)):
            parts = jax.device_put(self.standardized(draws))
            ends = (self.bounds - self.mode[draws, None]) / self.units.scale
            blocks.append((draws, parts, compiled.cuts(parts, ends) if self.is_cut else None))
        return blocks

    def per_draw(self, evaluate: Evaluate, *x: NDArray) -> NDArray:
        """Return (draw, output, point) values at points, or in cells given by their two ends."""

        def block(points: NDArray) -> NDArray:
            given = [self.offsets(column) for column in points.T]
            if len(x) == 2:
                width = np.resize(points[:, 1] - points[:, 0], BLOCK) / self.units.scale
                given.append(np.broadcast_to(width, given[0].shape))
            values = [
                evaluate(parts, cut, *(g[draws] for g in given))
                for draws, parts, cut in self.blocks
            ]
            stacked = np.concatenate([np.stack(v, axis=1) for v in values], dtype=np.float64)
            return stacked[: len(self.mode), :, : len(points)].T

        return in_blocks(block, np.stack(x, axis=1)).T

    def at_own(self, evaluate: Evaluate, offsets: NDArray) -> NDArray:
        """Return (output, draw, point) values at each draw's own standardised offsets."""
        width = offsets.shape[1]
        padded = np.pad(
            np.clip(offsets, -FARTHEST, FARTHEST), ((0, 0), (0, -width % BLOCK)), "edge"
        )
        values = [
            [
                np.stack(evaluate(parts, cut, piece))
                for piece in np.hsplit(padded[draws], padded.shape[1] // BLOCK)
            ]
            for draws, parts, cut in self.blocks
        ]
        return np.block(values)[:, : len(self.mode), :width].astype(float)

    def log_densities(self, x: NDArray) -> NDArray:
        """Return the (draw, point) log density at points within the bounds."""
        return self.per_draw(compiled.log_densities, x)[:, 0] - np.log(self.units.scale)

    def log_likelihoods(self, x: NDArray) -> NDArray:
        """Return what each point would add to each draw's log likelihood."""
        return self.log_densities(x)

    def log_cells(self, cells: NDArray) -> NDArray:
        lower, upper = cells[:, 0].T
        values = self.per_draw(compiled.log_cells, lower, upper)[:, 0]
        return values - (lower == upper) * np.log(self.units.scale)

    def scores(self, x: NDArray, place: Any = 1.0) -> NDArray:
        """Return the (draw, point) normal scores. `place` matters only at a point mass."""
        return self.per_draw(compiled.normal_scores, np.clip(x, *self.bounds))[:, 0]

    def each_tails(self, x: NDArray) -> NDArray:
        """Return (draw, 2, point): each draw's P(Y <= x) and P(Y > x)."""
        found = np.exp(self.per_draw(compiled.log_tails, np.clip(x, *self.bounds)))
        passed = x >= self.bounds[1]
        return np.where(passed | (x <= self.bounds[0]), [passed, ~passed], found)

    def each_quantile(self, q: NDArray) -> NDArray:
        """Return each draw's quantiles, as (draw, level)."""
        inside = (q > 0) & (q < 1)
        draw, normal = np.meshgrid(np.arange(len(self.mode)), ndtri(np.where(inside, q, 0.5)))
        found = self.at_scores(draw.ravel(), normal.ravel()).reshape(draw.shape).T
        return np.where(inside, found, self.bounds[(q > 0) * 1])

    def off_bounds(self, x: NDArray) -> NDArray:
        return np.select([x == end for end in self.bounds], list(self.inner_ends), x)

    def snapped(self, x: NDArray) -> NDArray:
        """Return the values that a search for quantiles has closed in on."""
        return np.clip(x, *self.bounds)

    def at_scores(self, draw: NDArray, normal: NDArray) -> NDArray:
        """Return the values that have these normal scores, each under its own draw."""
        cuts = [cut for *_, cut in self.blocks]
        joined = jax.tree.map(lambda *pieces: np.concatenate(pieces), *cuts)

        def block(index: NDArray) -> NDArray:
            padded = np.resize(index, 8 * BLOCK)
            parts = jax.tree.map(np.transpose, self.standardized(draw[padded]))
            cut = jax.tree.map(lambda values: values[draw[padded]], joined)
            return np.asarray(compiled.invert(parts, normal[padded], cut), float)[: len(index)]

        offsets = in_blocks(block, np.arange(len(draw)), 8 * BLOCK) if len(draw) else normal
        return np.clip(self.mode[draw] + self.units.scale * offsets, *self.bounds)

    def _two_terms(self, x: NDArray) -> NDArray:
        exact = self._scaled(x, self.units.center)
        rough = exact.astype(np.float32)
        return np.stack([rough, exact - rough])

    @cached_property
    def _blocks_to_sum(self) -> list[Any]:
        """The blocks with their modes, and log counts that leave out the padding."""
        counts = np.full(len(self.blocks) * BLOCK, -np.inf)
        counts[: len(self.mode)] = np.log(self.masses / self.masses.mean())
        return [
            jax.device_put((parts, cut, self._two_terms(self.mode[draws]).T, own))
            for (draws, parts, cut), own in zip(self.blocks, counts.reshape(-1, BLOCK), strict=True)
        ]

    def _log_mean(self, evaluate: Evaluate, x: NDArray) -> NDArray:
        """Return the log of a mean over the draws, with shape (output, *x.shape)."""
        log_sum = compiled.log_sum(evaluate)

        def some_points(points: NDArray) -> NDArray:
            terms = self._two_terms(np.resize(points, BLOCK))
            sums = [np.asarray(log_sum(block, terms), float) for block in self._blocks_to_sum]
            return np.logaddexp.reduce(sums).T[: len(points)] - np.log(len(self.mode))

        joined = in_blocks(some_points, x.ravel(), threads=cores()).T
        return joined.reshape(len(joined), *x.shape)

    @cached_property
    def _curves(self) -> dict[Any, Curve]:
        return {}

    def curve(self, name: Any, function: Callable[[NDArray], NDArray], error: float) -> Curve:
        """Return the table of the function that has this name, which is made only once."""
        if name not in self._curves:
            self._curves[name] = Curve.of(function, self.units, self.bounds, error)
        return self._curves[name]

    def _look_up(
        self, name: Any, function: Callable[[NDArray], NDArray], x: NDArray, error: float = _ERROR
    ) -> NDArray:
        """Return (output, *x.shape) values of a function, from its table if x would repay that."""
        if x.size < MANY_POINTS:
            return function(x)
        return self.curve(name, function, error)(np.clip(x, *self.bounds))

    def logpdf(self, x: NDArray) -> NDArray:
        (values,) = self._look_up("density", partial(self._log_mean, compiled.density), x)
        return np.where(self.outside(x), -np.inf, values - np.log(self.units.scale))

    def logpdf_and_error(self, x: NDArray) -> NDArray:
        return np.column_stack([self.logpdf(x[:, 0]), np.zeros(len(x))])

    def band_and_mean(self, x: NDArray, ends: tuple[float, float]) -> NDArray:
        """Return two quantiles of the density over the draws, and its mean."""

        def summary(points: NDArray) -> NDArray:
            each = np.exp(self.log_densities(points))
            return np.vstack([np.quantile(each, ends, axis=0), each.mean(axis=0)]).T

        def logs(points: NDArray) -> NDArray:
            with np.errstate(divide="ignore"):
                return np.log(in_blocks(summary, points.ravel()).T.reshape(3, *points.shape))

        return np.where(self.outside(x), 0.0, np.exp(self._look_up(ends, logs, x, _BAND_ERROR)))

    def log_odds(self, x: NDArray) -> NDArray:
        """Return log(P(Y <= x) / P(Y > x)), which is accurate in both tails."""
        return self.density_log_odds(x)

    def density_log_odds(self, x: NDArray) -> NDArray:
        return self._look_up("odds", self._summed_log_odds, x)[0]

    def _summed_log_odds(self, x: NDArray) -> NDArray:
        below, above = self._log_mean(compiled.tails, x)
        beyond = [x <= self.bounds[0], x >= self.bounds[1]]
        return np.select(beyond, [-np.inf, np.inf], below - above)[None]

    def quantile(self, q: NDArray) -> NDArray:
        if q.size * STEPS_A_ROOT < MANY_POINTS:
            return self._search(q)
        found = self.curve("odds", self._summed_log_odds, _ERROR).inverse(logit(q))
        is_left = np.isnan(found)
        found[is_left] = self._search(q[is_left])
        return found

    def _search(self, q: NDArray) -> NDArray:
        from scipy.optimize.elementwise import find_root

        def log_odds(t: NDArray) -> NDArray:
            return np.clip(self._summed_log_odds(self.units.place(t))[0], -1e9, 1e9)

        grid = 0.1 * np.sinh(np.linspace(-1, 1, BLOCK) * np.arcsinh(840))
        known = np.maximum.accumulate(log_odds(grid))
        wanted = logit(q.ravel())
        # Beyond the grid the tails fall as 1 / x, so the log odds are linear in t.
        t = np.where(wanted < 0, grid[0] + wanted - known[0], grid[-1] + wanted - known[-1])
        inside = (wanted > known[0]) & (wanted < known[-1])
        if inside.any():
            cell = np.searchsorted(known, wanted[inside])
            # One more cell on each side keeps the root bracketed despite rounding.
            bracket = grid[np.maximum(cell - 2, 0)], grid[np.minimum(cell + 1, len(grid) - 1)]
            t[inside] = find_root(
                lambda t, goal: log_odds(t) - goal,
                bracket,
                args=(wanted[inside],),
                tolerances={"xatol": 1e-12, "xrtol": 1e-12, "fatol": 1e-6},
            ).x
        return np.clip(self.units.place(t), *self.bounds).reshape(q.shape)

    def labels(self, draw: NDArray, rng: np.random.Generator) -> NDArray:
        """Choose a component within each of these draws."""
        passed = np.cumsum(self.weights[draw], axis=-1)[..., :-1]
        return np.sum(passed < rng.random((*draw.shape, 1)), axis=-1)

    def values(self, draw: NDArray, label: NDArray, x: NDArray, noise: NDArray) -> NDArray:
        """Return mode + x / z, where z is made from standard normal noise."""
        return self.mode[draw] + x / (self.mu[draw, label] * (1 + noise / np.sqrt(self.c[draw])))

    def sample(self, draws: NDArray, rng: np.random.Generator) -> NDArray:
        n = len(draws)
        if np.isfinite(self.bounds).any():
            return self.at_scores(draws, rng.standard_normal(n))[:, None]
        labels = in_blocks(lambda some: self.labels(some, rng), draws, 64 * BLOCK)
        return self.values(draws, labels, rng.random(n), rng.standard_normal(n))[:, None]
