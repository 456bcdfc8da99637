import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxunimodal as ju
from jaxunimodal.runner import checkpoint, program, schedule

pytestmark = pytest.mark.filterwarnings("ignore::jaxunimodal.ConvergenceWarning")


@pytest.fixture
def stop_after(monkeypatch):
    """Press Ctrl-C within a later round. The list counts the rounds."""
    advance = program.Program.advance

    def arm(rounds):
        calls = []

        def interrupted(*arguments):
            calls.append(1)
            if len(calls) > rounds:
                raise KeyboardInterrupt
            return advance(*arguments)

        monkeypatch.setattr(program.Program, "advance", interrupted)
        return calls

    return arm


@pytest.mark.parametrize("rounds", [1, 4, 6])
def test_ctrl_c_saves_and_the_same_call_goes_on(post, skewed, tmp_path, stop_after, rounds):
    stop_after(rounds)
    with pytest.raises(KeyboardInterrupt):
        ju.fit(skewed, checkpoint=tmp_path)
    calls = stop_after(1000)
    np.testing.assert_equal(ju.fit(skewed, checkpoint=tmp_path).draws, post.draws)
    assert len(calls) == 4 + post.draws["mode"].shape[1] // 50 - rounds
    stop_after(0)
    np.testing.assert_equal(ju.fit(skewed, checkpoint=tmp_path).draws, post.draws)


@pytest.mark.parametrize("keep", ["posterior", "summary"])
@pytest.mark.slow
def test_a_study_survives_many_interruptions(skewed, tmp_path, stop_after, monkeypatch, keep):
    monkeypatch.setattr(schedule, "_CALLS_PER_THREAD", 1)
    sets = [skewed[: 95 - 5 * i] for i in range(5)]
    unbroken, resumed, tries = ju.fit_many(sets, keep=keep), None, 0
    while resumed is None:
        tries += 1
        stop_after(7)
        try:
            resumed = ju.fit_many(sets, keep=keep, checkpoint=tmp_path)
        except KeyboardInterrupt:
            assert tries < 200
    assert tries > 1
    if keep == "summary":
        pd.testing.assert_frame_equal(resumed, unbroken, check_exact=True)
    else:
        np.testing.assert_equal(*([p.draws for p in posts] for posts in (resumed, unbroken)))


@pytest.mark.slow
def test_a_killed_process_resumes_and_holds_its_folder_until_then(skewed, tmp_path):
    script = f"""
import jaxunimodal as ju
from jaxunimodal.runner import checkpoint
checkpoint._INTERVAL, checkpoint._SHARE = 0, 1e9
ju.fit({skewed.tolist()}, draws=4000, checkpoint={str(tmp_path)!r})
"""
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        while not (tmp_path / "checkpoint.npz").exists():
            assert process.poll() is None
            time.sleep(0.01)
        with pytest.raises(ju.InputError, match="Another run"):
            ju.fit(skewed, draws=4000, checkpoint=tmp_path)
        process.kill()
    assert not list(tmp_path.glob("finished*"))
    resumed = ju.fit(skewed, draws=4000, checkpoint=tmp_path)
    np.testing.assert_equal(resumed.draws, ju.fit(skewed, draws=4000).draws)


def test_a_full_disk_leaves_the_last_checkpoint_whole(post, skewed, tmp_path, monkeypatch):
    save, saves = np.savez, []

    def fills_up(file, **arrays):
        saves.append(1)
        if len(saves) > 5:
            file.write(b"half")
            raise OSError(28, "No space left on device")
        save(file, **arrays)

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint.Checkpoint, "is_due", lambda _: True)
        patch.setattr(np, "savez", fills_up)
        with pytest.raises(OSError, match=r"No space left.*The last one is whole"):
            ju.fit(skewed, checkpoint=tmp_path)
    assert checkpoint._read(tmp_path / "checkpoint.npz")["active"][0]["steps"] == 250
    np.testing.assert_equal(ju.fit(skewed, checkpoint=tmp_path).draws, post.draws)


def test_other_data_other_settings_and_damage_are_refused(skewed, tmp_path):
    ju.fit(skewed, checkpoint=tmp_path)
    saved = (tmp_path / "checkpoint.npz").read_bytes()
    changes = {
        "seed": 1,
        "chains": 8,
        "prior": ju.Prior(mode_sd=2),
        "min_ess": 9,
        "bounds": (0, 99),
    }
    for name, value in (changes | {"data": skewed + 1}).items():
        with pytest.raises(ju.InputError, match=f"differs in its .*{name}"):
            ju.fit(**{"data": skewed, name: value}, checkpoint=tmp_path)
    assert (tmp_path / "checkpoint.npz").read_bytes() == saved
    (tmp_path / "finished-0.npz").write_bytes(saved[:100])
    with pytest.raises(ju.InputError, match="damaged"):
        ju.fit(skewed, checkpoint=tmp_path)
    with pytest.raises(ju.InputError, match="Cannot use"):
        ju.fit(skewed, checkpoint=tmp_path / "checkpoint.npz")


def test_a_checkpoint_goes_on_under_the_settings_that_it_names(post, skewed, tmp_path, stop_after):
    stop_after(2)
    with pytest.raises(KeyboardInterrupt):
        ju.fit(skewed, chains=24, warmup=150, checkpoint=tmp_path)
    stop_after(1000)
    resumed = ju.fit(skewed, checkpoint=tmp_path)
    np.testing.assert_equal(resumed.draws, ju.fit(skewed, chains=24, warmup=150).draws)


@pytest.mark.filterwarnings("ignore::jaxunimodal.TruncationWarning")
@pytest.mark.parametrize(
    "version", [1, 2, 3, 4, 5, pytest.param("1-table", marks=pytest.mark.slow)]
)
def test_each_version_resumes(tmp_path, version):
    """The saved study has finished one set, and kept 50 of the other's 60 draws."""
    saved = Path(__file__).parents[1] / f"saved/checkpoint-v{version}"
    folder = shutil.copytree(saved, tmp_path / "run")
    call = json.loads((saved / "call.json").read_text())
    first, second = ju.fit_many(**call, checkpoint=folder)
    ((_, finished),) = checkpoint._read(saved / "finished-0.npz")
    (active,) = checkpoint._read(saved / "checkpoint.npz")["active"]
    np.testing.assert_array_equal(first.draws["c"], finished["draws"]["c"])
    np.testing.assert_array_equal(second.draws["c"][:, :50], active["chunks"][0]["c"])
    prior = ju.Prior() if version in (3, 4, 5) else ju.Prior(symmetric=0, cliff=0)
    assert first._fit.prior == second._fit.prior == prior
    assert len(first.stats) == len(second.stats) == (3 if version in (2, 3, 4, 5) else 0)
    assert (
        second.draws["c"].shape[:2] == (2, 60)
        and np.ptp(second.draws["mode"][:, 50:], axis=1).all()
    )
