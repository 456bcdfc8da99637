"""`ju.sample`, as a user of JAX calls it."""

import dataclasses
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxunimodal as ju
from jaxunimodal.data import traced
from tests.samplers.checks import assert_same_mode

KEY, NAN = jax.random.key(0), np.nan
long = pytest.mark.long


def padded(y, length=100):
    return np.append(y, np.full(length - len(y), NAN))


def pick(tree, i):
    return jax.tree.map(lambda x: x[i], tree)


def usable(data, gaps=False):
    def check(data):
        return traced.standardize(traced.to_observations(data, gaps=gaps), 2.0**-23)[-1]

    return jax.jit(jax.vmap(check))(data).tolist()


@pytest.fixture(scope="module")
def study(skewed):
    """One compiled call: the usual set, the same in other units, a short set, and two bad ones."""
    sets = [
        skewed,
        5e3 - 100 * skewed,
        padded(skewed[:30]),
        padded([]),
        padded([1, 2, 3, 4, np.inf]),
    ]

    def one_set(key, y):
        found = ju.sample(key, y)
        return found, found.logpdf(jnp.array([1.0, 2.5, 30, jnp.inf]))

    return jax.jit(jax.vmap(one_set))(jax.random.split(KEY, 5), np.array(sets))


@pytest.mark.slow
def test_it_agrees_with_fit_in_the_units_of_the_data(study, post):
    found, _ = study
    assert found.converged.tolist() == [True, True, True, False, False]
    assert {name: x.shape[3:] for name, x in found.draws.items()} == {
        name: x.shape[2:] for name, x in post.draws.items()
    }
    assert {x.shape for x in found.stats.values()} == {(5, 8, 200)}
    assert set(found.stats) == set(post.stats) == {"diverging", "acceptance_rate", "lp"}
    assert_same_mode(found.draws["mode"][0], post.draws["mode"])
    assert_same_mode((5e3 - found.draws["mode"][1]) / 100, post.draws["mode"])


@pytest.mark.slow
def test_padding_is_no_data(study, skewed):
    short = pick(study[0], 2).posterior()
    assert short.rows == 30
    assert_same_mode(short.draws["mode"], ju.fit(skewed[:30]).draws["mode"])


@pytest.mark.slow
def test_its_posterior_predicts_and_judges_as_it_does(study, tmp_path):
    found, logpdf = pick(study, 0)
    found.posterior().save(tmp_path / "saved")
    loaded = ju.load(tmp_path / "saved")
    np.testing.assert_allclose(logpdf, loaded.logpdf([1.0, 2.5, 30, np.inf]), atol=1e-3)
    row = loaded.summary().loc["mode"]
    assert (row.rhat, row.ess) == pytest.approx((float(found.rhat), float(found.ess)), rel=1e-3)
    assert loaded.converged and "8 chains of 200" in repr(found)


@pytest.mark.slow
def test_data_that_cannot_be_used_is_never_marked_good(study):
    for i, cause in ((3, "empty"), (4, "infinite")):
        found, logpdf = pick(study, i)
        assert np.isnan(found.draws["mode"]).all() and np.isnan(logpdf[:3]).all()
        assert (found.rhat, found.ess) == (np.inf, 0)
        with pytest.raises(ju.InputError, match=cause):
            found.posterior()
    with pytest.raises(ju.InputError, match="holds 5"):
        study[0].posterior()


def test_every_kind_of_unusable_column_is_found(skewed):
    bad = [[1, 2, 3, 4], [7] * 50, [*skewed[:30], 1e35], 1e9 + skewed, [0] * 40 + [*skewed[:60]]]
    good = [[1, 2, 3, 4, 6], [*skewed[:30], 1e20], 1e-20 * skewed, skewed.round(1)]
    assert usable(np.array([padded(y) for y in bad + good])) == [False] * 5 + [True] * 4


def test_columns_that_follow_from_others_are_unusable():
    a, b, c = np.random.default_rng(0).normal(size=(3, 60))
    thirds = [a, 3 - a + 2 * b, np.exp(a), np.full(60, NAN), np.where(a > 1, np.inf, c)]
    thirds += [c, a + c / 50, np.where(a > 0, NAN, c)]
    tables = np.array([np.column_stack([a, b, third]) for third in thirds])
    assert usable(tables, gaps=True) == [False] * 5 + [True] * 3


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.ones((2, 9, 2)), {}, "vmap"),
        (np.ones((2, 9)), {}, "shape"),
        ([], {}, "shape"),
        (["text"], {}, "numbers"),
        (ju.Observations(np.ones(9), np.ones(8), np.ones(9)), {}, "shape"),
        (np.ones(9), {"model": "kde"}, "model"),
        (np.ones(9), {"truncation": 5}, "even"),
        (np.ones(9), {"chains": 0}, "chains"),
        (np.ones(9), {"prior": {}}, "prior"),
        (np.ones((99, 2)), {"bins": 40}, "one column"),
        (np.ones(9), {"key": 0}, "JAX key"),
    ],
)
def test_bad_settings_are_refused(data, options, message):
    with pytest.raises(ju.InputError, match=message):
        ju.sample(**{"key": KEY, "data": data} | options)


