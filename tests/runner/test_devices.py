"""Sharding over virtual devices, and over two processes on loopback."""

import json
import os
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxunimodal as ju
from jaxunimodal.data.padding import extras_of
from jaxunimodal.fitting.sizes import Size
from jaxunimodal.predictive.blocks import in_blocks
from jaxunimodal.runner import memory
from jaxunimodal.runner.layout import Layout
from jaxunimodal.runner.plan import Plan
from jaxunimodal.runner.program import Program
from jaxunimodal.samplers.chains import Settings
from jaxunimodal.samplers.sampler import Inputs
from tests.oracle import MOST_Z
from tests.samplers.checks import sampler_of
from tests.samplers.joint_checks import columns, laid_out

SCRIPT = """
import json, sys, jax, numpy as np
port, hosts, host, folder = *map(int, sys.argv[1:4]), sys.argv[4]
if hosts > 1:
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(address, hosts, host, coordinator_bind_address=address)
import jaxunimodal as ju
from jaxunimodal.runner import program

used, gather = set(), program.gather
def watched(tree):
    used.update(len(x.sharding.device_set) for x in jax.tree.leaves(tree))
    return gather(tree)
program.gather = watched

y = np.random.default_rng(0).gamma(3.0, size=100)
sets = [y + 10 * i for i in range(5)]
posts = ju.fit_many(sets, chains=7, checkpoint=folder)
again = ju.fit_many(sets, chains=7, checkpoint=folder)
assert all(np.array_equal(a.draws["mu"], b.draws["mu"]) for a, b in zip(posts, again))
posts.append(ju.fit(y + 50, chains=35))
modes = [(p.draws["mode"].mean() - 10 * i, p.summary().ess["mode"]) for i, p in enumerate(posts)]
print(json.dumps({"used": list(used), "modes": modes, "chains": len(posts[-1].draws["c"])}))
"""


@pytest.mark.parametrize(("hosts", "devices"), [(1, 3), pytest.param(2, 2, marks=pytest.mark.long)])
@pytest.mark.slow
def test_uneven_counts_shard_over_every_device(post, tmp_path, hosts, devices):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    lines = [
        [sys.executable, "-c", SCRIPT, *map(str, (port, hosts, i, tmp_path))] for i in range(hosts)
    ]
    processes = [subprocess.Popen(line, env=settings, stdout=subprocess.PIPE) for line in lines]
    try:
        found = [json.loads(p.communicate(timeout=300)[0].splitlines()[-1]) for p in processes]
    finally:
        for process in processes:
            process.kill()
    assert found[0] == found[-1]
    assert (found[0]["used"], found[0]["chains"]) == ([hosts * devices], 35)
    means, sizes = np.transpose(found[0]["modes"])
    errors = post.draws["mode"].std() * np.sqrt(1 / sizes + 1 / post.summary().ess["mode"])
    assert len(set(means)) == 6
    assert np.all(np.abs(means - post.draws["mode"].mean()) < MOST_Z * errors)


def test_the_default_device_reaches_prediction_threads_and_the_memory_check(monkeypatch):
    class Small:
        process_index = 0

        def memory_stats(self):
            return {"bytes_limit": 1000}

    def default_device(block):
        return np.array([jax.config.values["jax_default_device"]] * len(block))

    with jax.default_device(device := jax.devices()[-1]):
        assert set(in_blocks(default_device, np.arange(9), 2, threads=2)) == {device}
    monkeypatch.setitem(settings := dict(jax.config.values), "jax_default_device", Small())
    monkeypatch.setattr(type(jax.config), "values", settings)
    assert memory.device_bytes() == 1000


@pytest.mark.parametrize(
    ("model", "method", "truncation", "chains", "forms"),
    [
        ("continuous", "auto", 16, 8, ("exact",)),
        *(
            pytest.param(*case, marks=pytest.mark.long)
            for case in [
                ("continuous", "auto", 32, 4, ("wide",)),
                ("continuous", "auto", 16, 4, ("exact", "narrow", "wide")),
                ("paez-walker", "auto", 16, 4, ("exact",)),
                ("paez-walker", "auto", 16, 4, ("exact", "exact")),
                ("paez-walker", "gibbs", 16, 4, ("exact",)),
                ("paez-walker", "bridge", 16, 4, ("exact", "exact")),
            ]
        ),
    ],
)
@pytest.mark.slow
def test_the_memory_formula_bounds_the_compiler_s_own_figure(
    model, method, truncation, chains, forms
):
    sampler = sampler_of(model, method, len(forms), truncation=truncation, chains=chains)
    y = np.random.default_rng(0).normal(size=(1024, len(forms)))
    data = ju.Observations(y[:, 0], y[:, 0], np.ones(1024), exact=forms == ("exact",))
    if sampler.reads_columns:
        steps = [{"exact": 0.0, "narrow": 0.01, "wide": 0.5}[form] for form in forms]
        y = np.column_stack(
            [x if not s else s * np.round(x / s) for x, s in zip(y.T, steps, strict=True)]
        )
        data = laid_out(y, steps)
    elif len(forms) > 1:
        data = columns(y[1:], (0.1,) * len(forms), forms)
    plan = Plan(
        Settings(sampler, chains, 0, 1), lambda _: Inputs(data, ju.Prior()), fast_compile=True
    )
    vars(plan)["layout"] = layout = Layout((jax.devices()[0],), 2, 1)
    with Program(plan) as program:
        found = [each.memory_analysis() for each in program.compiled(layout)]
    used = max(
        m.temp_size_in_bytes + m.argument_size_in_bytes + m.output_size_in_bytes for m in found
    )
    size = Size(truncation, False, forms, 1024, 1024, extras_of(data))
    formula = 2 * size.group_bytes(chains, sampler.rungs, double=False)
    assert 1 <= formula / used <= 8
