"""Values with known errors: the truth's rough centre and scale, and the cells of their likelihood.

The arrays may be NumPy's, or traced. A row of count 0 is padding.
"""

import math
from typing import Any, NamedTuple, Self

import jax.scipy.special
import numpy as np
import scipy.special

from jaxunimodal.models.bounds import Bounds
from jaxunimodal.models.noise import Noise
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.recording import Atoms

# The truth lies within so many errors of a value, and a value at most so many outside the bounds.
REACH, MOST_OUTSIDE = 7.0, 10.0
# An exact value has this error, in standard units.
TINY = 1e-12
# The rough fit tries these scales, in units of the values' own, and these shares for the atoms.
_SCALES, _SHARES = np.geomspace(1e-4, 30, 64), (0.05, 0.2, 0.4, 0.6, 0.75, 0.87, 0.95, 0.98)
_MOST_ROUGH_ROWS, _ROUNDS = 4000, 3
# Its density is normal, but for this share at so many times the scale, and this share of Cauchy's.
_WIDE_SHARE, _WIDER, _WILD_SHARE = 0.1, 3.0, 1e-3
# Cells are even within so many standard errors of a spike's place, which is this wide at least.
_EVEN_WITHIN, _NARROWEST = 8.0, 0.05
# A bound's give, in units of the truth's scale.
_GIVE = 0.3


def normal_pdf(offsets: Any, sds: Any = 1.0) -> Any:
    xp = offsets.__array_namespace__()
    return xp.exp(-((offsets / sds).clip(-40, 40) ** 2) / 2) / (math.sqrt(2 * math.pi) * sds)


def between(lower: Any, upper: Any) -> Any:
    """Return a standard normal's mass between two ends, from the nearer tail."""
    xp = lower.__array_namespace__()
    ndtr, side = (scipy if xp is np else jax.scipy).special.ndtr, xp.where(lower > 0, -1.0, 1.0)
    return side * (ndtr(side * upper) - ndtr(side * lower))


