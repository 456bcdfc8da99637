import numpy as np
import pytest

import jaxunimodal as ju
from jaxunimodal.fitting import defaults


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "hopeless_rhat", "draws"),
    [(100_000, np.inf, 200), (300_000, np.inf, 600), (300_000, 0, 200)],
)
def test_a_large_column_gets_more_draws_unless_its_chains_are_far_apart(
    monkeypatch, rows, hopeless_rhat, draws
):
    monkeypatch.setattr(defaults, "_USUAL_DRAWS", 200)
    monkeypatch.setattr(defaults, "_MORE_DRAWS", 600)
    monkeypatch.setattr(defaults, "_HOPELESS_RHAT", hopeless_rhat)
    # With no warm-up the chains stay near their starts.
    with pytest.warns(ju.ConvergenceWarning, match=f"after {draws} draws"):
        post = ju.fit(np.random.default_rng(0).normal(size=rows), warmup=0, truncation=8)
    assert post.draws["mode"].shape[1] == draws
