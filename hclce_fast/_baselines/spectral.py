"""HBGF and LWGP: a spectral cut of the bipartite graph of rows and base clusters."""

import warnings

import numpy as np
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import normalize
from sklearn.utils.extmath import randomized_svd

from .._ensemble.ensemble import Ensemble
from .._ensemble.reliability import reliability
from .._hclce.eigenvectors import lowest_eigenvectors
from .._linalg.csr import CsrMatrix
from .._runtime.limits import require_memory

MOST_STARTS = 10
START_ROWS = 20_000  # k-means tries its starts on this many rows, and runs the best on all
START_ROWS_PER_CLUSTER = 20  # or on this many for each cluster, if that is more
# One start costs rows x clusters x dimensions. With hundreds of clusters that is seconds, and
# starts differ little, as the luck of the single clusters averages out.
STARTS_BUDGET = 5e9
# Each restart of the exact eigensolver costs base clusters x clusters^2, and it needs hundreds
# where many eigenvalues lie close together. Past this, a randomised SVD takes its place.
EIGENSOLVER_BUDGET = 1e9
POWER_ITERATIONS = 15
# A vector below these is rounding noise: in float64, and in float32.
LEAST_EIGENVALUE = 1e-9
LEAST_SINGULAR_VALUE = 1e-4


def _cluster_graph(ensemble: Ensemble, weights: np.ndarray) -> CsrMatrix:
    """Two steps of a random walk: from a base cluster to a row, and on to a base cluster.

    The matrix is doubly stochastic, with the base clusters' degrees as weights.
    """
    row_degrees = ensemble.membership @ weights
    shared = ensemble.intersections(ensemble.counts / row_degrees)
    inverse_sizes = sparse.diags_array(1 / ensemble.sizes)
    return CsrMatrix.compact((inverse_sizes @ shared @ inverse_sizes).tocsr())


def _transfer_cut(
    ensemble: Ensemble, weights: np.ndarray, n_clusters: int, seed: int
) -> np.ndarray:
    """Solve the K x K eigenproblem of the base clusters, and carry its vectors to the rows."""
    graph = _cluster_graph(ensemble, weights)
    degrees = weights * ensemble.sizes
    n_vectors = min(n_clusters, ensemble.n_base_clusters)
    vectors = lowest_eigenvectors(graph, degrees, n_vectors, seed)
    weighted_vectors = np.ascontiguousarray(vectors.T * degrees)
    eigenvalues = np.array([vector @ graph.times(vector) for vector in weighted_vectors])
    informative = eigenvalues > LEAST_EIGENVALUE
    scales = np.zeros(len(eigenvalues))
    scales[informative] = 1 / np.sqrt(eigenvalues[informative])
    vectors *= scales
    return ensemble.membership @ (weights[:, None] * vectors)


def _randomised_cut(
    ensemble: Ensemble, weights: np.ndarray, n_clusters: int, seed: int
) -> np.ndarray:
    """Nearly the same vectors, by a fixed number of power iterations on the bipartite graph."""
    row_scales = np.sqrt(ensemble.counts / (ensemble.membership @ weights))
    cluster_scales = np.sqrt(weights / ensemble.sizes)
    graph = (
        sparse.diags_array(row_scales) @ ensemble.membership @ sparse.diags_array(cluster_scales)
    )
    vectors, singular_values, _ = randomized_svd(
        graph.astype(np.float32), n_clusters, n_iter=POWER_ITERATIONS, random_state=seed
    )
    return vectors[:, singular_values > LEAST_SINGULAR_VALUE]


def _embedding(ensemble: Ensemble, weights: np.ndarray, n_clusters: int, seed: int) -> np.ndarray:
    """The rows' top singular vectors in the normalised bipartite graph, scaled to unit rows."""
    n_vertices = ensemble.n_rows + ensemble.n_base_clusters
    require_memory(24.0 * n_vertices * n_clusters, "The spectral embedding")
    is_affordable = ensemble.n_base_clusters * n_clusters**2 <= EIGENSOLVER_BUDGET
    solve = _transfer_cut if is_affordable else _randomised_cut
    return normalize(solve(ensemble, weights, n_clusters, seed), copy=False)


def _kmeans(points: np.ndarray, counts: np.ndarray, n_clusters: int, seed: int) -> np.ndarray:
    n_points, n_dimensions = points.shape
    n_start_rows = min(n_points, max(START_ROWS, START_ROWS_PER_CLUSTER * n_clusters))
    affordable_starts = int(STARTS_BUDGET / (n_start_rows * n_clusters * n_dimensions))
    n_starts = min(max(affordable_starts, 1), MOST_STARTS)
    best_of_starts = KMeans(n_clusters, n_init=n_starts, random_state=seed)
    if n_start_rows == n_points:
        return best_of_starts.fit_predict(points, sample_weight=counts)
    drawn = np.random.default_rng(seed).choice(n_points, n_start_rows, p=counts / counts.sum())
    centres = best_of_starts.fit(points[drawn]).cluster_centers_
    on_all_rows = KMeans(n_clusters, init=centres, n_init=1, random_state=seed, copy_x=False)
    return on_all_rows.fit_predict(points, sample_weight=counts)


def _cut(ensemble: Ensemble, weights: np.ndarray, n_clusters: int, seed: int) -> np.ndarray:
    points = _embedding(ensemble, weights, n_clusters, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the caller reports empty clusters
        return _kmeans(points, ensemble.counts, n_clusters, seed)


def hbgf(ensemble: Ensemble, n_clusters: int, seed: int) -> np.ndarray:
    return _cut(ensemble, np.ones(ensemble.n_base_clusters), n_clusters, seed)


def lwgp(ensemble: Ensemble, n_clusters: int, seed: int) -> np.ndarray:
    return _cut(ensemble, reliability(ensemble), n_clusters, seed)
