"""A row's confidence: how well its base clusters match its cluster, in the mean over the runs.

A *match* is the mean of two shares. The Jaccard index marks clusters that the runs dispute, but
under fine runs it falls with the cluster's size. The share of the base cluster that lies in the
cluster marks borders at any fineness; it counts less for a speck, which is pure by being small.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._ensemble.ensemble import Coded, Ensemble
from .._linalg.csr import CsrMatrix, entry, largest_entries
from .._runtime.kernels import parallel, read_only
from .profiles import base_cluster_support

DENSE_ENTRIES = 2**21  # a table of matches up to this size is read directly
CACHED_ROWS = 2_048  # are read one column at a time, so that its matches stay in the cache


@parallel
def add_dense(
    start: int,
    stop: int,
    codes: np.ndarray,
    starts: np.ndarray,
    labels: np.ndarray,
    matches: np.ndarray,
    sums: np.ndarray,
) -> None:
    """`matches` has a row for each cluster, and a column for each code."""
    for p in range(start, stop):
        row, label = np.uint64(p), np.uint64(max(labels[p], 0))
        total = np.float32(0)
        for j in range(codes.shape[1]):
            total += matches[label, np.uint64(starts[j]) + codes[row, j]]
        sums[row] = total


@parallel
def add_sparse(
    start: int,
    stop: int,
    codes: np.ndarray,
    starts: np.ndarray,
    table: np.ndarray,
    labels: np.ndarray,
    closest: np.ndarray,
    highest: np.ndarray,
    row_starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
) -> None:
    """A row is mostly in the `closest` cluster to its base clusters, which saves the look-up."""
    matches = CsrMatrix(row_starts, columns, values)
    for first in range(start, stop, CACHED_ROWS):
        for j in range(codes.shape[1]):
            for p in range(first, min(first + CACHED_ROWS, stop)):
                row = np.uint64(p)
                a, label = table[starts[j] + codes[row, j]], labels[row]
                sums[row] += highest[a] if closest[a] == label else entry(matches, a, label)


def find_matches(
    coreset: Ensemble, overlaps: sparse.csr_array, jaccards: sparse.csr_array, sizes: np.ndarray
) -> sparse.csr_array:
    """Of each base cluster with each cluster of these `sizes`. The two tables have one layout."""
    table = overlaps.tocoo()
    support = base_cluster_support(coreset, table, sizes)
    purities = table.data * (support / coreset.sizes)[table.row]
    means = (jaccards.data + purities) / 2
    return sparse.csr_array((means, overlaps.indices, overlaps.indptr), overlaps.shape)


class Confidence(NamedTuple):
    """A missing label, or a base cluster that the coreset lacks, is a match of 0."""

    is_dense: bool
    tables: tuple[np.ndarray, ...]  # as the kernel takes them

    @classmethod
    def of(cls, matches: sparse.csr_array) -> "Confidence":
        n_base_clusters, n_clusters = matches.shape
        padded = matches.sorted_indices()
        padded.resize(n_base_clusters + 2, n_clusters)
        if n_base_clusters * n_clusters <= DENSE_ENTRIES:
            return cls(True, (padded.T.astype(np.float32).toarray(order="C"),))
        arrays = CsrMatrix.of(padded)
        return cls(False, (*largest_entries(arrays), *arrays))

    def of_rows(self, rows: Coded, labels: np.ndarray) -> np.ndarray:
        """For rows in these clusters. One without a cluster has no label either, and gets 0."""
        codes = read_only(rows.codes)
        n_rows, n_partitions = codes.shape
        sums = np.zeros(n_rows, np.float32)
        if self.is_dense:
            by_code = self.tables[0].take(rows.table, axis=1)
            add_dense(n_rows, codes.size, codes, rows.starts, labels, by_code, sums)
        else:
            arguments = codes, rows.starts, rows.table, labels, *self.tables
            add_sparse(n_rows, 3 * codes.size, *arguments, sums)
        sums /= n_partitions
        return np.minimum(sums, 1, out=sums)
