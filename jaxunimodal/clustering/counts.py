"""How many clusters: trying counts in turn, and choosing among them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.clustering.members import Members
from jaxunimodal.clustering.sampling import Mixtures
from jaxunimodal.models.observations import FEWEST_ROWS

# A count is allowed if its clusters are apart with this probability.
LEAST_APART = 0.9
# More clusters must raise the log evidence by this much, a Bayes factor of 20.
MARGIN = 3.0
# The search goes this far past the last allowed count, while the evidence rises.
_PATIENCE = 2
# The steps of annealing each way, at first and for a closer look.
_RUNGS, _CLOSE_RUNGS = 50, 250


def fewest_rows(columns: int) -> int:
    """Return the rows that a cluster needs."""
    return FEWEST_ROWS + 2 * (columns - 1)


class Trial(NamedTuple):
    """One count of clusters. `smallest` is the number of rows in the smallest of them."""

    clusters: int
    log_evidence: float
    error: float
    apart: float
    smallest: float
    allowed: bool


def search(mixtures: Mixtures, starts: Iterable[NDArray], rows: float) -> dict[Trial, NDArray]:
    """Try 1, 2, 3, ... clusters while that is worthwhile. Return each trial with its partition.

    A count that may have lost through the error in its evidence is measured again, more closely.
    """
    trials: list[Trial] = []
    tried = []
    for labels in starts:
        tried.append(labels)
        trials.append(_try_count(mixtures, labels, rows, _RUNGS))
        if trials[-1].clusters in rivals(trials):
            trials[-1] = _try_count(mixtures, labels, rows, _CLOSE_RUNGS)
        if not worth_another(trials):
            break
    return dict(zip(trials, tried, strict=True))


def _try_count(mixtures: Mixtures, labels: NDArray, rows: float, rungs: int) -> Trial:
    (draws, log_evidence, error), points = mixtures.trial(labels, rungs), mixtures.points
    count, members = draws["share"].shape[2], Members.of(draws)
    sizes = np.bincount(members.probabilities(points).argmax(axis=1), minlength=count)
    apart, smallest = members.apart(points), float(sizes.min() * rows / len(points))
    allowed = count == 1 or (apart >= LEAST_APART and smallest >= fewest_rows(points.shape[1]))
    return Trial(count, log_evidence, error, apart, smallest, allowed)


def worth_another(trials: Sequence[Trial]) -> bool:
    """Go on while the evidence rises, or clearly enough, past counts that are not allowed."""
    *earlier, last = trials
    gain = last.log_evidence - max((trial.log_evidence for trial in earlier), default=-np.inf)
    recent = any(trial.allowed for trial in trials[-1 - _PATIENCE :])
    return recent and gain > (0 if last.allowed else MARGIN)


def choose(trials: Sequence[Trial]) -> Trial:
    """Return the fewest allowed clusters that no allowed count beats by the margin."""
    allowed = [trial for trial in trials if trial.allowed]
    best = max(trial.log_evidence for trial in allowed)
    return next(trial for trial in allowed if trial.log_evidence >= best - MARGIN)


def rivals(trials: Sequence[Trial]) -> list[int]:
    """Return the other counts that the errors of the evidence could have made the choice."""
    chosen = choose(trials)

    def could_win(trial: Trial) -> bool:
        needed = MARGIN if trial.clusters > chosen.clusters else -MARGIN
        gain = trial.log_evidence - chosen.log_evidence
        return gain + trial.error > needed

    return [t.clusters for t in trials if t.allowed and t is not chosen and could_win(t)]
