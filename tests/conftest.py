import os
import tempfile

import jax
import numpy as np
import pytest
from hypothesis import settings

import jaxunimodal as ju
from jaxunimodal.runner import compiling, maps

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")

# What passes under JAX's strictest rules passes under its usual ones. Subprocesses inherit them.
for name, rule in {
    "jax_numpy_rank_promotion": "raise",
    "jax_numpy_dtype_promotion": "strict",
}.items():
    jax.config.update(name, os.environ.setdefault(name.upper(), rule))

# Most tests spend their time compiling, which XLA's older emitters do a third sooner. Their
# programs run half as fast, so `make test-long` sets the variable to keep the usual ones.
if jax.__version_info__ < (0, 11):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")


def _share_compilations(config):
    """Give this run's workers and subprocesses one empty compilation cache, not the user's."""
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
    jax.config.update("jax_compilation_cache_dir", folder.name)


def pytest_configure(config):
    """Give each parallel worker a core of its own, as XLA's threads would otherwise compete."""
    worker = getattr(config, "workerinput", None)
    if not worker:
        _share_compilations(config)
    if worker and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        share = cores[int(worker["workerid"][2:]) :: worker["workercount"]]
        os.sched_setaffinity(0, share or cores)


@pytest.fixture(autouse=True)
def _optimize_only_what_samples(request):
    """The tests of small functions compile hundreds of programs, and run each once."""
    small = request.path.parent.name in ("distributions", "models")
    jax.config.update("jax_disable_most_optimizations", small and "long" not in request.keywords)


def _forget_programs():
    compiling.compiled.cache_clear()
    jax.clear_caches()


@pytest.fixture(autouse=True)
def _spare_the_maps():
    """JAX keeps what tests compile for themselves, which in a long run takes every memory map."""
    if maps.are_scarce():
        _forget_programs()


@pytest.fixture(params=[np.float32, np.float64], ids=["float32", "float64"])
def dtype(request):
    with jax.enable_x64(request.param == np.float64):
        yield request.param


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def skewed():
    """100 values from Gamma(3, 1), whose mode is 2."""
    return np.random.default_rng(0).gamma(3.0, size=100)


@pytest.fixture(scope="session")
def post(skewed):
    return ju.fit(skewed)


@pytest.fixture
def no_compiling(monkeypatch):
    def refuse(*_):
        pytest.fail("A program was compiled before the input was refused.")

    monkeypatch.setattr("jaxunimodal.runner.compiling.compiled", refuse)


@pytest.fixture
def plant(monkeypatch):
    """Swap a function for a wrong one, with no compiled program crossing in or out."""
    _forget_programs()
    yield monkeypatch.setattr
    _forget_programs()
