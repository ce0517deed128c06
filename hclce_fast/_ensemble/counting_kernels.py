"""The kernels that fill an `Ensemble`'s tables, and sums over rows that have the same label."""

from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.kernels import compiled, parallel


@compiled
def find_first_rows(clusters: np.ndarray, firsts: np.ndarray) -> None:
    """Write the first row of each base cluster that has one."""
    for p in range(len(clusters) - 1, -1, -1):
        for j in range(clusters.shape[1]):
            firsts[clusters[p, j]] = p


@compiled
def list_members(clusters: np.ndarray, ends: np.ndarray, rows: np.ndarray) -> None:
    """A counting sort: `ends[a]` is where the next member of base cluster a goes in `rows`."""
    for p in range(len(clusters)):
        for j in range(clusters.shape[1]):
            rows[ends[clusters[p, j]]] = p
            ends[clusters[p, j]] += 1


def order_by_label(labels: np.ndarray, n_labels: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """A counting sort: label i has the rows `order[bounds[i]:bounds[i + 1]]`, ascending."""
    bounds = np.append(0, np.bincount(labels, minlength=n_labels).cumsum())
    order = np.empty(len(labels), np.int64)
    list_members(labels.astype(np.uint32).reshape(-1, 1), bounds.copy(), order)
    return order, bounds


@compiled
def count_overlaps(
    clusters: np.ndarray, labels: np.ndarray, counts: np.ndarray, table: np.ndarray
) -> None:
    """Add each row's weight to `table[base cluster, label]`, for each of its base clusters."""
    for p in range(len(clusters)):
        label, count = labels[p], counts[p]
        for j in range(clusters.shape[1]):
            table[clusters[p, j], label] += count


@compiled
def pool_by_label(
    clusters: np.ndarray,
    counts: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    n_base_clusters: int,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill the arrays of a CSR matrix with the weight that each label has in each base cluster.

    Label i has the rows `order[bounds[i]:bounds[i + 1]]`.
    """
    sums = np.zeros(n_base_clusters + 1)  # all zero between two labels, but for "not assigned"
    sums[n_base_clusters] = 1.0  # so that it is never listed
    n_entries = 0
    for label in range(len(bounds) - 1):
        for p in order[bounds[label] : bounds[label + 1]]:
            for j in range(clusters.shape[1]):
                a = clusters[p, j]
                columns[n_entries] = a  # to save a branch; it stays only if it is new
                n_entries += sums[a] == 0
                sums[a] += counts[p]
        for e in range(starts[label], n_entries):
            values[e] = sums[columns[e]]
            sums[columns[e]] = 0.0
        starts[label + 1] = n_entries


@parallel
def count_intersections(
    start: int,
    stop: int,
    clusters: np.ndarray,
    weights: np.ndarray,
    n_groups: int,
    table: np.ndarray,
) -> None:
    """Add to the rows of G of some groups of partitions, each small enough to stay in cache."""
    m = clusters.shape[1]
    missing = len(table) - 1
    for p in range(len(clusters)):
        weight = weights[p]
        for i in range(start * m // n_groups, stop * m // n_groups):
            a = clusters[p, i]
            if a < missing:
                for j in range(m):
                    table[a, clusters[p, j]] += weight


@compiled
def _list_entries(
    table: np.ndarray, starts: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> None:
    """Fill the arrays of a CSR matrix. To save a branch, a zero is written and then overwritten."""
    n_entries = 0
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            columns[n_entries] = column
            values[n_entries] = table[row, column]
            n_entries += table[row, column] != 0
        starts[row + 1] = n_entries


def as_csr(table: np.ndarray) -> sparse.csr_array:
    """`csr_array(table)`, without SciPy's slow way through coordinates."""
    index_type = sparse.get_index_dtype(maxval=table.size)
    starts = np.zeros(len(table) + 1, index_type)
    columns = np.empty(table.size, index_type)
    values = np.empty(table.size)
    _list_entries(np.ascontiguousarray(table), starts, columns, values)
    used = slice(starts[-1])
    return sparse.csr_array((values[used].copy(), columns[used].copy(), starts), table.shape)


def pool_columns(table: sparse.sparray, labels: np.ndarray, n_labels: int = 0) -> sparse.csr_array:
    """Add up the columns that have the same label."""
    n_columns = len(labels)
    shape = n_columns, n_labels or labels.max() + 1
    starts = np.arange(n_columns + 1)
    one_hot = sparse.csr_array((np.ones(n_columns), labels, starts), shape)
    return (table @ one_hot).tocsr()


def pool_rows(table: Any, labels: np.ndarray, n_labels: int = 0) -> Any:
    """Add up the rows that have the same label. The result is CSR or dense, as `table` is."""
    n_rows = len(labels)
    shape = n_labels or labels.max() + 1, n_rows
    starts = np.arange(n_rows + 1, dtype=np.int32)
    one_hot = sparse.csc_array((np.ones(n_rows), labels.astype(np.int32), starts), shape)
    return one_hot.tocsr() @ table
