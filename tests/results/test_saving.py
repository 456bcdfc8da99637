import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxunimodal as ju

SAVED = Path(__file__).parents[1] / "saved/posterior-v1.npz"


def rewritten(path, header=None, **changes):
    with np.load(SAVED) as archive:
        arrays = dict(archive)
    arrays["header"] = np.array(json.dumps(json.loads(arrays["header"].item()) | (header or {})))
    np.savez(path, **arrays | changes)
    return path


def test_a_saved_posterior_comes_back_whole(post, tmp_path):
    post.save(tmp_path / "any name")
    loaded = ju.load(tmp_path / "any name")
    np.testing.assert_equal(loaded.draws, post.draws)
    np.testing.assert_equal(loaded.stats, post.stats)
    pd.testing.assert_frame_equal(loaded.summary(), post.summary())
    assert (str(loaded), loaded.seconds) == (str(post), post.seconds)
    np.testing.assert_array_equal(loaded.sample(5), post.sample(5))


def test_version_1_opens():
    loaded = ju.load(SAVED)
    assert (loaded.columns, loaded.rows, loaded.dropped) == (("Ozone",), 116, 37)
    assert loaded.draws["mu"].shape == (2, 10, 16)
    assert loaded.resolution == {"Ozone": 1} and loaded.stats == {}
    with np.load(SAVED) as archive:
        np.testing.assert_array_equal(loaded.draws["mode"], archive["draws.mode"])
    assert 25 < loaded.quantile(0.5) < 40


def test_version_2_opens():
    loaded = ju.load(SAVED.with_name("posterior-v2.npz"))
    assert (loaded.rows, loaded.bins, loaded.draws["mu"].shape) == (1100, 40, (128, 1, 4))
    assert "R-hat is nested, over 16 groups" in str(loaded)
    assert (loaded._fit.prior.asymmetry_share, loaded._fit.prior.tail_shift) == (1, 0)
    assert 2.3 < loaded.quantile(0.5) < 3.1


def test_version_4_opens():
    loaded = ju.load(SAVED.with_name("posterior-v4.npz"))
    assert loaded.draws["mu"].shape == (128, 4, 2) and loaded.stats["diverging"].dtype == bool
    assert {x.shape for x in loaded.stats.values()} == {(128, 4)} and len(loaded.stats) == 3
    np.testing.assert_array_equal(loaded._fit.superchains, np.arange(128) // 16)


def test_version_6_opens_with_its_symmetry_and_cliff():
    older, newer = (ju.load(SAVED.with_name(f"posterior-v{v}.npz")) for v in (5, 6))
    assert (older._fit.prior.symmetric, older._fit.prior.cliff) == (0, 0)
    assert (newer._fit.prior.symmetric, newer._fit.prior.cliff) == (0.4, 2)
    assert newer.draws["mu"].shape == (2, 10, 4)


def test_runs_of_divergences_warn_and_scattered_ones_are_noted(post):
    def with_runs(length):
        diverging = np.random.default_rng(0).random(post.stats["lp"].shape) < 0.06
        diverging = diverging[:, ::length].repeat(length, axis=1)
        return ju.Posterior(dataclasses.replace(post._fit, stats={"diverging": diverging}))

    few, many = with_runs(1), with_runs(10)
    assert few.converged and "followed a divergence" in str(few) and "tail ESS" in str(few)
    assert not many.converged and "divergence" in str(many.warnings[0])


def test_a_failed_save_leaves_the_old_file(post, tmp_path, monkeypatch):
    path = tmp_path / "posterior.npz"
    path.write_bytes(b"earlier")

    def full_disk(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match=r"No space.*posterior\.npz"):
        post.save(path)
    assert [p.read_bytes() for p in tmp_path.iterdir()] == [b"earlier"]


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    with pytest.raises(ju.InputError, match=r"version 99.*Upgrade"):
        ju.load(rewritten(tmp_path / "new.npz", {"version": 99}))


def test_a_pickle_is_never_run(tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    with pytest.raises(ju.InputError, match="damaged"):
        ju.load(rewritten(tmp_path / "pickle.npz", data=np.array([Touch()])))
    assert not (tmp_path / "ran").exists()


def test_damaged_files_get_a_clear_error(tmp_path):
    whole, path = SAVED.read_bytes(), tmp_path / "bad.npz"
    middle = len(whole) // 2
    for content in (b"", b"a,b\n", whole[:middle], whole[:middle] + bytes(9) + whole[middle + 9 :]):
        path.write_bytes(content)
        with pytest.raises(ju.InputError, match="damaged"):
            ju.load(path)
    with pytest.raises(ju.InputError, match="wrong shape"):
        ju.load(rewritten(path, **{"draws.c": np.ones(3)}))
    with pytest.raises(ju.InputError, match="Cannot read"):
        ju.load(tmp_path / "absent.npz")


def test_a_file_that_swells_is_refused(tmp_path):
    with np.load(SAVED) as archive:
        np.savez_compressed(tmp_path / "big.npz", **dict(archive) | {"data": np.zeros(10**7)})
    with pytest.raises(ju.InputError, match="unpacks to"):
        ju.load(tmp_path / "big.npz")
