"""What every sampler owes a user of JAX."""

import re

import jax
import jax.extend
import numpy as np
import pytest

import jaxunimodal as ju
from jaxunimodal import catalog
from jaxunimodal.models import clusters
from jaxunimodal.runner import compiling
from jaxunimodal.runner.layout import Layout
from jaxunimodal.runner.program import as_leaves
from jaxunimodal.samplers.chains import Settings
from jaxunimodal.samplers.sampler import HMC, Inputs
from tests.samplers import checks
from tests.samplers.joint_checks import columns, laid_out
from tests.samplers.linear_checks import two_frames

SLOW = [pytest.param(name, marks=pytest.mark.long) for name in checks.SAMPLERS if name != "hmc"]


def inputs(seed, width=0.0, prior=checks.PRIOR):
    y = np.random.default_rng(seed).normal(size=6)
    data = ju.Observations(y - width, y + width, np.ones(6), exact=not width)
    return Inputs(data, prior)


@pytest.mark.parametrize(
    "dtype", [np.float32, pytest.param(np.float64, marks=pytest.mark.long)], indirect=True
)
@pytest.mark.parametrize("name", ["hmc", *SLOW])
@pytest.mark.slow
def test_4096_chains_repeat_by_seed_and_compile_once(name, dtype):
    sampler = checks.sampler(name, 1024)

    def modes(inputs, seed, thin=1, draws=3):
        kept = checks.run_alone(Settings(sampler, 4096, 2, draws, thin), inputs, seed)
        assert all(x.dtype == dtype and np.isfinite(x).all() for x in kept.values())
        return kept["mode"]

    first = modes(inputs(0), 0)
    compiled = compiling.compiled.cache_info().misses
    assert first.shape == (4096, 3)
    assert len(np.unique(first[:, -1])) > 2000
    np.testing.assert_array_equal(modes(inputs(0), 0, thin=3, draws=1), first[:, 2:])
    assert not np.array_equal(modes(inputs(1, prior=ju.Prior(c_rate=1)), 1), first)
    assert compiling.compiled.cache_info().misses == compiled


@pytest.mark.parametrize("form", ["exact", "rounded", "columns"])
@pytest.mark.parametrize("name", checks.SAMPLERS)
@pytest.mark.slow
def test_lowers_for_accelerators_without_callbacks_doubles_or_open_loops(name, form):
    given = inputs(0, 0.1 * (form == "rounded"))
    model, method = checks.SAMPLERS[name].values()
    if form == "columns" and method in catalog.find(model).for_columns(3).samplers:
        rows = np.random.default_rng(0).normal(size=(6, 3))
        data = columns(rows, (0.0, 0.1, 1), ("exact", "narrow", "wide"))
        given = given._replace(data=laid_out(rows, (None, 0.1, 1)) if name == "hmc" else data)
    text = check_lowering(checks.sampler(name, 8, checks.count_columns(given.data)), given)
    # Tuning stays behind a branch, where vmap would otherwise run it at every step.
    assert "stablehlo.case" in text or name in checks.SWEEPS


@pytest.mark.slow
def test_the_linear_model_and_its_mixtures_lower_for_accelerators():
    rows = np.random.default_rng(0).normal(size=(6, 3))
    data = columns(rows, (0.0, 0.1, 1), ("exact", "narrow", "wide"))
    linear = checks.sampler_of("linear", columns=3, truncation=4, chains=4)
    check_lowering(linear, Inputs(data, checks.PRIOR))
    given = Inputs(data, checks.PRIOR, two_frames(3))
    check_lowering(HMC(clusters.target, truncation=4, chains=4), given)


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        ("continuous", (2, 2000)),
        ("continuous", (2, 9, 3)),
        ("linear", (2, 9, 2)),
        ("paez-walker", (2, 9)),
    ],
)
@pytest.mark.slow
def test_sample_lowers_for_accelerators_with_its_sets_side_by_side(model, shape):
    def study(key, y):
        found = ju.sample(key, y, model, chains=128, truncation=4)
        return found.converged, found.logpdf(y)

    keys, y = jax.random.split(jax.random.key(0)), np.ones(shape, np.float32)
    text = check_export(jax.jit(jax.vmap(study)), keys, y)
    assert "tensor<2x8x16x" in text


def check_lowering(sampler, given):
    start, advance = compiling.for_one_group(sampler, jax.tree.structure(given))

    def whole_run(group, counts):
        return advance((*group, start(group, ())[0], np.int32(0)), counts)[2]

    group = np.zeros(2, np.uint32), as_leaves(given, double=False)
    groups = jax.device_put(jax.tree.map(lambda x: np.stack([x, x]), group))
    function = jax.jit(Layout((None,), width=2).over_groups(whole_run))
    return check_export(function, groups, np.ones(4, np.int32))


def check_export(function, *arguments):
    text = jax.export.export(function, platforms=["cuda", "tpu"])(*arguments).mlir_module()
    assert not re.search(r"custom_call @\w*callback|[<x]f64>", text)
    found = list(loops(function.trace(*arguments).jaxpr))
    assert found and all(map(is_counted, found))
    return text


def loops(jaxpr):
    for equation in jaxpr.eqns:
        if equation.primitive.name == "while":
            yield equation
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            yield from loops(inner)


def is_counted(loop):
    """Say whether a loop's only test is that one whole number is below another."""
    tests = loop.params["cond_jaxpr"].eqns
    return [t.primitive.name for t in tests] == ["lt"] and tests[0].invars[0].aval.dtype.kind == "i"
