"""The classic consensus methods, each from an `Ensemble` to the labels of its rows."""

import threading
import warnings
from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import normalize
from sklearn.utils.extmath import randomized_svd

from ._ensemble.coassociation import mean_co_association
from ._ensemble.distinct import merge_equal_rows
from ._ensemble.ensemble import Ensemble
from ._ensemble.reliability import reliability
from ._estimator import ConsensusEstimator
from ._hclce.eigenvectors import lowest_eigenvectors
from ._input.arguments import check_enough_rows, draw_seed, positive_integer
from ._input.reading import Source
from ._input.values import MissingLabel
from ._linalg.csr import CsrMatrix, largest_entries
from ._linalg.linkage import average_link, by_size, cut
from ._runtime.limits import require, require_memory
from ._runtime.threads import limit_threads
from ._runtime.warnings import warn
from ._scaling.labeller import warn_if_unlabelled


def _cluster_weights(ensemble: Ensemble, weighted: bool) -> np.ndarray:
    return reliability(ensemble) if weighted else np.ones(ensemble.n_base_clusters)


def eac(ensemble: Ensemble, n_clusters: int, seed: int, weighted: bool = False) -> np.ndarray:
    """Average link on the co-association matrix. LWEA is `weighted`."""
    similarity = mean_co_association(ensemble, _cluster_weights(ensemble, weighted))
    tree = average_link(similarity, ensemble.counts)
    return cut(tree, n_clusters)


# For Strehl and Ghosh's three methods, on METIS and Mt-KaHyPar:
EDGE_LEVELS = 10_000  # the partitioners take whole weights
MOST_VERTEX_WEIGHT = 2**29  # of all vertices together, so that sums fit in 32 bits
HYPERGRAPH_IMBALANCE = 0.05
BYTES_PER_PIN = 160

_lock = threading.Lock()  # both libraries keep their random state in globals


def _vertex_weights(counts: np.ndarray, n_parts: int) -> np.ndarray:
    """Whole weights, capped so that none is heavier than one part of a balanced partition."""
    heaviest = np.sort(counts)[::-1][:n_parts]
    # If the i heaviest vertices get a part each, the others share the remaining parts.
    weight_left = counts.sum() - np.cumsum(heaviest) + heaviest
    parts_left = np.arange(n_parts, 0, -1)
    capped = np.minimum(counts, (weight_left / parts_left).min())
    scaled = capped * min(1.0, MOST_VERTEX_WEIGHT / capped.sum())
    whole = np.ceil(scaled - 1e-9)  # a rounding error must not add one
    return np.maximum(whole, 1).astype(np.int64)


def _metis(
    graph: sparse.csr_array, vertex_weights: np.ndarray, n_parts: int, seed: int
) -> np.ndarray:
    pymetis = require("pymetis", "baselines")
    graph.setdiag(0)
    graph.eliminate_zeros()
    integer = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(integer), graph.indices.astype(integer))
    edge_weights = None
    if graph.nnz:
        edge_weights = np.ceil(graph.data * (EDGE_LEVELS / graph.data.max())).astype(integer)
    with _lock:
        result = pymetis.part_graph(
            n_parts,
            adjacency,
            vweights=vertex_weights.astype(integer),
            eweights=edge_weights,
            recursive=True,
            options=pymetis.Options(seed=seed),
        )
    return np.asarray(result.vertex_part)


def cspa(ensemble: Ensemble, n_clusters: int, seed: int) -> np.ndarray:
    matrix = mean_co_association(ensemble, np.ones(ensemble.n_base_clusters))
    counts = ensemble.counts.astype(np.float32)
    matrix *= np.outer(counts, counts)
    vertex_weights = _vertex_weights(ensemble.counts, n_clusters)
    return _metis(sparse.csr_array(matrix), vertex_weights, n_clusters, seed)


def _meta_clusters(ensemble: Ensemble, n_clusters: int, seed: int) -> np.ndarray:
    """Each base cluster's group, by a cut of the graph of their Jaccard similarities."""
    n_base_clusters = ensemble.n_base_clusters
    if n_base_clusters <= n_clusters:
        return np.arange(n_base_clusters)
    jaccard = ensemble.intersections().tocoo()
    unions = ensemble.sizes[jaccard.row] + ensemble.sizes[jaccard.col] - jaccard.data
    jaccard.data /= unions
    return _metis(jaccard.tocsr(), np.ones(n_base_clusters), n_clusters, seed)


def mcla(ensemble: Ensemble, n_clusters: int, seed: int) -> np.ndarray:
    groups = _meta_clusters(ensemble, n_clusters, seed)
    share_of_group = 1 / np.bincount(groups)[groups]
    group_means = sparse.csr_array((share_of_group, (np.arange(len(groups)), groups)))
    association = (ensemble.membership @ group_means).tocsr()
    # Ties are broken at random, as published.
    association.data *= 1 + 1e-9 * np.random.default_rng(seed).random(association.nnz)
    strongest, _ = largest_entries(CsrMatrix.of(association))
    return strongest


@cache
def _hypergraph_partitioner() -> Any:
    """Mt-KaHyPar may be initialised only once in a process."""
    n_threads, print_warnings = 1, False
    return require("mtkahypar", "baselines").initialize(n_threads, print_warnings)


