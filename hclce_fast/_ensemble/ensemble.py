"""The weighted table of distinct rows that every method works on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numba import prange
from scipy import sparse

from .._input.blocks import decode
from .._input.label_index import LabelIndex
from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .._runtime.limits import require_memory

SORT_KEYS = 12
DENSE_OVERLAPS = 2**20  # cells by which a table that is counted densely may exceed the labels


class Members(NamedTuple):
    """The rows of base cluster a are `rows[starts[a]:starts[a + 1]]`, ascending."""

    starts: np.ndarray
    rows: np.ndarray


class Coded(NamedTuple):
    """Rows as small codes, as the kernels of the passes read them."""

    codes: np.ndarray
    starts: np.ndarray  # of each column's codes in `table`
    table: np.ndarray  # the base cluster of each code

    @classmethod
    def of(cls, clusters: np.ndarray, absent: int) -> "Coded":
        """From rows of base clusters. In each column, code 0 is `absent`."""
        lowest = clusters.min(axis=0)
        codes = clusters - lowest + np.uint32(1)
        codes *= clusters != absent
        n_codes = codes.max(axis=0).astype(np.int64) + 1
        starts = np.cumsum(n_codes) - n_codes
        table = np.arange(n_codes.sum()) - np.repeat(starts + 1 - lowest, n_codes)
        table[starts] = absent
        small_codes = codes.astype(np.min_scalar_type(n_codes.max() - 1))
        return cls(small_codes, starts.astype(np.uint32), table.astype(np.uint32))

    def clusters(self) -> np.ndarray:
        """The rows of base clusters."""
        return decode(self.codes, self.starts, self.table)


@compiled
def _first_rows(clusters: np.ndarray, firsts: np.ndarray) -> None:
    for p in range(len(clusters) - 1, -1, -1):
        for j in range(clusters.shape[1]):
            firsts[clusters[p, j]] = p


@compiled
def _list_members(clusters: np.ndarray, ends: np.ndarray, rows: np.ndarray) -> None:
    for p in range(len(clusters)):
        for j in range(clusters.shape[1]):
            rows[ends[clusters[p, j]]] = p
            ends[clusters[p, j]] += 1


@compiled
def _count_overlaps(
    clusters: np.ndarray, labels: np.ndarray, counts: np.ndarray, table: np.ndarray
) -> None:
    for p in range(len(clusters)):
        label, count = labels[p], counts[p]
        for j in range(clusters.shape[1]):
            table[clusters[p, j], label] += count


@compiled
def _count_intersections(
    start: int,
    stop: int,
    clusters: np.ndarray,
    weights: np.ndarray,
    n_groups: int,
    table: np.ndarray,
) -> None:
    """Add to the rows of G of some groups of partitions, each small enough to stay in cache."""
    m = clusters.shape[1]
    for p in range(len(clusters)):
        weight = weights[p]
        for i in range(start * m // n_groups, stop * m // n_groups):
            a = clusters[p, i]
            if a + 1 < len(table):
                for j in range(m):
                    table[a, clusters[p, j]] += weight


@parallel(_count_intersections)
def count_intersections(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _count_intersections(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@dataclass(frozen=True)
class Ensemble:
    """u distinct rows over m partitions with K base clusters.

    Base clusters are numbered by partition and then by first row, so nothing here depends on
    the names of labels. The number K stands for "not assigned": a table over base clusters has
    one more entry, of zero, and kernels need no branch for a missing label.
    """

    clusters: np.ndarray  # (u, m) uint32
    counts: np.ndarray  # (u,) the weight s of each row
    partition_of: np.ndarray  # (K,)
    origin: np.ndarray  # (K,) each base cluster's number in the label index
    grain: float = 1.0  # the weight of one sample, which forms no pair with itself

    @classmethod
    def from_label_index(
        cls, clusters: np.ndarray, counts: np.ndarray, label_index: LabelIndex, grain: float = 1.0
    ) -> "Ensemble":
        """From rows in the label index's numbering, which may lack some of its base clusters."""
        partition_of = label_index.partition_of
        firsts = np.full(len(partition_of) + 1, -1)
        _first_rows(clusters, firsts)
        origin = np.flatnonzero(firsts[:-1] >= 0)
        origin = origin[np.lexsort((firsts[origin], partition_of[origin]))]
        numbers = np.full(len(firsts), len(origin), np.uint32)
        numbers[origin] = np.arange(len(origin))
        renumbered = decode(clusters, np.zeros(clusters.shape[1], np.uint32), numbers)
        return cls(renumbered, counts, partition_of[origin], origin, grain)

    def take(self, rows: np.ndarray | slice, counts: np.ndarray) -> "Ensemble":
        """Some rows with new weights. The base clusters keep their numbers, and may be empty."""
        return Ensemble(self.clusters[rows], counts, self.partition_of, self.origin, self.grain)

    def every_nth_partition(self, step: int) -> "Ensemble":
        """The same rows, under fewer partitions."""
        clusters = np.ascontiguousarray(self.clusters[:, ::step])
        thinned = Ensemble(clusters, self.counts, self.partition_of // step, self.origin)
        return thinned.without_empty_clusters()

    def without_caches(self) -> "Ensemble":
        """The same, without the tables that it has cached, which a model need not keep."""
        return self.take(slice(None), self.counts)

    def without_empty_clusters(self) -> "Ensemble":
        """The same rows, over only the base clusters that they are in."""
        used = np.append(self.sizes > 0, True)
        numbers = (np.cumsum(used) - 1).astype(np.uint32)
        partition_of, origin = self.partition_of[used[:-1]], self.origin[used[:-1]]
        return Ensemble(numbers[self.clusters], self.counts, partition_of, origin, self.grain)

    @property
    def n_rows(self) -> int:
        return self.clusters.shape[0]

    @property
    def n_partitions(self) -> int:
        return self.clusters.shape[1]

    @property
    def n_base_clusters(self) -> int:
        return len(self.partition_of)

    @cached_property
    def widths(self) -> np.ndarray:
        """The number of clusters in each partition."""
        return np.bincount(self.partition_of, minlength=self.n_partitions)

    def partition(self, j: int) -> np.ndarray:
        """One partition as a clustering of the rows: labels from 0, and -1 for missing."""
        column = self.clusters[:, j].astype(np.int32)
        return np.where(column < self.n_base_clusters, column - column.min(), np.int32(-1))

    def neighbourly_order(self) -> np.ndarray:
        """An order in which similar rows are close: sorted by the coarsest partitions first."""
        coarsest = np.argsort(self.widths, kind="stable")[:SORT_KEYS]
        return np.lexsort(self.clusters[:, coarsest[::-1]].T)

    @cached_property
    def membership(self) -> sparse.csr_array:
        """H, the u x K matrix of ones."""
        present = self.clusters < self.n_base_clusters
        index_type = sparse.get_index_dtype(maxval=self.clusters.size)
        starts = np.concatenate([[0], present.sum(axis=1).cumsum()]).astype(index_type)
        return sparse.csr_array(
            (np.ones(starts[-1]), self.clusters[present].astype(index_type), starts),
            shape=(self.n_rows, self.n_base_clusters),
        )

    @cached_property
    def weighted_rows(self) -> sparse.csr_array:
        """diag(s) H: each row's weight in its base clusters."""
        ones = self.membership
        weights = np.repeat(self.counts, np.diff(ones.indptr))
        return sparse.csr_array((weights, ones.indices, ones.indptr), ones.shape)

    @cached_property
    def members(self) -> Members:
        lengths = self._column_sums(np.ones(self.n_rows)).astype(np.int64)
        starts = np.append(0, np.cumsum(lengths))
        rows = np.empty(self.clusters.size, np.uint32)
        _list_members(self.clusters, starts.copy(), rows)
        starts[-1] = starts[-2]  # "not assigned" is a cluster without members
        return Members(starts, rows)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The weight of each base cluster."""
        return self._column_sums(self.counts)[:-1]

    def _column_sums(self, weights: np.ndarray) -> np.ndarray:
        """H' weights, and last the weight of the missing labels."""
        table = np.zeros((self.n_base_clusters + 1, 1))
        _count_overlaps(self.clusters, np.zeros(self.n_rows, np.uint32), weights, table)
        return table[:, 0]

    @cached_property
    def labelled(self) -> np.ndarray:
        """The weight of the rows that each partition labels."""
        return np.bincount(self.partition_of, self.sizes, self.n_partitions)

    @cached_property
    def usual_sizes(self) -> np.ndarray:
        """For each partition, the size of a random member's cluster; 0 if it labels no row."""
        shares = self.sizes / self.labelled[self.partition_of]
        return np.bincount(self.partition_of, shares * self.sizes, self.n_partitions)

    def intersections(self, weights: np.ndarray | None = None) -> sparse.csr_array:
        """G = H' diag(s) H, the K x K weights of the base clusters' intersections."""
        weights = self.counts if weights is None else weights
        work, side = self.clusters.size * self.n_partitions, self.n_base_clusters + 1
        require_memory(
            80.0 * min(side**2, work),
            f"The table of intersections of {self.n_base_clusters:,} base clusters",
            "ScalableHCLCE needs no such table.",
        )
        if side**2 > work:
            return ((self.membership.T * weights).tocsr() @ self.membership).sorted_indices()
        table, n_groups = np.zeros((side, side)), min(self.n_partitions, 4 + side**2 // 2**17)
        count_intersections(n_groups, work, self.clusters, weights, n_groups, table)
        return _compressed(table[:-1, :-1])

    @cached_property
    def coded(self) -> Coded:
        return Coded.of(self.clusters, self.n_base_clusters)

    def overlaps(self, labels: np.ndarray, n_labels: int) -> sparse.csr_array:
        """T, the K x c weights shared by the base clusters and a partition of the rows."""
        if (self.n_base_clusters + 1) * int(n_labels) > DENSE_OVERLAPS + self.clusters.size:
            return pool_columns(self.membership.T * self.counts, labels, n_labels)
        table = np.zeros((self.n_base_clusters + 1, n_labels))
        _count_overlaps(self.clusters, labels.astype(np.uint32), self.counts, table)
        return _compressed(table[:-1])


class Clustered(NamedTuple):
    """The rows that a method ran on, and the cluster of each."""

    ensemble: Ensemble
    labels: np.ndarray

    @classmethod
    def of(cls, ensemble: Ensemble, labels: np.ndarray) -> "Clustered":
        return cls(ensemble.without_caches(), labels)


@compiled
def _list_entries(
    table: np.ndarray, starts: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> None:
    """Without a branch: a zero is written too, and overwritten by the next entry."""
    n_entries = 0
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            columns[n_entries], values[n_entries] = column, table[row, column]
            n_entries += table[row, column] != 0
        starts[row + 1] = n_entries


def _compressed(table: np.ndarray) -> sparse.csr_array:
    """`csr_array(table)`, without SciPy's slow way through coordinates."""
    index_type = sparse.get_index_dtype(maxval=table.size)
    starts = np.zeros(len(table) + 1, index_type)
    columns, values = np.empty(table.size, index_type), np.empty(table.size)
    _list_entries(np.ascontiguousarray(table), starts, columns, values)
    used = slice(starts[-1])
    return sparse.csr_array((values[used].copy(), columns[used].copy(), starts), table.shape)


def pool_columns(table: sparse.sparray, labels: np.ndarray, n_labels: int = 0) -> sparse.csr_array:
    """Add up the columns that have the same label."""
    shape = len(labels), n_labels or labels.max() + 1
    groups = sparse.csr_array((np.ones(len(labels)), labels, np.arange(len(labels) + 1)), shape)
    return (table @ groups).tocsr()


def pool_rows(table: Any, labels: np.ndarray, n_labels: int = 0) -> Any:
    """Add up the rows that have the same label. A CSR array gives one, as does a dense array."""
    n_rows = len(labels)
    shape = n_labels or labels.max() + 1, n_rows
    starts = np.arange(n_rows + 1, dtype=np.int32)
    groups = sparse.csc_array((np.ones(n_rows), labels.astype(np.int32), starts), shape)
    return groups.tocsr() @ table
