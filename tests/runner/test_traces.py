import jax
import numpy as np

from jaxunimodal.runner import traces


def test_a_stored_trace_is_reused_unless_it_is_damaged_or_for_something_else(tmp_path, monkeypatch):
    monkeypatch.setattr(traces, "_folder", tmp_path)
    traced = []

    def run(name, size=3):
        def double(x):
            traced.append(name)
            return 2 * x

        lowered = traces.lower(double, (jax.ShapeDtypeStruct((size,), np.float32),), name)
        np.testing.assert_array_equal(lowered.compile()(np.ones(size, np.float32)), [2] * size)
        return len(traced)

    assert [run("a"), run("a"), run("b"), run("a", 4)] == [1, 1, 2, 3]
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert [run("a"), run("a")] == [4, 4]