def hgpa(ensemble: Ensemble, n_clusters: int, seed: int) -> np.ndarray:
    mtkahypar = require("mtkahypar", "baselines")
    require_memory(float(BYTES_PER_PIN * ensemble.clusters.size), "The hypergraph")
    # The deterministic preset takes no seed, so the seed shuffles the vertices.
    vertex_of_row = np.random.default_rng(seed).permutation(ensemble.n_rows)
    row_of_vertex = np.argsort(vertex_of_row)
    vertex_weights = _vertex_weights(ensemble.counts, n_clusters)[row_of_vertex].tolist()
    members = ensemble.members
    pins = vertex_of_row[members.rows]
    starts = members.starts[: ensemble.n_base_clusters + 1]  # without "not assigned"
    edges = [pins[start:stop].tolist() for start, stop in pairwise(starts)]
    edge_weights = [1] * len(edges)
    with _lock:
        library = _hypergraph_partitioner()
        context = library.context_from_preset(mtkahypar.PresetType.DETERMINISTIC)
        context.set_partitioning_parameters(
            n_clusters, HYPERGRAPH_IMBALANCE, mtkahypar.Objective.KM1
        )
        context.logging = False
        graph = library.create_hypergraph(
            context, ensemble.n_rows, len(edges), edges, vertex_weights, edge_weights
        )
        part_of_vertex = np.array(graph.partition(context).get_partition())
    return part_of_vertex[vertex_of_row]


# For the spectral cut:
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


def hbgf(ensemble: Ensemble, n_clusters: int, seed: int, weighted: bool = False) -> np.ndarray:
    """A spectral cut of the bipartite graph of rows and base clusters. LWGP is `weighted`."""
    points = _embedding(ensemble, _cluster_weights(ensemble, weighted), n_clusters, seed)
    # The caller reports empty clusters.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return _kmeans(points, ensemble.counts, n_clusters, seed)


class Method(NamedTuple):
    cluster: Callable[[Ensemble, int, int], np.ndarray]  # takes the number of clusters and a seed
    bytes_per_pair: int = 0  # of distinct rows; 0 for a method that is not quadratic
    partitioner: str = ""  # the optional package that it needs


METHODS = {
    "eac": Method(eac, bytes_per_pair=4),
    "lwea": Method(partial(eac, weighted=True), bytes_per_pair=4),
    "cspa": Method(cspa, bytes_per_pair=72, partitioner="pymetis"),
    "hgpa": Method(hgpa, partitioner="mtkahypar"),
    "mcla": Method(mcla, partitioner="pymetis"),
    "hbgf": Method(hbgf),
    "lwgp": Method(partial(hbgf, weighted=True)),
}


class Baseline(ConsensusEstimator):
    """One of `METHODS` under the estimators' input rules."""

    def __init__(
        self,
        method: str,
        n_clusters: int,
        *,
        missing_label: MissingLabel = -1,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.method = method
        self.n_clusters = n_clusters
        self.missing_label = missing_label
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _check_memory(self, n_rows: int) -> None:
        require_memory(
            float(METHODS[self.method].bytes_per_pair * n_rows**2),
            f"{self.method} is quadratic, and on {n_rows:,} distinct rows it",
            "consensus, lwgp and hbgf are linear.",
        )

    def _cluster(
        self, labels: Any, sample_weight: Any
    ) -> tuple[Source, Ensemble, np.ndarray, np.ndarray]:
        """The input, its distinct rows, each sample's row, and each row's cluster."""
        method = METHODS[self.method]
        if method.partitioner:
            require(method.partitioner, "baselines")
        auto_hint = ' ("auto" needs ScalableHCLCE)'
        wanted = positive_integer(self.n_clusters, "n_clusters", also=auto_hint)
        source = self._read(labels, sample_weight)
        ensemble, row_of = merge_equal_rows(source.rows, source.label_index, self._check_memory)
        check_enough_rows(wanted, ensemble.n_rows, len(row_of))
        if wanted in (1, ensemble.n_rows):  # all rows together, or each alone
            found = np.arange(ensemble.n_rows) % wanted
        else:
            found = method.cluster(ensemble, wanted, draw_seed(self.random_state))
        n_found = len(np.unique(found))
        if n_found < wanted:
            warn(f"{self.method} left some clusters empty: it found {n_found} of {wanted}.")
        return source, ensemble, row_of, found

    def fit(self, labels: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Fit with confidences and scores, as the command line reports them."""
        with limit_threads(self.n_jobs):
            source, ensemble, _, found = self._cluster(labels, sample_weight)
            self._label_exactly(source, ensemble, found)
        return self

    def labels_only(self, labels: Any) -> np.ndarray:
        """The labels that `fit` would give, without the time that its scores take."""
        with limit_threads(self.n_jobs):
            _, ensemble, row_of, found = self._cluster(labels, None)
        row_labels = by_size(found, ensemble.counts)
        sample_labels = np.where(row_of < 0, np.int32(-1), row_labels[row_of])
        warn_if_unlabelled(sample_labels)
        return sample_labels