class Estimates(NamedTuple):
    """Rows with their errors and counts, the point masses, the two bounds, and a mode or None."""

    values: Any
    errors: Any
    count: Any
    atoms: Any
    ends: Any
    mode: Any

    def standardized(self, center: Any, scale: Any) -> Self:
        values, atoms, ends = ((x - center) / scale for x in (self.values, self.atoms, self.ends))
        mode = None if self.mode is None else (self.mode - center) / scale
        return type(self)(values, (self.errors / scale).clip(TINY), self.count, atoms, ends, mode)

    def some(self, chosen: Any) -> Self:
        return type(self)(self.values[chosen], self.errors[chosen], self.count[chosen], *self[3:])

    def _thinned(self) -> Self:
        return self.some(slice(None, None, math.ceil(len(self.values) / _MOST_ROUGH_ROWS)))

    def truths(self) -> tuple[Any, Any]:
        """Return the truth's rough centre and scale, given rows in units of their own spread.

        The scale is a posterior mean, so it is positive even where noise could explain everything.
        """
        own = self._thinned()
        xp, weights = own.values.__array_namespace__(), own.count / (1 + own.errors**2)
        scales = xp.asarray(_SCALES, own.values.dtype)
        for _ in range(_ROUNDS):
            center = own._median(weights).clip(*own.ends) if own.mode is None else own.mode
            chances = _normalized(own._fits(center, scales) + xp.log(scales / (1 + scales))[None])
            scale = xp.sum(chances * scales[None])
            share = xp.sum(chances * own._shares[:, None])
            weights = own.count * own._presence(center, scale, share) / (scale**2 + own.errors**2)
        return center, scale

    def spacing(self) -> tuple[Any, Any, Any]:
        """Return u, and the range of t, for the cells' edges u sinh(t). Rows are standardised.

        A density with one peak is smooth on the scale of the distance from it, so cells can grow.
        """
        xp = self.values.__array_namespace__()
        unit = _EVEN_WITHIN / xp.sqrt(xp.sum(self.count / (self.errors**2 + _NARROWEST**2)))
        inside, reach = self.values.clip(*self.ends), REACH * self.errors + 1e-3
        used, unit = self.count > 0, unit.clip(max=2.0)
        low = xp.min(inside - reach - 1e-3 * abs(inside), where=used, initial=-1.0)
        high = xp.max(inside + reach + 1e-3 * abs(inside), where=used, initial=1.0)
        return unit, *xp.arcsinh(xp.stack([low, high]).clip(*self.ends) / unit)

    def observations(self, size: int, *, is_bounded: bool) -> Observations:
        """Lay standardised rows out over cells that have so many edges."""
        xp, (unit, *span), y = self.values.__array_namespace__(), self.spacing(), self.values
        edges = (unit * xp.sinh(xp.linspace(*span, size - 2, dtype=y.dtype))).clip(*self.ends)
        from_cells = self._from_cells(edges)
        from_atoms = normal_pdf(y[None] - self.atoms[:, None], self.errors[None])
        # Sums over many rows keep their digits if each row's likelihood is about 1.
        typical = xp.sum(from_cells * xp.diff(xp.arctan(edges))[:, None], axis=0) / math.pi
        typical = (typical + from_atoms.sum(axis=0))[None].clip(1e-30)

        chances = _normalized(self._thinned()._fits(0.0, xp.ones(1, y.dtype)))
        share = xp.sum(chances * self._shares[:, None])
        reliability = 1 / (1 + self.errors**2)
        noise = Noise(
            xp.concatenate([self.ends[:1], edges, self.ends[1:]]),
            xp.pad(from_cells / typical, ((1, 1), (0, 0))),
            from_atoms / typical,
            (y * xp.sqrt(reliability)).clip(*self.ends),
            reliability**2 * self._presence(0.0, 1.0, share) + 1e-30,
        )
        atoms = None
        if count := len(self.atoms):
            rough = xp.log(xp.stack([1 - share, *[share / count] * count]))
            atoms = Atoms(rough, rough, 0 * rough)
        bounds = Bounds(self.ends, xp.full((), _GIVE, y.dtype)) if is_bounded else None
        return Observations(y, y, self.count, exact=True, bounds=bounds, atoms=atoms, noise=noise)

    def _from_cells(self, edges: Any) -> Any:
        """Return the (cell, row) mean of the noise's density over each cell."""
        xp, errors = edges.__array_namespace__(), self.errors[None]
        lower, upper = (end[:, None] - self.values[None] for end in (edges[:-1], edges[1:]))
        widths = xp.diff(edges)[:, None]
        # Spreading a cell's mass evenly adds a variance of width^2 / 6, which is taken back here.
        sds = errors * (errors / xp.hypot(errors, widths / math.sqrt(6)))
        spread = between(*((end / sds).clip(-40, 40) for end in (lower, upper))) / widths
        # That difference would cancel in a cell far narrower than the noise.
        return xp.where(widths < errors / 50, normal_pdf((lower + upper) / 2, errors), spread)

    @property
    def _shares(self) -> Any:
        xp = self.values.__array_namespace__()
        return xp.asarray(_SHARES if len(self.atoms) else (0.0,), self.values.dtype)

    def _of_atoms(self) -> Any:
        each = normal_pdf(self.values[None] - self.atoms[:, None], self.errors[None])
        return each.sum(axis=0) / max(len(self.atoms), 1)

    def _of_density(self, center: Any, scales: Any) -> Any:
        """Return the (scale, row) likelihood under the rough density."""
        xp, offsets = self.values.__array_namespace__(), (self.values - center)[None]
        usual, wide = (xp.hypot(self.errors[None], k * scales[:, None]) for k in (1, _WIDER))
        wild = 1 / (math.pi * wide * (1 + (offsets / wide).clip(-1e12, 1e12) ** 2))
        bulk = (1 - _WIDE_SHARE) * normal_pdf(offsets, usual)
        return bulk + _WIDE_SHARE * normal_pdf(offsets, wide) + _WILD_SHARE * wild + 1e-30

    def _fits(self, center: Any, scales: Any) -> Any:
        """Return the (share, scale) log likelihood."""
        xp, shares = self.values.__array_namespace__(), self._shares[:, None, None]
        each = (1 - shares) * self._of_density(center, scales)[None]
        each += shares * self._of_atoms()[None, None]
        return xp.sum(self.count[None, None] * xp.log(each), axis=2)

    def _presence(self, center: Any, scale: Any, share: Any) -> Any:
        """Return each row's chance of not being at a point mass."""
        xp = self.values.__array_namespace__()
        own = (1 - share) * self._of_density(center, xp.full(1, scale, self.values.dtype))[0]
        return own / (own + share * self._of_atoms())

    def _median(self, weights: Any) -> Any:
        xp, order = self.values.__array_namespace__(), self.values.argsort()
        passed = xp.cumsum(weights[order])
        return xp.interp(passed[-1] / 2, passed - weights[order] / 2, self.values[order])


def _normalized(logs: Any) -> Any:
    chances = logs.__array_namespace__().exp(logs - logs.max())
    return chances / chances.sum()
