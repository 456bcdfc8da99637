"""The other tools. Each sees standardised columns, and returns a label for every row."""

import numpy as np
from isosplit6 import isosplit6
from scipy import stats
from sklearn.cluster import HDBSCAN
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import KNeighborsClassifier

from experiments.checkpoints import kept


def standardised(data):
    return stats.zscore(np.reshape(np.asarray(data, float), (len(data), -1)))


def gaussian(x, counts=range(1, 9)):
    """Take the best count by BIC, with full covariances and ten starts."""
    fits = [GaussianMixture(k, n_init=10, random_state=0).fit(x) for k in counts]
    return min(fits, key=lambda fit: fit.bic(x)).predict(x)


def isosplit(x):
    """It takes a tie for a peak, so each value is spread over its column's smallest step."""
    steps = np.array([np.diff(np.unique(column)).min() for column in x.T])
    return isosplit6(x + steps * np.random.default_rng(0).uniform(-0.5, 0.5, x.shape))


def hdbscan(x):
    """A cluster needs a twentieth of the rows, and noise joins its nearest cluster."""
    size = max(5, len(x) // 20)
    labels = HDBSCAN(size, min_samples=min(size, 10), copy=True).fit_predict(x)
    if (is_noise := labels < 0).all():
        return labels
    return KNeighborsClassifier(1).fit(x[~is_noise], labels[~is_noise]).predict(x)


PEERS = {"Gaussian mixture": gaussian, "ISO-SPLIT": isosplit, "HDBSCAN": hdbscan}


@kept
def labels_of_peers(data):
    return [peer(standardised(data)) for peer in PEERS.values()]
