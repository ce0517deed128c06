"""Strehl and Ghosh's three methods, on METIS and Mt-KaHyPar."""

import threading
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._ensemble.coassociation import mean_co_association
from .._ensemble.ensemble import Ensemble
from .._runtime.limits import require, require_memory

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


def _largest_in_each_row(matrix: sparse.csr_array) -> np.ndarray:
    """`argmax(axis=1)` where no row is empty. SciPy's own loops over the rows in Python."""
    row_starts = matrix.indptr[:-1]
    row_maxima = np.maximum.reduceat(matrix.data, row_starts)
    is_largest = matrix.data == np.repeat(row_maxima, np.diff(matrix.indptr))
    largest_entries = np.flatnonzero(is_largest)
    first_of_each_row = largest_entries[np.searchsorted(largest_entries, row_starts)]
    return matrix.indices[first_of_each_row]


def mcla(ensemble: Ensemble, n_clusters: int, seed: int) -> np.ndarray:
    groups = _meta_clusters(ensemble, n_clusters, seed)
    share_of_group = 1 / np.bincount(groups)[groups]
    group_means = sparse.csr_array((share_of_group, (np.arange(len(groups)), groups)))
    association = (ensemble.membership @ group_means).tocsr()
    # Ties are broken at random, as published.
    association.data *= 1 + 1e-9 * np.random.default_rng(seed).random(association.nnz)
    return _largest_in_each_row(association)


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
