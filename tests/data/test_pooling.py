import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxunimodal as ju
from jaxunimodal.data.pooling import pool
from tests.oracle import MOST_Z


@given(st.integers(0, 99), st.integers(33, 3000), st.integers(32, 300), st.sampled_from([0, 0.01]))
def test_every_value_lies_in_a_bin_that_counts_it(seed, n, bins, step):
    rng = np.random.default_rng(seed)
    y = rng.standard_cauchy(n)
    y = np.unique(np.round(y / step) * step if step else y)
    weights = rng.lognormal(0, 2, len(y))
    lower, upper, count = pool(y - step / 2, y + step / 2, weights, np.zeros(len(y)), bins)
    assert len(count) <= bins and np.all(lower[1:] >= upper[:-1] - 1e-9)
    np.testing.assert_allclose(((y >= lower[:, None]) & (y <= upper[:, None])) @ weights, count)
    np.testing.assert_allclose((upper - lower)[[0, 1, -2, -1]], step, atol=1e-9)


def test_censored_rows_keep_their_side_their_number_and_their_mean_limit():
    y = np.sort(np.random.default_rng(0).gamma(2, size=5000))
    codes = np.resize([0, 1, 0, -1, 1], 5000)
    ends = np.where(codes < 0, -np.inf, y), np.where(codes > 0, np.inf, y)
    lower, upper, count = pool(*ends, np.ones(5000), codes, 192)
    assert len(count) <= 192 and count.sum() == 5000
    assert lower[upper == np.inf] @ count[upper == np.inf] == pytest.approx(y[codes > 0].sum())
    assert upper[lower == -np.inf] @ count[lower == -np.inf] == pytest.approx(y[codes < 0].sum())


@pytest.mark.filterwarnings("ignore::jaxunimodal.ConvergenceWarning")
@pytest.mark.slow
def test_a_large_sample_is_pooled_and_says_so(tmp_path):
    y = np.random.default_rng(0).gamma(3, size=6000)
    post = ju.fit(y, chains=2, warmup=100, draws=20)
    post.save(tmp_path / "post")
    assert 300 < post.bins == ju.load(tmp_path / "post").bins
    assert "pooled into" in str(post)
    assert post.cdf(np.median(y)) == pytest.approx(0.5, abs=MOST_Z * 0.5 / np.sqrt(len(y)))


@pytest.mark.long
def test_a_pooled_sample_converges_and_finds_its_mode():
    post = ju.fit(np.random.default_rng(0).gamma(3, size=30_000))
    low, high = post.summary(0.99).loc["mode", ["low", "high"]]
    assert 1.6 < low < 2 < high < 2.4


@pytest.mark.long
@pytest.mark.parametrize("shape", ["gumbel", "laplace"])
def test_pooling_moves_the_mode_by_under_a_tenth_of_its_sd(shape):
    y = getattr(np.random.default_rng(0), shape)(size=2000)
    fits = [ju.fit(y, bins=bins, min_ess=2000) for bins in ("auto", None)]
    pooled, exact = (post.draws["mode"] for post in fits)
    error = np.sqrt(sum(1 / post.summary().ess["mode"] for post in fits))
    assert fits[1].bins is None
    assert abs(pooled.mean() - exact.mean()) / exact.std() < 0.1 + MOST_Z * error
