"""How far each base cluster can be trusted: the ensemble-driven cluster index, ECI.

From Huang, Wang and Lai, "Locally weighted ensemble clustering", 2018.
"""

from typing import Any

import numpy as np
from numba import prange

from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .ensemble import Ensemble

THETA = 0.4


@compiled
def _cluster_entropies(
    start: int,
    stop: int,
    clusters: np.ndarray,
    counts: np.ndarray,
    member_starts: np.ndarray,
    member_rows: np.ndarray,
    partition_of: np.ndarray,
    n_partitions: int,
    out: np.ndarray,
) -> None:
    """Each cluster's entropy in nats under the partitions in `clusters`, over labelled members."""
    n_clusters, m = len(partition_of), clusters.shape[1]
    shared, totals = np.zeros(n_clusters + 1), np.zeros(n_partitions)
    met, listed = np.zeros(n_clusters + 1, np.uint32), np.zeros(n_clusters + 1, np.uint32)
    for a in range(start, stop):
        first, last, n_met = member_starts[a], member_starts[a + 1], 0
        for e in range(first, last):
            p = member_rows[e]
            count = counts[p]
            for j in range(3, m, 4):  # as in `count_codes`; only "not assigned" can repeat
                w, x, y, z = (
                    clusters[p, j - 3],
                    clusters[p, j - 2],
                    clusters[p, j - 1],
                    clusters[p, j],
                )
                old = shared[w], shared[x], shared[y], shared[z]
                shared[w], shared[x] = old[0] + count, old[1] + count
                shared[y], shared[z] = old[2] + count, old[3] + count
            for j in range(m & ~3, m):
                shared[clusters[p, j]] += count
        if (last - first) * m > n_clusters:  # list the clusters met, the cheaper way
            for b in range(n_clusters):
                met[n_met] = b
                n_met += shared[b] > 0
        else:
            for e in range(first, last):
                for j in range(m):
                    b = met[n_met] = clusters[member_rows[e], j]
                    n_met += listed[b] != a + 1 and b < n_clusters
                    listed[b] = a + 1
        for t in range(n_met):
            totals[partition_of[met[t]]] += shared[met[t]]
        entropy = 0.0
        for t in range(n_met):
            b = met[t]
            share = shared[b] / totals[partition_of[b]]
            entropy -= share * np.log(share)
            shared[b] = 0.0
        for j in range(n_partitions):
            totals[j] = 0.0
        out[a] = entropy


@parallel(_cluster_entropies)
def cluster_entropies(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _cluster_entropies(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


def reliability(ensemble: Ensemble, judges: np.ndarray | None = None) -> np.ndarray:
    """ECI = exp(-mean entropy in bits / theta), under the partitions `judges`, by default all."""
    judges = np.flatnonzero(ensemble.widths) if judges is None else judges
    entropies = np.empty(ensemble.n_base_clusters)
    cluster_entropies(
        ensemble.n_base_clusters,
        2.0 * ensemble.clusters.size * len(judges),
        ensemble.clusters.take(judges, axis=1),
        ensemble.counts,
        *ensemble.members,
        ensemble.partition_of,
        ensemble.n_partitions,
        entropies,
    )
    return np.exp(-entropies / (np.log(2) * THETA * len(judges)))
