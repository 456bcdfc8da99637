"""A costly function of one number, tabulated once to a tolerance."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data.units import Units

# The first grid has so many pieces, and reaches sinh of this many scales from the centre.
_PIECES, _REACH = 127, 7.0
# A piece is cut in three at most so often, and none is once the table has so many knots.
_MOST_CUTS, _MOST_KNOTS = 14, 30_000


class Curve(NamedTuple):
    """A function's (output, knot) values. Between two knots it may be `trusted` to be straight.

    The knots are on the scale of `Units.place`, on which a far tail's logarithm is straight.
    """

    function: Callable[[NDArray], NDArray]
    units: Units
    knots: NDArray
    values: NDArray
    trusted: NDArray

    @classmethod
    def of(
        cls, function: Callable[[NDArray], NDArray], units: Units, bounds: NDArray, error: float
    ) -> Self:
        """Cut each piece in three until its chord misses by under `error`, in the mean.

        The points that test a piece then become knots too, so a smooth stretch errs by a ninth.
        """

        def at(t: NDArray) -> NDArray:
            return np.atleast_2d(function(units.place(t).clip(*bounds)))

        first, last = units.unplace(bounds).clip(-_REACH, _REACH)
        knots = np.linspace(first, last, _PIECES + 1)
        values, trusted = at(knots), np.zeros(_PIECES + 1, bool)
        for _ in range(_MOST_CUTS):
            is_finite = np.isfinite(values).all(axis=0)
            pieces = np.flatnonzero(~trusted[:-1] & (is_finite[:-1] | is_finite[1:]))
            if not len(pieces) or len(knots) + 2 * len(pieces) > _MOST_KNOTS:
                break
            starts, shares = np.repeat(pieces, 2), np.tile([1 / 3, 2 / 3], len(pieces))
            new = _between(knots, starts, shares)
            found = at(new)
            with np.errstate(invalid="ignore"):
                misses = np.abs(found - _between(values, starts, shares)).mean(axis=0)
            trusted[pieces] = (misses < error).reshape(-1, 2).all(axis=1)
            knots, values, trusted = (
                np.insert(whole, starts + 1, part, axis=-1)
                for whole, part in ((knots, new), (values, found), (trusted, trusted[starts]))
            )
        return cls(function, units, knots, values, trusted)

    def __call__(self, x: NDArray) -> NDArray:
        """Return (output, *x.shape) values, from the function itself where the table fails."""
        t = self.units.unplace(x.ravel())
        starts, shares = _locate(self.knots, t)
        with np.errstate(invalid="ignore"):
            found = _between(self.values, starts, shares)
        if (is_left := ~self._holds(starts, shares)).any():
            found[:, is_left] = self.function(x.ravel()[is_left])
        return found.reshape(-1, *x.shape)

    def inverse(self, wanted: NDArray) -> NDArray:
        """Return where a rising function has these values, or NaN where the table fails."""
        starts, shares = _locate(np.maximum.accumulate(self.values[0]), wanted)
        return self.place(starts, shares)

    def place(self, starts: NDArray, shares: NDArray) -> NDArray:
        """Return the values at these shares of these pieces, or NaN where the table fails."""
        known = np.where(self._holds(starts, shares), shares, np.nan)
        return self.units.place(_between(self.knots, starts, known))

    def _holds(self, starts: NDArray, shares: NDArray) -> NDArray:
        return self.trusted[starts] & (shares >= 0) & (shares <= 1)


def _locate(rising: NDArray, x: NDArray) -> tuple[NDArray, NDArray]:
    starts = (rising.searchsorted(x, "right") - 1).clip(0, len(rising) - 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        return starts, (x - rising[starts]) / (rising[starts + 1] - rising[starts])


def _between(values: NDArray, starts: NDArray, shares: NDArray) -> NDArray:
    first = values[..., starts]
    return first + shares * (values[..., starts + 1] - first)
