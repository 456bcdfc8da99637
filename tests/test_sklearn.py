import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import jaxunimodal as ju
from jaxunimodal.sklearn import UnimodalClustering, UnimodalDensity
from tests.clustering.test_cluster import two_groups

BRIEF = {"chains": 4, "warmup": 20, "draws": 8, "truncation": 4}


@pytest.mark.parametrize("kind", [UnimodalDensity, UnimodalClustering])
def test_a_clone_has_the_parameters_and_is_not_fitted(kind):
    copy = clone(kind(prior=ju.Prior(mode_sd=3.0)).set_params(min_ess=100))
    assert (copy.prior, copy.min_ess) == (ju.Prior(mode_sd=3.0), 100)
    with pytest.raises(NotFittedError):
        copy.score([[1.0]])


def test_the_density_is_that_of_fit(skewed, post):
    density = UnimodalDensity().fit(pd.DataFrame({"size": skewed}))
    x = pd.DataFrame({"size": [1.0, np.nan, 5.0]})
    assert density.posterior_.columns == ("size",)
    assert density.score_samples(x) == pytest.approx(np.insert(post.logpdf([1.0, 5.0]), 1, 0))
    assert pickle.loads(pickle.dumps(density)).score(x) == density.score(x)
    np.testing.assert_array_equal(density.sample(3, 7)[:, 0], post.sample(3, 7))


@pytest.mark.slow
def test_a_grid_search_prefers_the_prior_that_lets_the_mode_move(skewed):
    priors = [ju.Prior(mode_mean=2.0, mode_sd=0.01), None]
    pipeline = make_pipeline(StandardScaler(), UnimodalDensity(draws=50))
    search = GridSearchCV(pipeline, {"unimodaldensity__prior": priors}, cv=KFold(10), refit=False)
    with pytest.warns(ju.ConvergenceWarning):
        assert search.fit(skewed[:, None]).best_index_ == 1


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxunimodal.ConvergenceWarning")
def test_clusters_work_in_a_pipeline_and_a_grid_search():
    y, truth = two_groups()
    pipeline = make_pipeline(StandardScaler(), UnimodalClustering(draws=50))
    np.testing.assert_array_equal(pipeline.fit_predict(y[:, None]), truth)
    assert pipeline.predict_proba([[1], [20]]) == pytest.approx(np.eye(2), abs=0.01)
    search = GridSearchCV(pipeline, {"unimodalclustering__n_clusters": [1, 2]}, cv=KFold(2))
    assert search.fit(y[:, None]).predict([[20], [1]]).tolist() == [1, 0]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([UnimodalDensity(**BRIEF), UnimodalClustering(**BRIEF)])
def test_scikit_learn_s_own_checks(estimator, check, monkeypatch):
    if check.func.__name__ == "check_array_api_input":
        # It skips itself without this setting, and its own table has collinear columns.
        monkeypatch.setenv("SCIPY_ARRAY_API", "1")
        with pytest.raises(ValueError, match="collinear"):
            check(estimator)
        full_rank = partial(make_classification, n_redundant=0)
        monkeypatch.setattr("sklearn.utils.estimator_checks.make_classification", full_rank)
    check(estimator)
