"""A row's confidence: the mean Jaccard index of its cluster with its base clusters."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._ensemble.ensemble import Coded
from .._linalg.csr import CsrMatrix, entry, largest_entries
from .._runtime.kernels import parallel, read_only

DENSE_ENTRIES = 2**21  # a table of indices up to this size is read directly
CACHED_ROWS = 2_048  # are read one column at a time, so that its indices stay in the cache


@parallel
def add_dense(
    start: int,
    stop: int,
    codes: np.ndarray,
    starts: np.ndarray,
    labels: np.ndarray,
    jaccards: np.ndarray,
    sums: np.ndarray,
) -> None:
    """`jaccards` has a row for each cluster, and a column for each code."""
    for p in range(start, stop):
        row, label = np.uint64(p), np.uint64(max(labels[p], 0))
        total = np.float32(0)
        for j in range(codes.shape[1]):
            total += jaccards[label, np.uint64(starts[j]) + codes[row, j]]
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
    jaccards = CsrMatrix(row_starts, columns, values)
    for first in range(start, stop, CACHED_ROWS):
        for j in range(codes.shape[1]):
            for p in range(first, min(first + CACHED_ROWS, stop)):
                row = np.uint64(p)
                a, label = table[starts[j] + codes[row, j]], labels[row]
                sums[row] += highest[a] if closest[a] == label else entry(jaccards, a, label)


class Confidence(NamedTuple):
    """A missing label, or a base cluster that the coreset lacks, counts with an index of 0."""

    is_dense: bool
    tables: tuple[np.ndarray, ...]  # as the kernel takes them

    @classmethod
    def of(cls, jaccards: sparse.csr_array) -> "Confidence":
        n_base_clusters, n_clusters = jaccards.shape
        padded = jaccards.sorted_indices()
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
