"""The guide on shared edges, beside the exact likelihood that it stands in for."""

import jax
import numpy as np
import pytest

from experiments.recorded import KINDS
from jaxunimodal.data.guide import find_edges
from jaxunimodal.data.measure import Search, measure
from jaxunimodal.data.padding import conform, extras_of
from jaxunimodal.data.prepare import Pooling, to_observations
from jaxunimodal.data.table import Rows, to_table
from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.models.likelihood import log_likelihood, rough_log_likelihood

MU = np.float32([-3, -1.2, -0.7, 2, 0.7, 0.3])
WEIGHTS = np.float32([1, 3, 2, 2, 4, 2]) / 14


def guided(name, n):
    kind = KINDS[name]
    rows = Rows(**kind.record(np.random.default_rng(0), n))
    table = measure(to_table(rows, (kind.options or {}).get("bounds")), [Search()])
    data, _ = to_observations(table, merge_ties=True, pooling=Pooling(192, 1000), guided=True)
    return conform(data, len(data.count), data.forms)


def changes(likelihood, data):
    """Return how the log likelihood changes over a row of modes."""
    modes = np.linspace(-0.5, -0.1, 5, dtype=np.float32)

    def at(mode, data):
        return likelihood(Mixture(mode, MU, np.log(WEIGHTS), np.float32(10)), data)

    return np.diff(jax.jit(jax.vmap(at, (0, None)))(modes, data))


@pytest.mark.parametrize(
    ("name", "n"),
    [("two precisions", 200), ("delayed entry, censored", 200), ("intervals", 20_000)],
)
def test_follows_the_exact_likelihood_to_well_under_a_nat(name, n):
    data = guided(name, n)
    exact = changes(log_likelihood, data)
    assert np.abs(exact).sum() > 5
    np.testing.assert_allclose(changes(rough_log_likelihood, data), exact, atol=0.4)


@pytest.mark.parametrize("name", ["heaped normal", "a window for each row", "dry days", "classes"])
def test_every_cell_keeps_its_ends_in_a_padded_batch(name):
    data = guided(name, 200)
    own = extras_of(data)
    more = {k: v + 16 * (v > 0) for k, v in own._asdict().items() if k.startswith("guide")}
    guide = conform(data, len(data.count), data.forms, own._replace(**more)).guide
    cells = guide.cells()
    ends = np.hstack([np.reshape(cells[k], (2, -1)) for k in sorted(cells)])
    assert len(guide.edges.points) == more["guide_edges"] and np.all(ends[0] < ends[1])
    np.testing.assert_allclose(guide.edges.points[guide.edges.ends], ends, atol=1e-11)


def test_adjoining_classes_share_their_edges():
    guide = guided("classes", 200).guide
    assert len(find_edges(guide).points) == np.sum(guide.count > 0) + 1
