"""How many clusters there are and which rows each has, from the search's chains."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from jaxunimodal.clustering import partitions
from jaxunimodal.clustering.candidates import Candidate, Fitter
from jaxunimodal.clustering.cloud import Cloud
from jaxunimodal.clustering.search import KINDS, MANY_STEPS, Chain
from jaxunimodal.clustering.valleys import Grouping, groupings
from jaxunimodal.runner.layout import cores

# A count is allowed if its clusters are apart with this probability.
LEAST_APART = 0.5
# A cluster may take several parts, so there is room for more of those.
USUAL_MOST, _SPARE_PARTS = 8, 2
# A mixture this many nats below the best has no say.
_PLAUSIBLE = 7.0
# Two chains agree if each cluster of one shares this much of its rows with a cluster of the other.
_LEAST_SHARED = 0.7
# So many chains must agree. Until they do, the others begin again, up to so many times.
QUORUM, _MORE_TRIES = 3, 2


class Trial(NamedTuple):
    """One count of clusters. `smallest` is the number of rows in the smallest of them."""

    clusters: int
    log_evidence: float
    error: float
    apart: float
    smallest: float
    allowed: bool
    probability: float


class Finding(NamedTuple):
    """`candidate` has a part for each cluster. `agreed` chains found those clusters."""

    candidate: Candidate
    apart: float
    trials: list[Trial]
    agreed: int


def chances(ladder: Sequence[Grouping], most: int) -> NDArray:
    """Return the probability of 1 to `most` clusters. Joining stops once all groups are apart."""
    stopped = np.maximum.accumulate([own.apart for own in ladder])
    counts = [min(len(own.members), most) - 1 for own in ladder]
    return np.bincount(counts, np.diff(stopped, prepend=0), most)


def agree(first: Grouping, second: Grouping) -> bool:
    # Importing scipy.optimize adds a warning filter, which importing this package must not.
    from scipy.optimize import linear_sum_assignment

    count = len(first.members)
    shared = np.bincount(first.labels * count + second.labels, minlength=count**2)
    shared = shared.reshape(count, count)
    shares = 2 * shared / np.maximum(shared.sum(axis=0) + shared.sum(axis=1)[:, None], 1)
    return bool(shares[linear_sum_assignment(-shares)].min() >= _LEAST_SHARED)


class _Search:
    def __init__(self, cloud: Cloud, most: int, *, is_given: bool, rng: Any) -> None:
        self.cloud, self.most, self.is_given = cloud, most, is_given
        self.fitter = Fitter(cloud, max(most, USUAL_MOST) + _SPARE_PARTS)
        whole, wanted = self.refit(np.zeros(len(cloud.white), np.intp)), most if is_given else None
        self.chains = [Chain(self.fitter, whole, wanted, own) for own in rng.spawn(len(KINDS))]
        self.ladder = cache(lambda candidate: list(groupings(cloud, candidate.members)))
        self.merged = cache(lambda own, count: self.refit(self.grouped(own, count).labels))

    def refit(self, labels: NDArray) -> Candidate:
        return self.fitter.fit([self.fitter.start(labels)], MANY_STEPS)[0]

    def grouped(self, candidate: Candidate, count: int) -> Grouping:
        return self.ladder(candidate)[candidate.count - count]

    def is_allowed(self, grouping: Grouping) -> bool:
        return grouping.apart >= LEAST_APART and grouping.smallest >= self.cloud.fewest - 0.5

    def best(self, chains: Sequence[Chain]) -> list[Candidate]:
        """Return the best mixture of each number of parts."""
        each = sorted((own for chain in chains for own in chain.best.values()), key=_evidence)
        return list({own.count: own for own in each}.values())

    def plausible(self, chains: Sequence[Chain]) -> list[Candidate]:
        best = self.best(chains)
        return [own for own in best if own.log_evidence > max(map(_evidence, best)) - _PLAUSIBLE]

    def weigh(self) -> tuple[list[Candidate], NDArray]:
        """Return the plausible mixtures, and the (mixture, count) probabilities."""
        found = self.plausible(self.chains)
        each = np.array([chances(self.ladder(own), self.most) for own in found])
        return found, softmax(list(map(_evidence, found)))[:, None] * each

    def with_count(self, chains: Sequence[Chain], count: int) -> list[Candidate]:
        """Return mixtures of so many parts: those found, and the best of all with parts joined."""
        found = [chain.best[count] for chain in chains if count in chain.best]
        tops = [chain.top for chain in chains if chain.top.count > count]
        return found + [own for top in tops if (own := self.merged(top, count)).count == count]

    def choose(self) -> tuple[Candidate, Grouping]:
        """Return a mixture with a part for each cluster, and the clusters that it stands for."""
        if self.is_given:
            options = self.with_count(self.chains, self.most)
        else:
            found, weights = self.weigh()
            count = int(weights.sum(axis=0).argmax()) + 1
            source = found[weights[:, count - 1].argmax()]
            chosen = source if source.count == count else self.merged(source, count)
            if chosen.count == count:
                return chosen, self.grouped(source, count)
            options = self.with_count(self.chains, count)
        even = partitions.slices(self.cloud.standard, self.most if self.is_given else count)
        chosen = max(options or [self.refit(even)], key=self.rank)
        return chosen, self.ladder(chosen)[0]

    def rank(self, candidate: Candidate) -> tuple[bool, bool, float]:
        own = self.ladder(candidate)[0]
        return self.is_allowed(own), own.smallest >= self.cloud.fewest, candidate.log_evidence

    def has_found(self, chain: Chain, clusters: Grouping) -> bool:
        count = len(clusters.members)
        own = [*self.plausible([chain]), *self.with_count([chain], count)]
        return any(agree(clusters, self.grouped(x, count)) for x in own if x.count >= count)

    def trials(self) -> list[Trial]:
        found, weights = self.weigh()
        best, rows = {own.count: own for own in self.best(self.chains)}, []
        for count in sorted(best.keys() & range(1, self.most + 1)):
            own, chance = best[count], weights[:, count - 1]
            clusters = self.grouped(found[chance.argmax()] if chance.sum() > 0.01 else own, count)
            reached = sorted(x.best[count].log_evidence for x in self.chains if count in x.best)
            error = own.log_evidence - reached[-2:][0]
            smallest = clusters.smallest * self.cloud.rows / len(self.cloud.white)
            facts = clusters.apart, smallest, bool(count == 1 or self.is_allowed(clusters))
            rows.append(Trial(count, own.log_evidence, error, *facts, float(chance.sum())))
        return rows


def _evidence(candidate: Candidate) -> float:
    return candidate.log_evidence


def _side_by_side(function: Callable[..., None], *arguments: Sequence[Any]) -> None:
    pool = ThreadPoolExecutor(cores())
    try:
        list(pool.map(function, *arguments))
    finally:
        pool.shutdown(cancel_futures=True)


def find(cloud: Cloud, most: int, rng: np.random.Generator, *, is_given: bool) -> Finding:
    """Search for up to `most` clusters, or for just so many if that `is_given`."""
    search = _Search(cloud, most, is_given=is_given, rng=rng)
    if most > 1:
        _side_by_side(Chain.begin, search.chains, KINDS)
    for tries_left in range(_MORE_TRIES, -1, -1):
        chosen, clusters = search.choose()
        others = [chain for chain in search.chains if not search.has_found(chain, clusters)]
        agreed = len(search.chains) - len(others)
        if agreed >= QUORUM or not tries_left:
            break
        _side_by_side(Chain.begin_again, others, [chosen.count] * len(others))
    return Finding(chosen, clusters.apart, [] if is_given else search.trials(), agreed)
