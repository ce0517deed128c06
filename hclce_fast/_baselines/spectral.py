"""HBGF and LWGP: a spectral cut of the bipartite graph of rows and base clusters."""

import warnings

import numpy as np
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import normalize

from .._ensemble.ensemble import Ensemble
from .._ensemble.reliability import reliability
from .._linalg.csr import CsrMatrix
from .._linalg.spectrum import lowest_eigenvectors
from .._runtime.limits import require_memory

N_STARTS = 10
START_ROWS = 20_000  # k-means tries its starts on this many rows, and runs the best on all


def _embedding(ensemble: Ensemble, weights: np.ndarray, n_clusters: int, seed: int) -> np.ndarray:
    """The transfer cut: solve the K x K problem of the base clusters, and carry it to the rows."""
    require_memory(24.0 * ensemble.n_rows * n_clusters, "The spectral embedding")
    sizes = sparse.diags_array(1 / ensemble.sizes)
    degrees = weights * ensemble.sizes
    walk = sizes @ ensemble.intersections(ensemble.counts / (ensemble.membership @ weights)) @ sizes
    graph = CsrMatrix.from_scipy(walk.tocsr())  # doubly stochastic, with the degrees as weights
    n_vectors = min(n_clusters, ensemble.n_base_clusters)
    vectors = lowest_eigenvectors(graph, degrees, n_vectors, seed)
    values = np.array([column @ graph.times(column) for column in (vectors.T * degrees).copy()])
    vectors *= (values > 1e-9) / np.sqrt(np.maximum(values, 1e-9))
    return normalize(ensemble.membership @ (weights[:, None] * vectors), copy=False)


def _cut(ensemble: Ensemble, weights: np.ndarray, n_clusters: int, seed: int) -> np.ndarray:
    points, counts = _embedding(ensemble, weights, n_clusters, seed), ensemble.counts
    kmeans = KMeans(n_clusters, n_init=N_STARTS, random_state=seed)
    size = max(START_ROWS, 20 * n_clusters)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the caller reports empty clusters
        if len(points) > size:
            drawn = np.random.default_rng(seed).choice(len(points), size, p=counts / counts.sum())
            kmeans = KMeans(n_clusters, init=kmeans.fit(points[drawn]).cluster_centers_, n_init=1)
            kmeans.set_params(random_state=seed, copy_x=False)
        return kmeans.fit_predict(points, sample_weight=counts)


def hbgf(ensemble: Ensemble, n_clusters: int, seed: int) -> np.ndarray:
    return _cut(ensemble, np.ones(ensemble.n_base_clusters), n_clusters, seed)


def lwgp(ensemble: Ensemble, n_clusters: int, seed: int) -> np.ndarray:
    return _cut(ensemble, reliability(ensemble), n_clusters, seed)
