"""How far each base cluster can be trusted: the ensemble-driven cluster index, ECI.

From Huang, Wang and Lai, "Locally weighted ensemble clustering", 2018.
"""

import numpy as np

from .._runtime.kernels import parallel
from .ensemble import Ensemble

THETA = 0.4  # the smaller it is, the faster trust falls with entropy


@parallel
def cluster_entropies(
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
    shared = np.zeros(n_clusters + 1)  # the weight that each cluster shares with cluster a
    totals = np.zeros(n_partitions)  # the weight of a's members that each partition labels
    met = np.zeros(n_clusters + 1, np.uint32)  # the first `n_met` are the clusters that meet a
    listed = np.zeros(n_clusters + 1, np.uint32)  # a + 1 for those that are in `met`
    for a in range(start, stop):
        first, last = member_starts[a], member_starts[a + 1]
        for e in range(first, last):
            p = member_rows[e]
            count = counts[p]
            # Four partitions at a time, all read before any is written, so that the updates
            # overlap. Only "not assigned" can occur twice among them, and its sum is not used.
            for j in range(3, m, 4):
                w, x = clusters[p, j - 3], clusters[p, j - 2]
                y, z = clusters[p, j - 1], clusters[p, j]
                old_w, old_x, old_y, old_z = shared[w], shared[x], shared[y], shared[z]
                shared[w] = old_w + count
                shared[x] = old_x + count
                shared[y] = old_y + count
                shared[z] = old_z + count
            for j in range(m - m % 4, m):
                shared[clusters[p, j]] += count
        # List the clusters met, from all clusters or from the members' labels, whichever are
        # fewer. To save a branch, each is written, and kept only if `n_met` then moves on.
        n_met = 0
        if (last - first) * m > n_clusters:
            for b in range(n_clusters):
                met[n_met] = b
                n_met += shared[b] > 0
        else:
            for e in range(first, last):
                for j in range(m):
                    b = clusters[member_rows[e], j]
                    met[n_met] = b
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


def reliability(ensemble: Ensemble, judges: np.ndarray | None = None) -> np.ndarray:
    """ECI = exp(-mean entropy in bits / theta), under the partitions `judges`, by default all."""
    judges = np.flatnonzero(ensemble.widths) if judges is None else judges
    entropies = np.empty(ensemble.n_base_clusters)
    cluster_entropies(
        ensemble.n_base_clusters,
        2.0 * ensemble.clusters.size * len(judges),
        ensemble.clusters.take(judges, axis=1),
        ensemble.counts,
        ensemble.members.starts,
        ensemble.members.rows,
        ensemble.partition_of,
        ensemble.n_partitions,
        entropies,
    )
    return np.exp(-entropies / (np.log(2) * THETA * len(judges)))
