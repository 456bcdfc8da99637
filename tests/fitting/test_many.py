import jax
import numpy as np
import pandas as pd
import pytest

import jaxunimodal as ju
from jaxunimodal.fitting import sizes
from jaxunimodal.runner import compiling, groups, layout, program
from tests.samplers import checks

quiet = pytest.mark.filterwarnings("ignore::jaxunimodal.ConvergenceWarning")


@pytest.fixture
def sets(skewed):
    rng = np.random.default_rng(1)
    return [skewed, 1e6 + 50 * rng.normal(size=30), 1e-3 * rng.standard_t(3, 120)]


def assert_same_mode(first, second):
    checks.assert_same_mode(first.draws["mode"], second.draws["mode"])


@pytest.mark.slow
def test_each_set_agrees_with_its_solo_fit_and_one_program_serves(sets):
    compiling.compiled.cache_clear()
    posts = ju.fit_many(sets)
    assert compiling.compiled.cache_info().misses == 1
    for y, post in zip(sets, posts, strict=True):
        assert post.converged and post.rows == len(y)
        assert_same_mode(post, ju.fit(y, seed=1))


@pytest.mark.slow
def test_under_vmap_finished_sets_make_room_and_all_still_agree(sets, post, monkeypatch):
    calls, advance = [], program.Program.advance

    def counted(self, groups, *rest):
        calls.append((len(groups[0].batch.arrays[0]), len(groups)))
        assert all(isinstance(x, jax.Array) for x in jax.tree.leaves(groups[0].batch.arrays))
        return advance(self, groups, *rest)

    monkeypatch.setattr(program.Program, "advance", counted)
    monkeypatch.setattr(layout, "on_cpu", lambda: False)
    size = sizes.Size(16, False, ("exact",), 128, 100)
    room = 3.5 * size.group_bytes(4, double=False)
    posts = ju.fit_many([sets[0]] * 5 + sets, memory=room)
    assert {width for width, _ in calls} == {3}
    assert len({each.draws["mode"].shape[1] for each in posts}) > 1
    assert sum(groups for _, groups in calls) == sum(
        4 + p.draws["mode"].shape[1] // 50 for p in posts
    )
    for each in posts[:6]:
        assert_same_mode(each, post)


def test_groups_of_like_cost_share_a_call_as_narrow_as_they_need():
    costs = np.random.default_rng(0).lognormal(2.5, 0.3, 1000)
    wide = layout.Layout((None,), 250, narrows=True)
    for count, least in ((1000, 0.8), (40, 0.6)):
        calls = list(program.into_calls(costs[:count], wide))
        assert sorted(i for _, groups in calls for i in groups) == list(range(count))
        taken = sum(chosen.places * costs[groups].max() for chosen, groups in calls)
        assert costs[:count].sum() / taken > least and len(calls) < 20


def test_regrouping_takes_each_group_from_its_own_batch():
    def batch(first, width):
        rows = first + np.arange(width)
        return groups.Batch(jax.device_put((rows, [np.outer(rows, [1, 1])], [])), width)

    a, b, three = batch(0, 3), batch(10, 5), layout.Layout((jax.devices()[0],), 3)
    chosen = [groups.Group(b, 4, 1), groups.Group(a, 1, 1)]
    keys, (pairs,), _ = groups.regroup(chosen, three)
    assert keys.tolist() == pairs[:, 1].tolist() == [14, 1, 1]
    assert groups.regroup(groups.groups_of(a, np.ones(3)), three) is a.arrays


@pytest.mark.long
def test_sets_that_put_their_mode_at_a_cliff_converge():
    """Among 300 such samples, these have the most mass with the mode on the least value."""
    sets = np.random.default_rng(5).gamma(4, size=(300, 96))[[18, 100, 133, 232, 236] * 8]
    posts = ju.fit_many(sets)
    assert all(post.converged for post in posts)
    visits = [post.draws["mode"] < y.min() + 0.05 for post, y in zip(posts, sets, strict=True)]
    assert np.mean([each.any() for each in visits]) > 0.5
    assert np.mean([each.shape[1] for each in visits]) < 1000


