"""How well the base partitions and a consensus agree, from their table of overlaps T."""

import numpy as np
from scipy import sparse
from scipy.special import entr


def _by_partition(overlaps: sparse.coo_array, partition_of: np.ndarray, m: int) -> np.ndarray:
    """The weight of each consensus cluster among the samples that each partition labels."""
    n_clusters = overlaps.shape[1]
    places = partition_of[overlaps.row] * n_clusters + overlaps.col
    return np.bincount(places, overlaps.data, m * n_clusters).reshape(m, n_clusters)


def partition_nmi(overlaps: sparse.csr_array, partition_of: np.ndarray, m: int) -> np.ndarray:
    """Each partition's NMI (Eq. 26) with the consensus over the samples it labels; NaN if none."""
    table = overlaps.tocoo()
    labelled = _by_partition(table, partition_of, m)
    totals = labelled.sum(axis=1)
    owners = partition_of[table.row]  # the partition of each entry
    with np.errstate(invalid="ignore", divide="ignore"):
        joint_shares = table.data / totals[owners]
        base_shares = overlaps.sum(axis=1) / totals[partition_of]
        consensus_shares = labelled / totals[:, None]
        joint_entropy = np.bincount(owners, entr(joint_shares), m)
        base_entropy = np.bincount(partition_of, entr(base_shares), m)
        entropy_sum = base_entropy + entr(consensus_shares).sum(axis=1)
        mutual_information = entropy_sum - joint_entropy
        nmi = np.clip(2 * mutual_information / entropy_sum, 0, 1)
    return np.where(entropy_sum < 1e-12, 1.0, nmi)  # one cluster on both sides is a full match


def jaccard_indices(
    overlaps: sparse.csr_array, partition_of: np.ndarray, m: int
) -> sparse.csr_array:
    """Of each base cluster with each consensus cluster, among the samples that its run labels."""
    table = overlaps.tocoo()
    cluster_sizes = _by_partition(table, partition_of, m)[partition_of[table.row], table.col]
    unions = overlaps.sum(axis=1)[table.row] + cluster_sizes - table.data
    return sparse.csr_array((table.data / unions, overlaps.indices, overlaps.indptr), table.shape)


def cluster_stability(jaccards: sparse.csr_array, partition_of: np.ndarray, m: int) -> np.ndarray:
    """Each consensus cluster's best Jaccard index with a base cluster, averaged over partitions."""
    table = jaccards.tocoo()
    best = np.zeros((m, table.shape[1]))
    places = partition_of[table.row] * table.shape[1] + table.col
    np.maximum.at(best.reshape(-1), places, table.data)
    n_labelling = (best > 0).sum(axis=0)  # the partitions that label any member
    return np.minimum(best.sum(axis=0) / n_labelling, 1.0)


def cluster_support(overlaps: sparse.csr_array, sizes: np.ndarray, m: int) -> np.ndarray:
    """For consensus clusters of these `sizes`, the share of partitions that label a member."""
    return np.minimum(overlaps.sum(axis=0) / (m * sizes), 1.0)
