"""Predictions from data with point masses, heaps, wild values and windows, against the oracle."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jaxunimodal as ju
from jaxunimodal.results.pointwise import pointwise
from tests import oracle

SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture(scope="module")
def pair():
    """Rain with dry days, and ages with heaps, one interval and one -999."""
    return ju.load(SAVED / "posterior-v5.npz")


@pytest.fixture(scope="module")
def single():
    """Ages with heaps and zeros, of which half are truncated."""
    return ju.load(SAVED / "posterior-v5-truncated.npz")


def test_version_5_opens_whole(pair, single, tmp_path):
    assert pair.atoms.index.tolist() == [("rain", 0)] and pair.steps.loc["age"].index.tolist() == [
        1,
        10,
    ]
    assert single.atoms.index.tolist() == [0] and list(single.atoms) == ["median", "low", "high"]
    assert "-999 (row 7)" in str(pair) and "truncated at each row's own limits" in str(single)
    for post in (pair, pair.marginal("rain"), pair.marginal("age"), single):
        post.save(tmp_path / "again")
        assert str(ju.load(tmp_path / "again")) == str(post)


def test_a_point_mass_is_in_the_cdf_the_quantiles_and_the_samples(single):
    draws, x = single.draws, np.array([-1e-6, 0, 20, 45.0])
    share = draws["atom_shares"][..., 0]
    pdf, cdf = (
        np.mean((1 - share) * v, axis=(1, 2))
        for v in zip(*(oracle.pdf_cdf(v, draws) for v in x), strict=True)
    )
    cdf += share.mean() * (x >= 0)
    np.testing.assert_allclose(single.cdf(x), cdf, atol=1e-5)
    np.testing.assert_allclose(single.pdf(x), np.where(x == 0, share.mean(), pdf), rtol=1e-3)
    np.testing.assert_allclose(single.quantile([cdf[:2].mean(), *cdf[2:]]), x[1:], atol=1e-3)
    drawn = single.sample(8000)
    for found, chance in zip(np.mean(drawn[:, None] <= x, axis=0), cdf, strict=True):
        assert (
            abs(found - chance) < oracle.MOST_Z * np.sqrt(chance * (1 - chance) / 8000) + 1 / 8000
        )
    assert any("% at 0" in text.get_text() for text in single.plot().axes[0].texts)
    with pytest.raises(ju.InputError, match="no point masses"):
        single.distribution()


def test_each_rows_likelihood(single):
    draws, table = single.draws, single._fit.table
    share, (fine, coarse) = draws["atom_shares"][..., 0], np.moveaxis(draws["step_shares"], -1, 0)

    def row(y, first):
        def mass(low, high=np.inf):
            ends = np.clip([max(low, first - 0.5), high], -1e7, 1e7)
            return (1 - share) * np.subtract(*(oracle.pdf_cdf(end, draws)[1] for end in ends[::-1]))

        own = fine * mass(y - 0.5, y + 0.5) + coarse * (y % 10 == 0) * mass(y - 5, y + 5)
        return np.log((share if y == 0 else own) / (mass(-np.inf) + share * (first <= 0)))

    expected = [
        row(y, first) for y, first in zip(table.values[:, 0], table.windows[:, 0], strict=True)
    ]
    np.testing.assert_allclose(pointwise(single._fit), np.stack(expected, axis=-1), atol=2e-3)


def test_a_wild_value_keeps_its_share_under_one_peak(pair):
    age, modes = pair.marginal("age"), pair.draws["mode"][..., 1]
    assert 0.3 / 150 < age.cdf(-100) < 2 / 150 and age.logpdf(-999) > -14
    assert np.all(np.diff(age.pdf(np.linspace(-3000, modes.min(), 300))) >= -1e-11)
    assert np.all(np.diff(age.pdf(np.linspace(modes.max(), 3000, 300))) <= 1e-11)


@pytest.mark.slow
def test_a_point_mass_is_a_cell_of_the_copula(pair):
    ages, drawn = np.linspace(-20.3, 110, 200), pair.sample(20_000)
    dry = drawn[(drawn[:, 0] == 0) & (drawn[:, 1] > -20), 1]
    joint = pair.pdf(np.column_stack([0 * ages, ages]))
    # The 64 draws are 64 places in the point mass.
    assert integrate.trapezoid(joint, ages) == pytest.approx(len(dry) / 20_000, abs=0.02)
    given_dry = pair.predict("age", {"rain": [0]}).iloc[0]
    assert np.mean(dry < given_dry["median"]) == pytest.approx(0.5, abs=0.05)
    rain = pair.predict("rain", pd.DataFrame({"age": [20, 70]}))
    assert rain["median"].tolist()[0] == 0 < rain["median"].tolist()[1]
    values = pair.sample_conditional("rain", {"age": [70]}, 2000)
    assert stats.binomtest(int(np.sum(values < rain["median"][1])), 2000).pvalue > 1e-4
    assert np.isfinite(pointwise(pair._fit)).all() and pair.plot().axes
