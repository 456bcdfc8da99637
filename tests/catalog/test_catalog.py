"""A model is one file and one line, and its entry is true of its draws."""

import pickle

import jax
import numpy as np
import pytest
from scipy import stats

import jaxunimodal as ju
from jaxunimodal import catalog
from tests.samplers.checks import assert_same_mode

Y = np.random.default_rng(0).laplace(50, 3, 80)


@pytest.fixture
def toy(monkeypatch):
    monkeypatch.setitem(catalog.MODELS, "toy", "tests.catalog.toy")


def test_a_toy_model_fits_predicts_saves_and_loads(toy, tmp_path):
    post = ju.fit(Y, "toy")
    assert post.converged and list(post.summary().index) == ["mode", "ratio", "c"]
    assert post.summary(0.999).low["mode"] < 50 < post.summary(0.999).high["mode"]
    assert stats.kstest(Y, post.cdf).pvalue > 0.01
    post.save(tmp_path / "toy")
    for copy in (ju.load(tmp_path / "toy"), pickle.loads(pickle.dumps(post))):
        np.testing.assert_equal(copy.draws, post.draws)
        assert str(copy) == str(post) and "toy model" in str(copy)


@pytest.mark.slow
def test_a_toy_model_works_in_sample_and_fit_many(toy):
    found = jax.jit(lambda y: ju.sample(jax.random.key(0), y, "toy"))(Y)
    first, second = ju.fit_many([Y, Y[:, None] + 10], "toy")
    assert found.converged and second.draws["mode"].shape[2:] == (1,)
    assert_same_mode(found.draws["mode"], first.draws["mode"])
    assert_same_mode(second.draws["mode"][..., 0] - 10, first.draws["mode"])
    np.testing.assert_allclose(found.logpdf(Y), found.posterior().logpdf(Y), atol=1e-3)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (Y.reshape(-1, 2), {}, "toy model takes one column"),
        (Y, {"bounds": (0, None)}, "toy model cannot take bounds"),
        (Y, {"sampler": "gibbs"}, "toy model's sampler must be 'auto'"),
        (Y, {"truncation": 5}, "even"),
    ],
)
def test_what_an_entry_leaves_out_is_refused(toy, no_compiling, data, options, message):
    with pytest.raises(ju.InputError, match=message):
        ju.fit(data, "toy", **options)


@pytest.mark.parametrize("columns", [1, 3])
@pytest.mark.parametrize("name", catalog.MODELS)
@pytest.mark.slow
def test_an_entry_gives_its_draws_shapes(name, columns):
    def draws(y):
        return ju.sample(jax.random.key(0), y, name, chains=2, draws=5, truncation=4).draws

    found = jax.eval_shape(draws, np.ones((9, columns)).squeeze())
    dims = catalog.find(name).for_columns(columns).dims
    assert {name: x.shape for name, x in found.items()} == {
        name: (2, 5, *(4 if axis == "component" else columns for axis in axes))
        for name, axes in dims.items()
        if not name.endswith("_shares")
    }