@pytest.mark.parametrize(
    ("model", "shape"), [("continuous", (9, 3)), ("linear", (9, 2)), ("paez-walker", (9, 1))]
)
@pytest.mark.slow
def test_every_model_traces_under_shard_map_with_a_column_axis(model, shape):
    mesh, by_set = jax.sharding.Mesh(jax.devices()[:1], ("sets",)), jax.P("sets")

    def some_sets(sets):
        found = jax.lax.map(lambda y: ju.sample(KEY, y, model, truncation=4), sets)
        return found.draws, found.rhat, jax.vmap(ju.Samples.logpdf)(found, sets)

    mapped = jax.shard_map(some_sets, mesh=mesh, in_specs=by_set, out_specs=by_set)
    (draws, rhat, logpdf), d = jax.eval_shape(mapped, np.ones((2, *shape))), shape[1]
    assert (draws["mode"].shape, rhat.shape, logpdf.shape) == ((2, 8, 200, d), (2, d), (2, 9))
    assert draws["correlation"].shape == (2, 8, 200, d, d)


@long
@pytest.mark.parametrize(("model", "columns"), [("continuous", 3), ("linear", 2)])
def test_a_table_with_gaps_agrees_with_fit(model, columns):
    rng = np.random.default_rng(0)
    y = (
        rng.gamma(6, size=(70, columns))
        @ np.triu(np.ones((columns, columns)))
        * [1, 100, 1][:columns]
    )
    x, y = y[:5], np.where(rng.random(y.shape) < 0.1, NAN, y)
    # With the usual 200 draws, R-hat is just over its limit for about one key in eight.
    found = jax.jit(lambda y: ju.sample(KEY, y, model, draws=800, thin=6))(y)
    post = ju.fit(y, model)
    assert found.converged
    for i in range(columns):
        assert_same_mode(found.draws["mode"][..., i], post.draws["mode"][..., i])
    assert_same_mode(found.draws["correlation"][..., 0, 1], post.draws["correlation"][..., 0, 1])
    # The host's predictive averages all of so few draws.
    few = {name: values[:, :50] for name, values in found.draws.items()}
    few = dataclasses.replace(found, _draws=few)
    np.testing.assert_allclose(few.logpdf(x), few.posterior().logpdf(x), atol=1e-3)


@long
def test_a_million_values_in_single_precision_agree_with_fit_in_double():
    y = np.random.default_rng(0).gamma(3.0, size=1_000_000)
    found = ju.sample(KEY, y, chains=4, draws=100)
    assert found.draws["mode"].dtype == np.float32 and found.posterior().bins == 384
    with jax.enable_x64(True):
        post = ju.fit(y, chains=4)
    assert_same_mode(found.draws["mode"], post.draws["mode"])
    assert found.rhat < 1.05 and np.mean(np.diff(found.draws["c"]) != 0) > 0.9


@long
def test_counted_intervals_and_a_prior_in_the_datas_units_agree_with_fit(skewed):
    values, counts = np.unique(10 * skewed.round(), return_counts=True)
    options = {"prior": ju.Prior(mode_mean=12, mode_sd=3, log_mu_center=-3), "standardize": False}
    data = ju.Observations(values - 5, values + 5, counts)
    found = ju.sample(KEY, data, chains=128, draws=12, **options).posterior()
    assert (
        found.converged and "an interval in 8 of the rows" in str(found) and "nested" in str(found)
    )
    assert_same_mode(found.draws["mode"], ju.fit(values, weights=counts, **options).draws["mode"])


@long
def test_the_papers_model_runs_on_two_devices(skewed):
    script = f"""
import jax, numpy as np, jaxunimodal as ju
y, by_set = np.array({skewed[:20].tolist()}), jax.P("sets")
fit = lambda y: ju.sample(jax.random.key(0), y, "paez-walker", draws=50).draws["mode"]
mesh = jax.sharding.Mesh(jax.devices(), ("sets",))
mapped = jax.shard_map(jax.vmap(fit), mesh=mesh, in_specs=by_set, out_specs=by_set)
modes = jax.jit(mapped)(np.array([y, y + 100]))
assert len(modes.sharding.device_set) == 2
assert np.abs(np.median(np.asarray(modes), axis=(1, 2)) - np.median(y) - [0, 100]).max() < y.std()
"""
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", script], env=settings, check=True)
