"""A chain of the search. It keeps its best mixture of each count, and climbs in evidence."""

from collections.abc import Callable, Iterable, Iterator
from itertools import combinations, islice

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.clustering import partitions
from jaxunimodal.clustering.candidates import Candidate, Fitter, Start
from jaxunimodal.clustering.cloud import Cloud, power
from jaxunimodal.clustering.partitions import Labels

# Every start takes a few steps, and the promising ones many more.
FEW_STEPS, MANY_STEPS = 12, 50
# To be promising is to come within so many nats: of the best of all, of the best that has its count
# and has taken few steps, and of the best that has its count.
_OF_ALL, _OF_PEERS, _OF_COUNT = 60.0, 8.0, 15.0
# A count beside the best is explored if it is within so many nats. A gain below this is noise.
_NEAR, _LEAST_GAIN = 10.0, 0.5
_MOST_ROUNDS, _FEWEST_TO_CUT, _RANDOM_DIRECTIONS = 14, 10, 4

Kind = Callable[[Cloud, range, np.random.Generator], Iterable[Labels]]


def _joined(cloud: Cloud, counts: range, rng: np.random.Generator) -> Iterable[Labels]:
    return (x for x in partitions.joined(cloud.standard, rng) if len(np.unique(x)) in counts)


def _seeded(cloud: Cloud, counts: range, rng: np.random.Generator) -> Iterable[Labels]:
    return (partitions.seeded(cloud.standard, count, rng) for count in counts)


def _seeded_white(cloud: Cloud, counts: range, rng: np.random.Generator) -> Iterable[Labels]:
    return (partitions.seeded(cloud.white, count, rng) for count in counts)


# Each chain begins from one kind of partition. The last has only the whole, which it must split.
KINDS: tuple[Kind, ...] = (_joined, _seeded, _seeded_white, lambda *_: ())


class Chain:
    """`best` holds a candidate by its number of parts. A `wanted` number is always explored."""

    def __init__(
        self, fitter: Fitter, whole: Candidate, wanted: int | None, rng: np.random.Generator
    ) -> None:
        self._fitter, self._wanted, self._rng = fitter, wanted, rng
        self.best, self._explored = {1: whole}, set[Candidate]()

    @property
    def top(self) -> Candidate:
        return max(self.best.values(), key=lambda own: own.log_evidence)

    def begin(self, kind: Kind) -> None:
        """Start from partitions of every count, and climb."""
        cloud = self._fitter.cloud
        most = min(self._fitter.room, int(len(cloud.white) // cloud.fewest))
        self._climb(kind(cloud, range(2, most + 1), self._rng))

    def begin_again(self, count: int) -> None:
        """Try fresh partitions of this count and of a few more, and fresh moves."""
        counts = range(count, min(count + 2, self._fitter.room) + 1)
        self._explored.clear()
        self._climb(x for kind in KINDS for x in kind(self._fitter.cloud, counts, self._rng))

    def _climb(self, first: Iterable[Labels]) -> None:
        self.offer(map(self._fitter.start, first))
        for _ in range(_MOST_ROUNDS):
            if (parent := next(self._unexplored(), None)) is None:
                break
            self._explored.add(parent)
            self.offer([*self._splits(parent), *self._merges(parent)])

    def _unexplored(self) -> Iterator[Candidate]:
        top, best = self.top, self.best
        beside = (best[k] for k in (top.count + 1, top.count - 1) if k in best)
        worthy = [top, *(own for own in beside if own.log_evidence > top.log_evidence - _NEAR)]
        if wanted := self._wanted:
            worthy += [
                best[k] for k in (min(wanted, max(best)), wanted - 1, wanted + 1) if k in best
            ]
        return (own for own in worthy if own not in self._explored)

    def offer(self, starts: Iterable[Start]) -> None:
        """Fit these starts, and keep any that beat the best of their count."""
        rough = self._fitter.fit(list(starts), FEW_STEPS)
        rough.sort(key=lambda own: -own.log_evidence)
        highest = max(own.log_evidence for own in (self.top, *rough))
        promising = []
        for count in sorted({own.count for own in rough}):
            first, *second = islice((own for own in rough if own.count == count), 2)
            least = max(
                highest - _OF_ALL, first.log_evidence - _OF_PEERS, self._at(count) - _OF_COUNT
            )
            if first.log_evidence > least or count == self._wanted:
                promising.append(first)
            promising += [own for own in second if own.log_evidence > least]
        polished = self._fitter.fit([(own.parts, own.shared) for own in promising], MANY_STEPS)
        for own in (*polished, *rough):
            if own.log_evidence > self._at(own.count) + _LEAST_GAIN:
                self.best[own.count] = own

    def _at(self, count: int) -> float:
        return self.best[count].log_evidence if count in self.best else -np.inf

    def _splits(self, parent: Candidate) -> Iterator[Start]:
        for part in range(parent.count if parent.count < self._fitter.room else 0):
            rows = np.flatnonzero(parent.labels == part)
            for side in islice(self._cuts(parent, part, rows), 2):
                labels = parent.labels.copy()
                labels[rows[side]] = parent.count
                yield self._fitter.start(labels, parent, (part, parent.count))

    def _merges(self, parent: Candidate) -> Iterator[Start]:
        """Merge the pairs that overlap most, cut each anew to exchange rows, and drop a part."""
        if parent.count == 1:
            return
        overlap = parent.members @ parent.members.T
        overlap /= np.sqrt(np.outer(overlap.diagonal(), overlap.diagonal())) + 1e-300
        pairs = sorted(combinations(range(parent.count), 2), key=lambda pair: -overlap[pair])
        for kept, lost in pairs[: parent.count]:
            labels = np.where(parent.labels == lost, kept, parent.labels)
            yield self._fitter.start(labels, parent, (kept, lost))
            rows = np.flatnonzero(labels == kept)
            for side in islice(self._cuts(parent, kept, rows), 2):
                if partitions.differ(side, parent.labels[rows] == kept):
                    labels[rows[side]] = lost
                    yield self._fitter.start(labels, parent, (kept, lost))
                    break
        is_smallest = np.arange(parent.count) == parent.members.sum(axis=1).argmin()
        others = np.where(is_smallest[:, None], -np.inf, parent.log_terms)
        yield self._fitter.start(others.argmax(axis=0), parent)

    def _cuts(self, parent: Candidate, part: int, rows: NDArray) -> Iterable[NDArray]:
        """Cut across the part's sources, the columns, the rows' longest axes, or at random."""
        if len(rows) < _FEWEST_TO_CUT:
            return ()
        x, root = self._fitter.cloud.white[rows], self._fitter.cloud.root
        directions = list(np.linalg.pinv(parent.parts.axes[part]))
        if len(root) > 1:
            scatter = np.cov(x.T) + 1e-9 * np.eye(len(root))
            directions += list(root)
            for metric in (root, power(np.asarray(parent.shared.scatter, float), -0.5)):
                directions.append(metric @ np.linalg.eigh(metric @ scatter @ metric)[1][:, -1])
            noise = self._rng.normal(size=(_RANDOM_DIRECTIONS, len(root)))
            directions += list(noise @ power(scatter, -0.5))
        return partitions.cuts(x, directions)
