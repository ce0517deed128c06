"""How well the base partitions and a consensus agree, from their table of overlaps T."""

import numpy as np
from scipy import sparse
from scipy.special import entr


def _by_partition(overlaps: sparse.coo_array, partition_of: np.ndarray, m: int) -> np.ndarray:
    """The weight of each consensus cluster among the samples that each partition labels."""
    labelled = np.zeros((m, overlaps.shape[1]))
    np.add.at(labelled, (partition_of[overlaps.row], overlaps.col), overlaps.data)
    return labelled


def partition_nmi(overlaps: sparse.csr_array, partition_of: np.ndarray, m: int) -> np.ndarray:
    """Each partition's NMI (Eq. 26) with the consensus over the samples it labels; NaN if none."""
    table = overlaps.tocoo()
    labelled = _by_partition(table, partition_of, m)
    totals, owners = labelled.sum(axis=1), partition_of[table.row]
    with np.errstate(invalid="ignore", divide="ignore"):
        joint = np.bincount(owners, entr(table.data / totals[owners]), m)
        own = np.bincount(partition_of, entr(overlaps.sum(axis=1) / totals[partition_of]), m)
        both = own + entr(labelled / totals[:, None]).sum(axis=1)
        return np.where(both < 1e-12, 1.0, np.clip(2 * (both - joint) / both, 0, 1))


def cluster_jaccard(overlaps: sparse.csr_array, partition_of: np.ndarray, m: int) -> np.ndarray:
    """Each consensus cluster's best Jaccard index with a base cluster, averaged over partitions."""
    table = overlaps.tocoo()
    labelled = _by_partition(table, partition_of, m)
    cells = partition_of[table.row], table.col
    unions = overlaps.sum(axis=1)[table.row] + labelled[cells] - table.data
    best = np.zeros_like(labelled)
    np.maximum.at(best, cells, table.data / unions)
    return np.minimum(best.sum(axis=0) / (labelled > 0).sum(axis=0), 1.0)


def cluster_support(overlaps: sparse.csr_array, sizes: np.ndarray, m: int) -> np.ndarray:
    """For consensus clusters of these `sizes`, the share of partitions that label a member."""
    return np.minimum(overlaps.sum(axis=0) / (m * sizes), 1.0)
