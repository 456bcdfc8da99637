import numpy as np
import pytest
from scipy import integrate, stats

import jaxunimodal as ju
from jaxunimodal.predictive.margin import Margin
from tests import oracle

X = np.array([-1.0, 0.5, 2.0, 4.0, 11.0])


def test_density_cdf_and_band_average_the_draws(post):
    total = post.draws["mode"].size
    kept = np.linspace(0, total, min(total, Margin.MOST_DRAWS), endpoint=False).astype(int)
    draws = {name: x.reshape(total, *x.shape[2:])[kept] for name, x in post.draws.items()}
    pdf, cdf = np.moveaxis([oracle.pdf_cdf(x, draws) for x in X], 1, 0)
    np.testing.assert_allclose(post.pdf(X), pdf.mean(axis=1), rtol=1e-4)
    np.testing.assert_allclose(post.cdf(X), cdf.mean(axis=1), rtol=1e-4)
    expected = np.quantile(pdf, [0.1, 0.9], axis=1)
    np.testing.assert_allclose(post.band(X, 0.8), expected, rtol=1e-4, atol=1e-12)


def test_density_integrates_to_the_cdf(post):
    x = np.linspace(-1, 9, 401)
    assert integrate.simpson(post.pdf(x), x=x) == pytest.approx(
        post.cdf(9) - post.cdf(-1), abs=1e-4
    )


def test_far_points_and_shapes(post):
    assert np.isfinite(post.logpdf([-1e12, 1e12])).all()
    assert post.cdf([-np.inf, np.inf]).tolist() == [0, 1]
    assert post.pdf(2.0).shape == ()
    assert post.pdf([]).shape == (0,)


def test_quantiles_invert_the_cdf(post):
    q = np.array([1e-9, 0.01, 0.3, 0.5, 0.99])
    np.testing.assert_allclose(post.cdf(post.quantile(q)), q, rtol=1e-4)
    assert post.quantile([0, 1]).tolist() == [-np.inf, np.inf]


def test_samples_follow_the_predictive(post):
    q = np.linspace(0, 1, 21)
    counts, _ = np.histogram(post.sample(100_000), post.quantile(q))
    assert stats.chisquare(counts).pvalue > 1e-4
    np.testing.assert_array_equal(post.sample(5, seed=3), post.sample(5, seed=3))
    assert not np.array_equal(post.sample(5, seed=3), post.sample(5, seed=4))


def test_distribution_is_near_the_predictive(post):
    dist, x = post.distribution(), np.linspace(-3, 15, 256)
    assert isinstance(dist, ju.Unimodal)
    divergence = integrate.simpson(post.pdf(x) * (post.logpdf(x) - dist.logpdf(x)), x=x)
    assert abs(divergence) < 0.002


def test_summary_reports_the_draws(post):
    summary = post.summary(level=0.5)
    assert list(summary.columns) == ["median", "low", "high", "rhat", "ess"]
    assert list(summary.index) == ["mode", "c", "concentration"]
    expected = np.quantile(post.draws["c"], [0.5, 0.25, 0.75])
    np.testing.assert_allclose(summary.loc["c", ["median", "low", "high"]], expected)
    assert "The chains have converged." in str(post)


def test_plot_shows_the_density(post):
    density, mode = post.plot().axes
    x, y = density.lines[0].get_data()
    np.testing.assert_allclose(y, post.pdf(x), rtol=1e-6)  # two programs, in single precision
    assert "90% interval" in mode.get_title()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda post: post.logpdf([1, np.nan]), "position 1"),
        (lambda post: post.cdf(["a"]), "numbers"),
        (lambda post: post.quantile(2), "from 0 to 1"),
        (lambda post: post.band(1, level=90), "level"),
        (lambda post: post.sample(-1), "n must"),
    ],
)
def test_bad_arguments_are_refused(post, call, message):
    with pytest.raises(ju.InputError, match=message):
        call(post)
