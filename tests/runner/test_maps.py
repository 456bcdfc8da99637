import sys

import numpy as np
import pytest

import jaxunimodal as ju
from jaxunimodal.runner import compiling, maps

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux limits the maps.")


@pytest.fixture
def limit(tmp_path, monkeypatch):
    monkeypatch.setattr(maps, "_LIMIT", tmp_path / "limit")
    return lambda count: (tmp_path / "limit").write_text(f"{count}\n")


def test_a_system_with_no_limit_has_enough(limit):
    assert not maps.are_scarce()


@on_linux
@pytest.mark.parametrize(("times", "is_scarce"), [(1.5, True), (3, False)])
def test_maps_are_scarce_once_half_are_taken(limit, times, is_scarce):
    limit(int(times * maps.held()))
    assert maps.are_scarce() == is_scarce


@on_linux
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxunimodal.ConvergenceWarning")
def test_old_samplers_give_back_their_maps_when_those_are_scarce(skewed, limit):
    compiling.compiled.cache_clear()
    start = maps.held()
    first = ju.fit(skewed, draws=4)
    taken = maps.held() - start
    limit(maps.held())
    ju.fit(skewed, draws=4, chains=4)
    # Two samplers would hold twice what one does.
    assert maps.held() - start < 1.5 * taken
    assert compiling.compiled.cache_info().currsize == 1
    np.testing.assert_array_equal(ju.fit(skewed, draws=4).draws["mode"], first.draws["mode"])
