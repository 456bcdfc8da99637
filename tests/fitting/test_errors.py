"""Known errors and a known mode, through each way to fit."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxunimodal as ju
from tests.cli.test_commands import run
from tests.samplers import checks
from tests.samplers.test_battery import check_export


def trials(seed=0, n=60):
    rng = np.random.default_rng(seed)
    truth, errors = rng.gamma(3.0, size=n), rng.uniform(1, 3, n)
    return truth, rng.normal(truth, errors), errors


def test_errors_of_zero_change_nothing(skewed, post):
    found = ju.fit(skewed, errors=0)
    np.testing.assert_equal(found.draws, post.draws)
    np.testing.assert_array_equal(found.true_values().high, skewed)


@pytest.mark.slow
def test_estimates_are_shrunk_toward_the_truth_from_python_and_from_a_file(tmp_path):
    truth, y, errors = trials()
    post = ju.fit(y, errors=errors)
    found = post.true_values()
    assert np.mean((found["mean"] - truth) ** 2) < 0.7 * np.mean((y - truth) ** 2)

    names = [f"=trial {i}" for i in range(61)]
    given = pd.DataFrame({"mean": names, "y": [*y, np.nan], "se": [*errors, np.nan]})
    given.to_csv(tmp_path / "in.csv", index=False)
    assert run("fit", tmp_path / "in.csv", "--errors", "se", "--out", tmp_path).exit_code == 0
    written = pd.read_csv(tmp_path / "true_values.csv")
    assert written["mean"].tolist() == [f"'{name}" for name in names]
    np.testing.assert_allclose(written.new_low, [*found.low, np.nan])
    assert (tmp_path / "true_values.png").read_bytes().startswith(b"\x89PNG")

    given.assign(se=given.se.mask(given.index == 4, -1)).to_csv(tmp_path / "in.csv", index=False)
    assert "errors has -1 at line 6" in run("fit", tmp_path / "in.csv", "--errors", "se").stderr


@pytest.mark.long
def test_groups_of_a_file_each_get_true_values_under_a_fixed_mode(tmp_path):
    _, y, errors = trials()
    given = pd.DataFrame({"site": ["u", "v"] * 30, "y": y, "se": errors})
    given.to_csv(tmp_path / "in.csv", index=False)
    flags = "--errors", "se", "--mode", 2, "--by", "site", "--out", tmp_path
    assert run("fit", tmp_path / "in.csv", *flags).exit_code == 0
    fits = ju.fit_many([y[::2], y[1::2]], errors=[errors[::2], errors[1::2]], mode=2)
    written = pd.read_csv(tmp_path / "true_values.csv")
    np.testing.assert_allclose(written["mean"][1::2], fits[1].true_values()["mean"])
    assert pd.read_csv(tmp_path / "summary.csv").mode_high.tolist() == [2, 2]


@pytest.mark.long
def test_sample_agrees_with_fit_and_marks_bad_errors():
    _, y, errors = trials()
    options = {"mode": 2.0, "atoms": [0.0]}
    each = jax.vmap(lambda errors: ju.sample(jax.random.key(0), y, errors=errors, **options))
    both = jax.jit(each)(jnp.stack([errors, errors * np.where(np.arange(60) == 7, -1, 1)]))
    assert both.converged.tolist() == [True, False] and np.isnan(both.draws["mode"][1]).all()
    first, fitted = jax.tree.map(lambda x: x[0], both), ju.fit(y, errors=errors, **options)
    post = first.posterior()
    checks.assert_same_mode(post._fit.watched[..., 1], fitted._fit.watched[..., 1])
    assert first.ess == pytest.approx(post.summary().ess["mode"], rel=0.01)
    assert np.asarray(first.logpdf([0.0, 3.0])) == pytest.approx(post.logpdf([0, 3]), abs=1e-3)
    assert len(post.true_values()) == 60


@pytest.mark.slow
def test_sample_lowers_for_accelerators_with_errors_and_a_mode():
    def study(key, y, errors):
        return ju.sample(key, y, truncation=4, errors=errors, mode=0.0, atoms=[0.0]).converged

    keys, y = jax.random.split(jax.random.key(0)), np.ones((2, 40), np.float32)
    check_export(jax.jit(jax.vmap(study)), keys, y, y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"errors": np.ones(3)}, r"shape \(8,\)"),
        ({"mode": np.ones(2)}, "one number"),
        ({"atoms": [0]}, "only with errors"),
        ({"errors": "se"}, "must hold numbers"),
        ({"mode": 0, "model": "paez-walker"}, "continuous model"),
    ],
)
def test_sample_refuses_a_wrong_shape(options, message):
    with pytest.raises(ju.InputError, match=message):
        ju.sample(jax.random.key(0), np.arange(8.0), **options)
