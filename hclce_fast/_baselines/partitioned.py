"""Strehl and Ghosh's three methods, on METIS and Mt-KaHyPar."""

import threading
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from .._ensemble.coassociation import mean_co_association
from .._ensemble.ensemble import Ensemble
from .._runtime.limits import require_memory
from .._runtime.optional import require

EDGE_LEVELS = 10_000  # the partitioners take whole weights
HYPERGRAPH_IMBALANCE = 0.05
BYTES_PER_PIN = 160

_lock = threading.Lock()  # both libraries keep their random state in globals


def _vertex_weights(counts: np.ndarray, n_parts: int) -> np.ndarray:
    """Whole weights, capped so that none is heavier than one part of a balanced partition."""
    heaviest = np.sort(counts)[::-1][:n_parts]
    shares = (counts.sum() - np.cumsum(heaviest) + heaviest) / np.arange(n_parts, 0, -1)
    capped = np.minimum(counts, shares.min())
    return np.ceil(capped * min(1.0, 2**29 / capped.sum()) - 1e-9).clip(1).astype(np.int64)


def _metis(graph: sparse.csr_array, vertices: np.ndarray, n_parts: int, seed: int) -> np.ndarray:
    pymetis = require("pymetis", "baselines")
    graph.setdiag(0)
    graph.eliminate_zeros()
    kind = pymetis.zero_copy_dtype()
    edges = np.ceil(graph.data * (EDGE_LEVELS / graph.data.max(initial=1e-30))).astype(kind)
    with _lock:
        result = pymetis.part_graph(
            n_parts,
            pymetis.CSRAdjacency(graph.indptr.astype(kind), graph.indices.astype(kind)),
            vweights=vertices.astype(kind),
            eweights=edges if len(edges) else None,
            recursive=True,
            options=pymetis.Options(seed=seed),
        )
    return np.asarray(result.vertex_part)


def cspa(ensemble: Ensemble, n_clusters: int, seed: int) -> np.ndarray:
    matrix = mean_co_association(ensemble, np.ones(ensemble.n_base_clusters))
    counts = ensemble.counts.astype(np.float32)
    matrix *= np.outer(counts, counts)
    vertices = _vertex_weights(ensemble.counts, n_clusters)
    return _metis(sparse.csr_array(matrix), vertices, n_clusters, seed)


def mcla(ensemble: Ensemble, n_clusters: int, seed: int) -> np.ndarray:
    shared, sizes = ensemble.intersections().tocoo(), ensemble.sizes
    shared.data /= sizes[shared.row] + sizes[shared.col] - shared.data  # Jaccard
    groups = np.arange(ensemble.n_base_clusters)
    if n_clusters < len(groups):
        groups = _metis(shared.tocsr(), np.ones(len(groups)), n_clusters, seed)
    means = sparse.csr_array((1 / np.bincount(groups)[groups], (np.arange(len(groups)), groups)))
    association = (ensemble.membership @ means).tocsr()
    # Ties are broken at random, as published.
    association.data *= 1 + 1e-9 * np.random.default_rng(seed).random(association.nnz)
    best = np.maximum.reduceat(association.data, association.indptr[:-1])
    winners = np.flatnonzero(association.data == np.repeat(best, np.diff(association.indptr)))
    return association.indices[winners[np.searchsorted(winners, association.indptr[:-1])]]


@cache
def _hypergraph_partitioner() -> Any:
    return require("mtkahypar", "baselines").initialize(1, False)  # allowed once in a process


def hgpa(ensemble: Ensemble, n_clusters: int, seed: int) -> np.ndarray:
    mtkahypar = require("mtkahypar", "baselines")
    require_memory(float(BYTES_PER_PIN * ensemble.clusters.size), "The hypergraph")
    starts, rows = ensemble.members
    # The deterministic preset takes no seed, so the seed shuffles the vertices.
    place = np.random.default_rng(seed).permutation(ensemble.n_rows)
    edges = [pins.tolist() for pins in np.split(place[rows], starts[1:-1])[:-1]]
    vertices = _vertex_weights(ensemble.counts, n_clusters)[np.argsort(place)].tolist()
    with _lock:
        library = _hypergraph_partitioner()
        context = library.context_from_preset(mtkahypar.PresetType.DETERMINISTIC)
        context.set_partitioning_parameters(
            n_clusters, HYPERGRAPH_IMBALANCE, mtkahypar.Objective.KM1
        )
        context.logging = False
        graph = library.create_hypergraph(
            context, len(vertices), len(edges), edges, vertices, [1] * len(edges)
        )
        return np.array(graph.partition(context).get_partition())[place]