@pytest.mark.slow
def test_summaries_hold_what_the_posteriors_would(sets):
    named = dict(zip("abc", sets, strict=True))
    posts = ju.fit_many(named, weights=[None, np.full(30, 2), None])
    table = ju.fit_many(
        named,
        weights={"b": np.full(30, 2), "c": None, "a": None},
        keep=lambda post: {"c": post.draws["c"].mean()},
    )
    assert list(table.index) == list(posts) == ["a", "b", "c"] and table.converged.all()
    assert "weights sum to 60" in str(posts["b"])
    for name, post in posts.items():
        assert table.mode_low[name] == pytest.approx(post.summary().low["mode"], rel=1e-12)
        assert table.c[name] == post.draws["c"].mean()


def test_one_warning_names_the_sets_that_it_concerns(sets):
    with pytest.warns(ju.ConvergenceWarning, match="3 of the 3 data sets: 0, 1, 2") as caught:
        table = ju.fit_many(sets, draws=5, keep="summary")
    assert len(caught) == 1 and table.warnings.str.contains("not converged").all()


@pytest.mark.long
@quiet
@pytest.mark.filterwarnings("ignore::jaxunimodal.TruncationWarning")
@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (1, {"model": "paez-walker", "sampler": "gibbs"}),
        (1, {"model": "paez-walker"}),
        (2, {}),
        (2, {"model": "paez-walker"}),
        (2, {"model": "paez-walker", "sampler": "bridge"}),
    ],
)
def test_every_model_takes_rounded_and_exact_sets_together(columns, options):
    rng = np.random.default_rng(0)
    sets = [rng.normal(100, 1, (40, columns)), rng.normal(-100, 1, (70, columns)).round(1)]
    first, second = ju.fit_many(sets, warmup=60, draws=20, **options)
    assert first.draws["mode"].shape == (4, 20, columns)
    # The paper's model can put its mode on the outermost value, so the predictive is checked.
    np.testing.assert_allclose(np.median(first.sample(1000), axis=0), 100, atol=1)
    np.testing.assert_allclose(np.median(second.sample(1000), axis=0), -100, atol=1)


def test_every_invalid_set_is_named_before_any_work(no_compiling, skewed):
    with pytest.raises(ju.InputError, match=r"(?s)2 of the 3.*'flat'.*constant.*'short'.*too few"):
        ju.fit_many({"good": skewed, "flat": [1] * 9, "short": [1, 2]})


@pytest.mark.parametrize(
    ("datasets", "options", "message"),
    [
        ([], {}, "empty"),
        (pd.DataFrame({"a": [1]}), {}, "groupby"),
        (7, {}, "list or a dict"),
        ([range(9)], {"weights": [None, None]}, "an entry"),
        ([range(9)], {"keep": "all"}, "keep"),
        ([range(9)], {"memory": 1000}, "would need"),
        ([range(9)], {"bins": 3}, "bins"),
    ],
)
def test_bad_arguments_are_refused(no_compiling, datasets, options, message):
    with pytest.raises(ju.InputError, match=message):
        ju.fit_many(datasets, **options)


@pytest.mark.long
def test_many_short_chains_converge_by_nested_rhat(skewed, post, tmp_path):
    many = ju.fit(skewed, chains=250)
    assert many.converged and many.draws["mode"].shape == (250, 25)
    assert_same_mode(many, post)
    many.save(tmp_path / "many")
    assert "R-hat is nested, over 16 groups" in str(ju.load(tmp_path / "many"))
    groups = many.to_arviz(log_likelihood=False).posterior["superchain"]
    np.testing.assert_array_equal(groups, np.arange(250) // 16)
    with pytest.warns(ju.ConvergenceWarning, match="longer warmup"):
        ju.fit(skewed, chains=250, warmup=2, draws=4)


@pytest.mark.slow
def test_the_table_answers_questions_as_each_summary_does(sets):
    asked = {"quantiles": [0.9], "above": [3]}
    table = ju.fit_many(sets, keep="summary", **asked)
    for (_, row), post in zip(table.iterrows(), ju.fit_many(sets), strict=True):
        for label, own in post.summary(**asked)[-2:].iterrows():
            np.testing.assert_allclose([row[f"{label}_{name}"] for name in own.index], own)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantiles": [0.5]}, "need keep='summary'"),
        ({"quantiles": [50], "keep": "summary"}, "between 0 and 1"),
        ({"above": {"z": 1}, "keep": "summary"}, "Data set 2: There is no column 'z'"),
    ],
)
def test_bad_questions_are_refused_before_any_work(no_compiling, sets, options, message):
    with pytest.raises(ju.InputError, match=message):
        ju.fit_many(sets, **options)
