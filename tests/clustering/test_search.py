"""The search for clusters, without the sampler that follows it."""

import jax
import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import jaxunimodal as ju
from jaxunimodal.clustering import candidates, counts, partitions
from jaxunimodal.clustering.cloud import Cloud
from jaxunimodal.clustering.cluster import _doubts
from jaxunimodal.clustering.counts import Finding, Trial
from jaxunimodal.clustering.search import Chain
from jaxunimodal.clustering.valleys import Grouping, groupings
from tests.samplers.test_battery import check_export

N = 250


def cloud_of(x):
    y = ((x - np.median(x, axis=0)) / x.std(axis=0)).T
    data = ju.Observations.of(y, y, np.ones(len(x)), ("exact",) * len(y))
    return Cloud.of(data, np.random.default_rng(0))


def find(x, most=8, is_given=False):
    return counts.find(cloud_of(x), most, np.random.default_rng(0), is_given=is_given)


def groups(centers):
    """Return rows that are skewed in one column and heavy-tailed in the other, and their groups."""
    rng, truth = np.random.default_rng(0), np.arange(N) % len(centers)
    noise = np.column_stack([rng.gamma(3, size=N) / np.sqrt(3), 0.8 * rng.standard_t(4, N)])
    return np.array(centers)[truth] + noise, truth


def bands():
    """Return two long bands side by side, which k-means would cut across."""
    rng, truth = np.random.default_rng(0), np.arange(N) % 2
    along, across = 10 * rng.normal(size=N), truth + 0.15 * rng.normal(size=N)
    return np.column_stack([along + across, along - across]), truth


def hard(labels):
    return 1.0 * (labels == np.unique(labels)[:, None])


@pytest.mark.slow
def test_the_search_finds_groups_that_touch_and_leaves_one_group_whole():
    for x, truth in (groups([[0, 0], [4.5, 0], [1, 4.5]]), bands()):
        found = find(x)
        assert found.candidate.count == truth.max() + 1 and found.agreed >= counts.QUORUM
        assert adjusted_rand_score(truth, found.candidate.labels) > 0.8
        assert sum(trial.probability for trial in found.trials) == pytest.approx(1)
    rng = np.random.default_rng(0)
    for x in (rng.lognormal(size=(N, 2)), rng.standard_t(1.5, (N, 2)), rng.random((N, 2))):
        assert find(x).candidate.count == 1
    assert find(x, 3, is_given=True).candidate.count == 3

    # A chain that starts with two groups in one part, and a third cut in two, repairs both.
    x, truth = groups([[0, 0], [8, 0], [0, 8]])
    fitter = candidates.Fitter(cloud_of(x), 10)
    (whole,) = fitter.fit([fitter.start(0 * truth)], 50)
    chain = Chain(fitter, whole, None, rng)
    chain.begin(lambda *_: [np.where(truth == 0, x[:, 1] > 0, 2)])
    assert adjusted_rand_score(truth, chain.top.labels) > 0.95


@pytest.mark.slow
def test_one_program_for_every_count_lowers_for_accelerators():
    x, truth = groups([[0, 0], [8, 0], [0, 8]])
    fitter = candidates.Fitter(cloud_of(x), 10)
    starts = (fitter.start(labels) for labels in (0 * truth, truth))
    stacked = jax.tree.map(lambda *x: np.array(x, np.float32), *starts)
    rows = np.float32(x.T), np.ones(N, np.float32)
    check_export(jax.jit(candidates.improve_each), *stacked, *rows, np.int32(5))


def test_joining_pieces_by_their_dips_ends_at_the_groups():
    x, truth = groups([[0, 0], [9, 0], [0, 9]])
    *_, three, _ = partitions.joined(x, np.random.default_rng(0))
    assert adjusted_rand_score(truth, three) > 0.9


def test_a_cut_turns_to_part_bands_that_its_first_direction_does_not():
    x, truth = bands()
    side = next(partitions.cuts(x, [np.array([1.0, 0.0]), np.array([1.0, -0.98])]))
    assert adjusted_rand_score(truth, side) > 0.95


def test_parts_with_no_valley_between_them_are_joined_first():
    x, truth = groups([[0, 0], [9, 0]])
    halved = np.where((truth == 1) & (x[:, 1] > 0), 2, truth)
    three, two, one = groupings(cloud_of(x), hard(halved))
    assert three.apart < 0.99 < two.apart and len(one.members) == 1
    assert adjusted_rand_score(truth, two.labels) == 1


def test_a_few_far_rows_are_no_cluster():
    x, far = groups([[0, 0]])[0], np.arange(N) < 4
    assert next(groupings(cloud_of(x + 30 * far[:, None]), hard(far))).apart == 0


def test_a_count_s_probability_is_that_joining_stops_there():
    ladder = [Grouping(np.ones((k, 1)), p) for k, p in ((4, 0.1), (3, 0.7), (2, 0.4), (1, 1.0))]
    assert counts.chances(ladder, 4) == pytest.approx([0.3, 0, 0.6, 0.1])
    assert counts.chances(ladder, 3) == pytest.approx([0.3, 0, 0.7])


def test_chains_agree_whatever_their_numbering_but_not_if_a_cluster_differs():
    labels = np.arange(90) // 30
    first, renumbered, moved = (
        Grouping(hard(x), 1.0) for x in (labels, 2 - labels, np.digitize(np.arange(90), [30, 80]))
    )
    assert counts.agree(first, renumbered) and not counts.agree(first, moved)


def test_a_count_in_doubt_and_chains_that_differ_are_both_said():
    trials = [Trial(k, 0.0, 0.0, 1.0, 50.0, True, p) for k, p in ((1, 0.39), (2, 0.6), (3, 0.01))]
    two = candidates.Candidate(None, None, 0.0, np.zeros((2, 9)))
    chains, count = _doubts(Finding(two, 1.0, trials, 2), 8)
    assert "Only 2 of the search's 4 chains" in str(chains)
    assert "0.39 for 1, 0.60 for 2." in str(count)
    assert isinstance(chains, ju.ConvergenceWarning) and isinstance(count, ju.ConvergenceWarning)
