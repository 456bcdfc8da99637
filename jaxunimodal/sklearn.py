"""Estimators for scikit-learn, which needs the extra `jaxunimodal[sklearn]`."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

import jaxunimodal as ju
from jaxunimodal.extras import require

if not TYPE_CHECKING:
    require("sklearn", "sklearn", "jaxunimodal.sklearn", install="scikit-learn")

from sklearn.base import BaseEstimator, ClusterMixin, DensityMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["UnimodalClustering", "UnimodalDensity"]


def _seed(random_state: Any) -> int:
    if isinstance(random_state, int | np.integer):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31 - 1))


class _Estimator(BaseEstimator):
    """Every parameter but `random_state` is an argument of `fit` or `cluster`, by the same name."""

    random_state: Any

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _rows(self, x: Any, *, to_fit: bool = False) -> NDArray[np.float64]:
        if not to_fit:
            check_is_fitted(self)
        rules = {"ensure_all_finite": "allow-nan", "ensure_min_samples": 5 if to_fit else 1}
        return np.asarray(validate_data(self, x, reset=to_fit, dtype=np.float64, **rules))

    def _fitted(self, function: Any, x: Any, **more: Any) -> Any:
        rows, options = self._rows(x, to_fit=True), self.get_params(deep=False)
        names = getattr(self, "feature_names_in_", None)
        data = rows if names is None else dict(zip(names, rows.T, strict=True))
        return function(data, seed=_seed(options.pop("random_state")), **options, **more)


class UnimodalDensity(DensityMixin, _Estimator):
    """A density with one peak. The parameters are those of `jaxunimodal.fit`.

    It looks for no point masses, so that every score is of a density.

    Attributes:
        posterior_: The `Posterior`.
    """

    def __init__(
        self,
        model: str = "continuous",
        *,
        prior: "ju.Prior | None" = None,
        truncation: int | None = None,
        bounds: Any = None,
        resolution: Any = "auto",
        chains: int | None = None,
        warmup: int | None = None,
        draws: int | None = None,
        min_ess: float = 400,
        random_state: Any = 0,
    ) -> None:
        self.model, self.prior, self.truncation, self.bounds = model, prior, truncation, bounds
        self.chains, self.warmup, self.draws, self.min_ess = chains, warmup, draws, min_ess
        self.resolution, self.random_state = resolution, random_state

    def fit(self, X: Any, y: None = None) -> Self:
        """Fit rows of shape (n, d). NaN is an empty cell."""
        self.posterior_ = self._fitted(ju.fit, X, atoms=None)
        return self

    def score_samples(self, X: Any) -> NDArray[np.float64]:
        """Return each row's log predictive density, which is that of the cells that it has."""
        rows = self._rows(X)
        present, scores = ~np.isnan(rows), np.zeros(len(rows))
        for known in np.unique(present[present.any(axis=1)], axis=0):
            own, columns = (present == known).all(axis=1), np.flatnonzero(known).tolist()
            posterior = self.posterior_ if known.all() else self.posterior_.subset(columns)
            scores[own] = np.ravel(posterior.logpdf(rows[own][:, known]))
        return scores

    def score(self, X: Any, y: None = None) -> float:
        """Return the mean of `score_samples`."""
        return float(self.score_samples(X).mean())

    def sample(self, n_samples: int = 1, random_state: Any = None) -> NDArray[np.float64]:
        """Draw (n_samples, d) new rows. None takes the estimator's own `random_state`."""
        check_is_fitted(self)
        seed = _seed(self.random_state if random_state is None else random_state)
        return np.reshape(self.posterior_.sample(n_samples, seed), (-1, self.n_features_in_))


class UnimodalClustering(ClusterMixin, _Estimator):
    """Clusters that each have one peak. The parameters are those of `jaxunimodal.cluster`.

    Attributes:
        clusters_: The `Clusters`.
        labels_, n_clusters_: Its `labels` and its `n_clusters`.
    """

    def __init__(
        self,
        n_clusters: int | str = "auto",
        *,
        most_clusters: int = 8,
        prior: "ju.Prior | None" = None,
        truncation: int | None = None,
        resolution: Any = "auto",
        chains: int | None = None,
        warmup: int | None = None,
        draws: int | None = None,
        min_ess: float = 400,
        random_state: Any = 0,
    ) -> None:
        self.n_clusters, self.most_clusters, self.prior = n_clusters, most_clusters, prior
        self.chains, self.warmup, self.draws, self.min_ess = chains, warmup, draws, min_ess
        self.truncation, self.resolution, self.random_state = truncation, resolution, random_state

    def fit(self, X: Any, y: None = None) -> Self:
        """Cluster rows of shape (n, d). NaN is an empty cell."""

        def cluster(data: Any, n_clusters: Any, **options: Any) -> "ju.Clusters":
            return ju.cluster(data, n_clusters, **options)

        self.clusters_ = self._fitted(cluster, X)
        self.labels_, self.n_clusters_ = self.clusters_.labels, self.clusters_.n_clusters
        return self

    def predict(self, X: Any) -> NDArray[np.intp]:
        """Return each row's most probable cluster, or -1 for a row with no value."""
        rows = self._rows(X)
        return np.asarray(self.clusters_.predict(rows))

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """Return the (row, cluster) probabilities."""
        rows = self._rows(X)
        return np.asarray(self.clusters_.membership(rows))

    def score(self, X: Any, y: None = None) -> float:
        """Return the mean log predictive density of the rows, which may have no empty cells."""
        rows = self._rows(X)
        return float(self.clusters_.logpdf(rows).mean())
