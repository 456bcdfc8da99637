"""What every sampler owes a user of JAX."""

import re
from functools import partial

import jax
import numpy as np
import pytest

import jaxunimodal as ju
from jaxunimodal.api.recipe import Inputs
from jaxunimodal.runner import program
from jaxunimodal.runner.program import Run
from tests.samplers import checks
from tests.samplers.joint_checks import columns

pytestmark = pytest.mark.parametrize("name", checks.SAMPLERS)


def inputs(seed, width=0.0, prior=checks.PRIOR):
    y = np.random.default_rng(seed).normal(size=6)
    data = ju.Observations(y - width, y + width, np.ones(6), exact=not width)
    return Inputs(data, prior, np.int32(2))


def test_4096_chains_repeat_by_seed_and_compile_once(name, dtype):
    def modes(inputs, seed, chunks=(3,)):
        run = Run(checks.recipe(name, 4096), inputs, jax.random.key(seed))
        kept = [run.sample(size, 1) for size in chunks]
        assert all(x.dtype == dtype and np.isfinite(x).all() for x in kept[0].values())
        return np.concatenate([chunk["mode"] for chunk in kept], axis=1)

    first = modes(inputs(0), 0)
    compiled = program._compile.cache_info().misses
    assert first.shape == (4096, 3)
    assert len(np.unique(first[:, -1])) > 4000
    np.testing.assert_array_equal(modes(inputs(0), 0, chunks=(1, 2)), first)
    assert not np.array_equal(modes(inputs(1, prior=ju.Prior()), 1), first)
    assert program._compile.cache_info().misses == compiled


@pytest.mark.parametrize("form", ["exact", "rounded", "columns"])
def test_lowers_for_accelerators_without_callbacks_or_doubles(name, form):
    given = inputs(0, 0.1 * (form == "rounded"))
    if form == "columns" and name != "gibbs":
        rows = np.random.default_rng(0).normal(size=(6, 3))
        given = given._replace(data=columns(rows, (0.0, 0.1, 1), ("exact", "narrow", "wide")))
    recipe, key, count = checks.recipe(name, 8), jax.random.key(0), np.int32(1)

    def whole_run(key, inputs):
        return partial(program.advance, recipe)(
            key, recipe.init(key, inputs), inputs, *[count] * 3
        )[1]

    exported = jax.export.export(jax.jit(whole_run), platforms=["cuda", "tpu"])
    text = exported(key, jax.device_put(given)).mlir_module()
    assert "stablehlo.while" in text
    assert not re.search(r"custom_call @\w*callback|[<x]f64>", text)
