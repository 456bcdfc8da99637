"""What `Clusters` can do, on a saved one: two skewed groups in the columns a and b."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxunimodal as ju
from tests import linear_oracle
from tests.cli.test_commands import run

SAVED = Path(__file__).parents[1] / "saved" / "clusters-v1.npz"
ROWS = np.array([[2.0, 0.0], [12.0, 6.0], [7.0, 3.5]])


@pytest.fixture(scope="module")
def found():
    return ju.Clusters.load(SAVED)


def terms(found, row):
    """Return the (draw, cluster) shares times densities at a row, by the oracle."""
    draws = {name: x.reshape(-1, *x.shape[2:]) for name, x in found.draws.items()}
    return draws["share"] * linear_oracle.density(draws, row)


def test_version_1_opens_whole_and_saves_again(found, tmp_path):
    assert (found.n_clusters, found.columns, found.rows) == (2, ("a", "b"), 88)
    np.testing.assert_array_equal(found.labels, np.append([0] * 60 + [1] * 29, -1))
    assert found.evidence.probability.idxmax() == 2
    assert not found.converged and isinstance(found.warnings[0], ju.ConvergenceWarning)
    assert "still labelled" in str(found)
    found.save(tmp_path / "again")
    for again in (ju.Clusters.load(tmp_path / "again"), pickle.loads(pickle.dumps(found))):
        np.testing.assert_equal((again.draws, again.stats), (found.draws, found.stats))
        assert str(again) == str(found)


def test_densities_and_memberships_agree_with_the_oracle(found):
    each = np.array([terms(found, row) for row in ROWS])
    assert found.logpdf(ROWS) == pytest.approx(np.log(each.sum(axis=2).mean(axis=1)), abs=1e-3)
    expected = (each / each.sum(axis=2, keepdims=True)).mean(axis=1)
    assert found.membership(ROWS) == pytest.approx(expected, abs=1e-3)


def test_an_empty_cell_is_summed_out(found):
    arcs = np.linspace(-6, 6, 241)
    each = [terms(found, [8.5, 3 + np.sinh(arc)]).mean(axis=0) * np.cosh(arc) for arc in arcs]
    expected = np.sum(each, axis=0) / np.sum(each)
    assert 0.05 < expected[0] < 0.95
    assert found.membership([8.5, np.nan])[0] == pytest.approx(expected, abs=0.01)
    assert found.predict({"b": [0, 7, np.nan], "a": [np.nan] * 3}).tolist() == [0, 1, -1]
    with pytest.raises(ju.InputError, match="x"):
        found.logpdf([8.5, np.nan])


def test_new_rows_follow_the_density(found):
    rows, edges = found.sample(20_000, seed=1), (np.linspace(0, 16, 9), np.linspace(-2, 8, 6))
    np.testing.assert_array_equal(rows, found.sample(20_000, seed=1))
    fine = np.meshgrid(np.arange(0.05, 16, 0.1), np.arange(-1.95, 8, 0.1), indexing="ij")
    density = np.exp(found.logpdf(np.reshape(fine, (2, -1)).T))
    expected = 20_000 * 0.1**2 * density.reshape(8, 20, 5, 20).sum(axis=(1, 3))
    large = expected > 20
    squares = (np.histogram2d(*rows.T, edges)[0] - expected)[large] ** 2 / expected[large]
    assert stats.chi2(large.sum()).sf(squares.sum()) > 1e-4


@pytest.mark.filterwarnings("always::UserWarning")
def test_the_command_labels_new_rows(tmp_path, no_compiling):
    (tmp_path / "new.csv").write_text("name,B,a\nu,0,2\nv,6,\nw,,\n")
    printed = pd.read_csv(io.StringIO(run("label", SAVED, tmp_path / "new.csv").stdout))
    assert printed.name.tolist() == ["u", "v", "w"] and printed.cluster.tolist() == [0, 1, -1]
    assert printed.note.isna().tolist() == [True, False, False]
    (tmp_path / "new.csv").write_text("a\n2\n")
    result = run("label", SAVED, tmp_path / "new.csv")
    assert result.exit_code == 2 and "'b'" in result.stderr


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("draws.mu", lambda x: x[:, :, :1], "damaged.*wrong shape"),
        ("draws.share", lambda x: x * np.nan, "damaged.*not finite"),
        ("given", lambda x: x[:, :1], "damaged.*do not match"),
        ("header", lambda x: json.dumps(json.loads(x.item()) | {"version": 99}), "Upgrade"),
        ("header", lambda x: x.item()[:-9], "damaged"),
    ],
)
def test_a_changed_file_is_refused(name, change, message, tmp_path):
    with np.load(SAVED) as archive:
        np.savez(tmp_path / "bad.npz", **dict(archive) | {name: change(archive[name])})
    with pytest.raises(ju.InputError, match=message):
        ju.Clusters.load(tmp_path / "bad.npz")


def test_a_cut_file_and_one_of_the_other_kind_are_refused(tmp_path):
    (tmp_path / "cut.npz").write_bytes(SAVED.read_bytes()[:5000])
    for path in (tmp_path / "cut.npz", SAVED.with_name("posterior-v6.npz")):
        with pytest.raises(ju.InputError, match="is not saved clusters"):
            ju.Clusters.load(path)
    with pytest.raises(ju.InputError, match=r"Clusters\.load reads clusters"):
        ju.load(SAVED)
