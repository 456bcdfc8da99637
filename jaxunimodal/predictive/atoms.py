"""The predictive of a column that has point masses beside its density."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_expit, ndtr, ndtri

from jaxunimodal.models.target import Draws
from jaxunimodal.predictive.blocks import thin
from jaxunimodal.predictive.margin import Margin

if TYPE_CHECKING:
    from jaxunimodal.data.table import Table

# A root this near to a point mass, in units of the scale, is the jump of the CDF there.
_AT_A_JUMP = 1e-8
_TINY = 1e-300


def _score(below: NDArray, above: NDArray) -> NDArray:
    """Return a normal score from the nearer of its two tails."""
    return np.where(below < above, 1, -1) * ndtri(np.minimum(below, above).clip(_TINY, 0.5))


@dataclasses.dataclass(frozen=True)
class MarginWithAtoms(Margin):
    """`shares` are (draw, atom), and the density has the rest. `Margin`'s methods see only that.

    At a point mass, a log density is the log of its probability.
    """

    shares: NDArray[np.float64]

    @classmethod
    def of(cls, draws: Draws, table: "Table", most: int | None, column: int = 0) -> Any:
        margin, count = Margin.of(draws, table, most, column), len(table.units[column].atoms)
        if not count:
            return margin
        shares = draws["atom_shares"]
        shares = thin(shares[..., column] if shares.ndim > 3 else shares, most)[:, :count]
        return cls(**vars(margin), shares=shares)

    @property
    def atoms(self) -> NDArray:
        return np.array(self.units.atoms)

    @property
    def masses(self) -> NDArray:
        return (1 - self.shares.sum(axis=1)).clip(_TINY)

    def _at_atoms(self, shares: NDArray, x: NDArray, elsewhere: NDArray) -> NDArray:
        found = shares @ np.equal.outer(self.atoms, x.ravel())
        return np.log(found.reshape(elsewhere.shape), out=elsewhere, where=np.isin(x, self.atoms))

    def log_likelihoods(self, x: NDArray) -> NDArray:
        return self._at_atoms(self.shares, x, self.log_densities(x))

    def log_densities(self, x: NDArray) -> NDArray:
        return super().log_densities(x) + np.log(self.masses)[:, None]

    def log_cells(self, cells: NDArray) -> NDArray:
        lower, upper = cells[:, 0].T
        found = super().log_cells(cells) + np.log(self.masses)[:, None]
        return self._at_atoms(self.shares, np.where(lower == upper, lower, np.nan), found)

    def logpdf(self, x: NDArray) -> NDArray:
        found = np.array(super().logpdf(x) + np.log(self.masses.mean()))
        return self._at_atoms(self.shares.mean(axis=0), x, found)

    def scores(self, x: NDArray, place: Any = 1.0) -> NDArray:
        """At a point mass, a score has the share `place` of it below."""
        rest, atoms = super().scores(x), self.atoms[:, None]
        own, masses = self.shares @ (atoms == x), self.masses[:, None]
        return _score(
            masses * ndtr(rest) + self.shares @ (atoms < x) + place * own,
            masses * ndtr(-rest) + self.shares @ (atoms > x) + (1 - place) * own,
        )

    def each_tails(self, x: NDArray) -> NDArray:
        passed = self.atoms[:, None] <= x
        own = np.stack([self.shares @ passed, self.shares @ ~passed], axis=1)
        found = self.masses[:, None, None] * super().each_tails(x) + own
        return found / found.sum(axis=1, keepdims=True)

    def off_bounds(self, x: NDArray) -> NDArray:
        return np.where(np.isin(x, self.atoms), x, super().off_bounds(x))

    def snapped(self, x: NDArray) -> NDArray:
        x = super().snapped(x)
        near = np.abs(x[..., None] - self.atoms) < _AT_A_JUMP * (
            self.units.scale + np.abs(self.atoms)
        )
        return np.where(near.any(axis=-1), self.atoms[near.argmax(axis=-1)], x)

    def _without_atoms(
        self, below: NDArray, above: NDArray, shares: NDArray, rest_below: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Return the point mass at each level or NaN, and the level's two tails in the density.

        `rest_below` is the density's own CDF at each point mass.
        """
        masses = 1 - shares.sum(axis=-1)
        ends = masses[..., None] * rest_below + np.cumsum(shares, axis=-1)
        passed, reached = below[:, None] > ends, below[:, None] >= ends - shares
        inside = reached & ~passed
        atom = np.where(inside.any(axis=1), self.atoms[inside.argmax(axis=1)], np.nan)
        below, above = below - (shares * passed).sum(axis=1), above - (shares * ~passed).sum(axis=1)
        return atom, (below / masses).clip(0, 1), (above / masses).clip(0, 1)

    def at_scores(self, draw: NDArray, normal: NDArray) -> NDArray:
        rest_below = ndtr(super().scores(self.atoms))[draw]
        atom, *tails = self._without_atoms(
            ndtr(normal), ndtr(-normal), self.shares[draw], rest_below
        )
        rest = super().at_scores(draw, np.where(np.isnan(atom), _score(*tails), 0.0))
        return np.where(np.isnan(atom), rest, atom)

    def log_odds(self, x: NDArray) -> NDArray:
        rest, shares = self.density_log_odds(x), self.shares.mean(axis=0)
        log_mass, passed = np.log(self.masses.mean()), x[..., None] >= self.atoms
        with np.errstate(divide="ignore"):
            below = np.logaddexp(log_mass + log_expit(rest), np.log(passed @ shares))
            return below - np.logaddexp(log_mass + log_expit(-rest), np.log(~passed @ shares))

    def quantile(self, q: NDArray) -> NDArray:
        rest_below = expit(self.density_log_odds(self.atoms))
        levels, shares = q.ravel(), self.shares.mean(axis=0)
        atom, below, above = self._without_atoms(levels, 1 - levels, shares, rest_below)
        rest = super().quantile(np.where(below < above, below, 1 - above))
        return np.where(np.isnan(atom), rest, atom).reshape(q.shape)

    def sample(self, draws: NDArray, rng: np.random.Generator) -> NDArray:
        return self.at_scores(draws, rng.standard_normal(len(draws)))[:, None]
