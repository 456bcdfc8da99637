"""The result of a clustering."""

import os
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray
from numpy.typing import NDArray

from jaxunimodal import checks
from jaxunimodal.atomic import write_files
from jaxunimodal.clustering import saving
from jaxunimodal.clustering.counts import Trial
from jaxunimodal.clustering.members import Members
from jaxunimodal.clustering.saving import Clustering
from jaxunimodal.errors import ConvergenceWarning
from jaxunimodal.results import lookup, text
from jaxunimodal.results.notes import of_table
from jaxunimodal.results.saving import read_archive
from jaxunimodal.results.verdict import divergence_warning, shortfall
from jaxunimodal.runner import memory
from jaxunimodal.samplers.diagnostics import diagnose, diagnose_each, tail_ess

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNUSED = -1
# Probabilities and densities average over so many draws. Those of a large table differ little.
_DRAWS, _DRAWS_IF_LARGE = 256, 64


class Clusters:
    """Clusters, numbered from 0 in the order of their modes in the first column.

    `cluster` makes these. All is in the data's units. Probabilities and densities average over
    256 evenly spaced draws, or 64 for a table that was too large to fit whole.

    Attributes:
        draws: Arrays of shape (chain, draw, cluster, ...): "share", and the linear model's "mode",
            "axes", "c", "concentration", "mu" and "weights". They always have an axis of columns.
        stats: As `Posterior.stats`.
    """

    def __init__(self, found: Clustering) -> None:
        self._found, self._table = found, found.table
        self.draws, self.stats = found.draws, found.stats
        self._members = Members.of(self.draws, _DRAWS_IF_LARGE if found.sampled else _DRAWS)
        self._doubt = divergence_warning(self.stats)
        if why := shortfall(self.draws["mode"], diagnose_each(self.draws["mode"]), found.min_ess):
            self._doubt = ConvergenceWarning(f"{why} Ask for more draws, or fewer clusters.")

    @cached_property
    def probabilities(self) -> NDArray[np.float64]:
        """(row, cluster) probabilities of membership, for each row as it was given.

        A row with some empty cells is judged by the rest. One with no value at all has NaN.
        """
        return self._probabilities(self._found.given)

    @cached_property
    def labels(self) -> NDArray[np.intp]:
        """Each row's most probable cluster, or -1 for a row with no value."""
        return most_probable(self.probabilities)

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

        `probability` is that of so many clusters. `log_evidence` is the log Bayes factor of so many
        smooth parts against one, and `error` how far the search's second chain fell short of it.
        `apart` is the probability that a valley parts every two clusters, and `smallest` the rows
        in the smallest. Those two decide `allowed`.
        """
        trials = self._found.trials
        table = pd.DataFrame(trials, columns=list(Trial._fields)).set_index("clusters")
        first = trials[0].log_evidence if trials else 0.0
        return table.assign(log_evidence=table["log_evidence"] - first)

    @property
    def warnings(self) -> tuple[UserWarning, ...]:
        """The warnings that the clustering gave."""
        return self._found.notes if self._doubt is None else (self._doubt, *self._found.notes)

    @property
    def converged(self) -> bool:
        """Whether the search's chains agreed, and every mode has R-hat <= 1.01 and `min_ess`."""
        return self._doubt is None and self._found.is_agreed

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
            *self._notes_on_rows(),
            "",
            text.formatted(summary.rename(index=names, level=0)).to_string(col_space=8),
            "",
        ]
        if len(evidence):
            digits = {"log_evidence": 1, "error": 1, "apart": 2, "smallest": 0, "probability": 2}
            shown = evidence.round(digits).astype({"smallest": int}).reset_index()
            lines += [shown.to_string(index=False), ""]
        return text.printable("\n".join([*lines, *text.verdicts(summary, self.converged)]))

    def membership(self, x: Any) -> NDArray[np.float64]:
        """Return `probabilities` for new rows. A DataFrame or a dict is matched by name."""
        return self._probabilities(lookup.rows_with_gaps(x, self.columns))

    def predict(self, x: Any) -> NDArray[np.intp]:
        """Return `labels` for new rows."""
        return most_probable(self.membership(x))

    def logpdf(self, x: Any) -> NDArray[np.float64]:
        """Return the log of the mixture's predictive density at each row."""
        rows = checks.numbers_in("x", lookup.rows_with_gaps(x, self.columns))
        return self._members.logpdf(rows)

    def sample(self, n: int, seed: int | PRNGKeyArray = 0) -> NDArray[np.float64]:
        """Draw n new rows from the mixture's predictive. They are not rounded."""
        n, rng = checks.whole("n", n, 0), checks.generator(seed)
        memory.check_fits(64 * n * len(self.columns), f"{n:,} rows", "Draw fewer at a time.")
        return self._as_given(self._members.sample(n, rng))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the clusters and their data to exactly this path."""
        write_files({Path(path): partial(saving.write, self._found)})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read clusters that `save` wrote."""
        remedy = "Use a file from Clusters.save or `jaxunimodal cluster --out`."
        return cls(read_archive(Path(path), saving.from_archive, "saved clusters", remedy))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._found,)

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

    def _notes_on_rows(self) -> Iterator[str]:
        if sampled := self._found.sampled:
            yield (
                f"The clusters were fitted to {sampled:,} evenly spaced rows, which the intervals "
                "reflect. bins=None fits all."
            )
        gaps = np.isnan(self._found.given)
        if np.any(gaps.any(axis=1) & ~gaps.all(axis=1)):
            yield "A dropped row is still labelled, by the values that it has."

    def _as_given(self, values: NDArray) -> NDArray:
        return values if self._table.has_axis else values[..., 0]

    def _probabilities(self, rows: NDArray) -> NDArray[np.float64]:
        found = np.full((len(rows), self.n_clusters), np.nan)
        for own, columns, x in lookup.patterns(pd.DataFrame(rows)):
            if len(columns) == len(self.columns):
                distinct, inverse = np.unique(x, axis=0, return_inverse=True)
                found[own] = self._members.probabilities(distinct)[inverse.ravel()]
            elif columns:
                found[own] = self._members.probabilities_given(columns, x)
        return found


def most_probable(probabilities: NDArray) -> NDArray[np.intp]:
    return np.where(np.isnan(probabilities[:, 0]), UNUSED, probabilities.argmax(axis=1))
