"""The result of a clustering."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxunimodal import checks
from jaxunimodal.clustering.counts import Trial
from jaxunimodal.clustering.members import Members
from jaxunimodal.data.table import Table
from jaxunimodal.errors import ConvergenceWarning
from jaxunimodal.models.target import Draws
from jaxunimodal.results import lookup, text
from jaxunimodal.results.notes import of_table
from jaxunimodal.results.verdict import divergence_warning, shortfall
from jaxunimodal.samplers.chains import split_stats
from jaxunimodal.samplers.diagnostics import diagnose, diagnose_each, tail_ess

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNUSED = -1


class Clusters:
    """Clusters, numbered from 0 in the order of their modes in the first column.

    `cluster` makes these. All is in the data's units. Probabilities and densities average over
    256 evenly spaced draws.

    Attributes:
        draws: Arrays of shape (chain, draw, cluster, ...): "share", and the linear model's "mode",
            "axes", "c", "concentration", "mu" and "weights". They always have an axis of columns.
        stats: As `Posterior.stats`.
        probabilities: (row, cluster) probabilities of membership, for each row as it was given.
            A row with an empty cell has NaN.
        labels: Each row's most probable cluster, or -1 for a row with an empty cell.
    """

    def __init__(
        self,
        data: Any,
        table: Table,
        draws: Draws,
        trials: Sequence[Trial],
        min_ess: float,
        notes: Sequence[UserWarning],
    ) -> None:
        self._table, self._trials, self._notes = table, trials, tuple(notes)
        center, scale = table.center_and_scale
        draws, self.stats = split_stats(draws)
        self.draws = {name: x.astype(np.float64) for name, x in draws.items()}
        self.draws["mode"] = center + scale * self.draws["mode"]
        self.draws["axes"] *= scale[..., None]
        self._members = Members.of(self.draws)
        self._doubt = divergence_warning(self.stats)
        if found := shortfall(self.draws["mode"], diagnose_each(self.draws["mode"]), min_ess):
            self._doubt = ConvergenceWarning(f"{found} Ask for more draws, or fewer clusters.")
        self.probabilities = self._probabilities(lookup.rows_with_gaps(data))
        self.labels = _most_probable(self.probabilities)

    @property
    def n_clusters(self) -> int:
        return self.draws["share"].shape[2]

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns."""
        return self._table.names

    @property
    def rows(self) -> int:
        """The number of rows that were used, not counting their weights."""
        return len(self._table.values)

    @property
    def modes(self) -> NDArray[np.float64]:
        """The posterior median of each cluster's mode, of shape (cluster[, column])."""
        return self._as_given(np.median(self.draws["mode"], axis=(0, 1)))

    def intervals(self, level: float = 0.9) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the low and high ends of a central interval for each entry of `modes`."""
        low, high = np.quantile(self.draws["mode"], checks.interval_ends(level), axis=(0, 1))
        return self._as_given(low), self._as_given(high)

    @property
    def evidence(self) -> pd.DataFrame:
        """A row for each count that "auto" tried. It is empty if the count was given.

        `log_evidence` is the log Bayes factor against one cluster, and `error` about how much
        too low a count's own evidence may be. `apart` is the probability that a dip parts every two
        clusters, and `smallest` the rows in the smallest. Those two decide `allowed`.
        """
        table = pd.DataFrame(self._trials, columns=list(Trial._fields)).set_index("clusters")
        first = self._trials[0].log_evidence if self._trials else 0.0
        return table.assign(log_evidence=table["log_evidence"] - first)

    @property
    def warnings(self) -> tuple[UserWarning, ...]:
        """The warnings that the clustering gave."""
        return self._notes if self._doubt is None else (self._doubt, *self._notes)

    @property
    def converged(self) -> bool:
        """Whether every mode has R-hat <= 1.01 and a bulk ESS of at least `min_ess`."""
        return self._doubt is None

    def summary(self, level: float = 0.9, *, tail: bool = False) -> pd.DataFrame:
        """Return the median, interval (low, high), R-hat and ESS of each share and mode.

        `tail` adds ess_tail.
        """
        q, rows = [0.5, *checks.interval_ends(level)], {}
        for i in range(self.n_clusters):
            modes = np.moveaxis(self.draws["mode"][:, :, i], -1, 0)
            names = [f"mode[{name}]" for name in self.columns]
            series = {"share": self.draws["share"][:, :, i]} if self.n_clusters > 1 else {}
            for name, x in (series | dict(zip(names, modes, strict=True))).items():
                rows[i, name] = [*np.quantile(x, q), *diagnose(x), *([tail_ess(x)] if tail else [])]
        index = pd.MultiIndex.from_tuples(rows, names=["cluster", "parameter"])
        return pd.DataFrame(list(rows.values()), index, text.STATISTICS + ["ess_tail"] * tail)

    def __repr__(self) -> str:
        summary, evidence = self.summary(tail=True), self.evidence
        summary.attrs["warnings"] = self.warnings
        sizes = np.bincount(self.labels[self.labels >= 0], minlength=self.n_clusters)
        names = {i: f"{i} ({size:,} rows)" for i, size in enumerate(sizes)}
        lines = [
            f"{', '.join(self.columns)}: {self._heading}",
            *of_table(self._table),
            "",
            text.formatted(summary.rename(index=names, level=0)).to_string(col_space=8),
            "",
        ]
        if len(evidence):
            digits = {"log_evidence": 1, "error": 1, "apart": 2, "smallest": 0}
            shown = evidence.round(digits).astype({"smallest": int}).reset_index()
            lines += [shown.to_string(index=False), ""]
        return text.printable("\n".join([*lines, *text.verdicts(summary, self.converged)]))

    def membership(self, x: Any) -> NDArray[np.float64]:
        """Return `probabilities` for new rows. A DataFrame or a dict is matched by name."""
        return self._probabilities(lookup.rows_with_gaps(x, self.columns))

    def predict(self, x: Any) -> NDArray[np.intp]:
        """Return `labels` for new rows."""
        return _most_probable(self.membership(x))

    def logpdf(self, x: Any) -> NDArray[np.float64]:
        """Return the log of the mixture's predictive density at each row."""
        rows = checks.numbers_in("x", lookup.rows_with_gaps(x, self.columns))
        return self._members.logpdf(rows)

    def plot(self, level: float = 0.9, columns: Sequence[str | int] | None = None) -> "Figure":
        """Draw the rows by cluster, and each mode with its interval.

        It shows the first five columns, unless `columns` names others.
        """
        from jaxunimodal.clustering.plots import Scene

        shown = lookup.to_plot(columns, self.columns)
        ends = np.reshape([self.modes, *self.intervals(level)], (3, self.n_clusters, -1))
        title = f"{self._heading}; modes with {100 * level:g}% intervals"
        if len(shown) < len(self.columns):
            title += f"; {len(shown)} of {len(self.columns)} columns"
        title += f".{' The chains have not converged.' * (not self.converged)}"
        scene = Scene(self._table, self._probabilities(self._table.values), ends, self._members)
        return scene.plot(shown, self.draws["share"].mean(axis=(0, 1)), title)

    @property
    def _heading(self) -> str:
        return f"{self.rows:,} rows in {self.n_clusters} cluster{'s' * (self.n_clusters > 1)}"

    def _as_given(self, values: NDArray) -> NDArray:
        return values if self._table.has_axis else values[..., 0]

    def _probabilities(self, rows: NDArray) -> NDArray[np.float64]:
        found, whole = np.full((len(rows), self.n_clusters), np.nan), ~np.isnan(rows).any(axis=1)
        distinct, inverse = np.unique(rows[whole], axis=0, return_inverse=True)
        found[whole] = self._members.probabilities(distinct)[inverse.ravel()]
        return found


def _most_probable(probabilities: NDArray) -> NDArray[np.intp]:
    return np.where(np.isnan(probabilities[:, 0]), UNUSED, probabilities.argmax(axis=1))
