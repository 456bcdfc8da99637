import os
import subprocess
import sys

import jax
import numpy as np
import pytest

from jaxunimodal.runner import store
from jaxunimodal.runner.compiling import stored


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shared = jax.config.values["jax_compilation_cache_dir"]
    monkeypatch.setenv(store.VARIABLE, str(tmp_path / "cache"))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    jax.config.update("jax_compilation_cache_dir", None)
    yield tmp_path / "cache"
    jax.config.update("jax_compilation_cache_dir", shared)


def is_traced(size=3):
    """Make a function anew, as another process would, and say whether calling it traces it."""
    traces = []

    def double(x):
        traces.append(1)
        return 2 * x

    x = np.arange(size, dtype=np.float32)
    np.testing.assert_array_equal(stored(double)(x), 2 * x)
    return bool(traces)


def test_a_program_is_kept_for_its_own_shapes_and_settings(folder):
    settings = dict(jax.config.values)
    assert [is_traced(), is_traced(), is_traced(4), is_traced(4)] == [True, False, True, False]
    assert jax.config.values == settings and not folder.stat().st_mode & 0o77
    with jax.enable_x64(True):
        assert is_traced()


@pytest.mark.parametrize("damage", [lambda x: x[: len(x) // 2], lambda x: b"", lambda x: x[::-1]])
def test_a_damaged_program_is_made_again(folder, damage):
    is_traced()
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert is_traced() and not is_traced()


@pytest.mark.parametrize("trouble", ["off", "a file", "open to others", "full"])
def test_without_a_usable_folder_nothing_is_kept(folder, monkeypatch, trouble):
    if trouble == "off":
        monkeypatch.setenv(store.VARIABLE, "off")
    elif trouble == "a file":
        folder.touch()
    elif trouble == "open to others":
        folder.mkdir()
        folder.chmod(0o777)
    else:
        monkeypatch.setattr(os, "fsync", lambda _: os.write(-1, b""))
    assert is_traced() and is_traced()
    assert not [*folder.parent.glob("*/*")]


def test_the_folder_drops_what_has_gone_unused_and_only_its_own(folder, monkeypatch):
    assert is_traced(1) and is_traced(2)
    size = max(path.stat().st_size for path in folder.iterdir())
    others = folder / "notes.program", folder / f".{'0' * 32}.part"
    for path in others:
        path.write_bytes(b"0")
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    monkeypatch.setattr(store, "_MOST_BYTES", 2.5 * size)
    assert not is_traced(1) and is_traced(3)
    assert [path.exists() for path in others] == [True, False]
    assert not is_traced(1) and is_traced(2)


@pytest.mark.slow
def test_two_processes_fill_the_folder_and_a_third_compiles_nothing(folder):
    code = """
import sys, jax, numpy as np, jaxunimodal as ju
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
post = ju.fit(np.random.default_rng(0).gamma(3, size=50))
print(post.draws["mode"].sum(), post.logpdf(2.0))
print(any("backend_compile" in name for name in events), "blackjax" in sys.modules)
"""

    def start():
        return subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True)

    first, second = (own.communicate()[0].splitlines() for own in [start(), start()])
    third = start().communicate()[0].splitlines()
    assert first[0] == second[0] == third[0]
    assert "True True" in (first[1], second[1]) and third[1] == "False False"
