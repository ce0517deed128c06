"""The weighted table of distinct rows that every method works on."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._input.blocks import decode
from .._input.label_index import LabelIndex
from .._runtime.limits import require_memory
from .counting_kernels import (
    as_csr,
    count_intersections,
    count_overlaps,
    find_first_rows,
    list_members,
    order_by_label,
    pool_by_label,
)

ENOUGH_RUNS = 64  # a spread of so many estimates what all would, which keeps the time linear in m
SORT_KEYS = 12  # partitions that `neighbourly_order` sorts by
CACHED_ENTRIES = 2**17  # of a dense table, which stay in the processor's cache


class Coded(NamedTuple):
    """In column j, row p is in the base cluster `table[starts[j] + codes[p, j]]`."""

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
        shifts = starts + 1 - lowest  # from a base cluster to its place in the table
        table = np.arange(n_codes.sum()) - np.repeat(shifts, n_codes)
        table[starts] = absent
        small_codes = codes.astype(np.min_scalar_type(n_codes.max() - 1))
        return cls(small_codes, starts.astype(np.uint32), table.astype(np.uint32))

    def take(self, rows: np.ndarray) -> "Coded":
        return self._replace(codes=self.codes.take(rows, axis=0))

    def clusters(self) -> np.ndarray:
        """The rows of base clusters."""
        return decode(self.codes, self.starts, self.table)


class Members(NamedTuple):
    """The rows of base cluster a are `rows[starts[a]:starts[a + 1]]`, ascending."""

    starts: np.ndarray
    rows: np.ndarray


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
        find_first_rows(clusters, firsts)
        present = np.flatnonzero(firsts[:-1] >= 0)
        origin = present[np.lexsort((firsts[present], partition_of[present]))]
        numbers = np.full(len(firsts), len(origin), np.uint32)
        numbers[origin] = np.arange(len(origin))
        renumbered = decode(clusters, np.zeros(clusters.shape[1], np.uint32), numbers)
        return cls(renumbered, counts, partition_of[origin], origin, grain)

    def take(self, rows: np.ndarray | slice, counts: np.ndarray) -> "Ensemble":
        """Some rows with new weights. The base clusters keep their numbers, and may be empty."""
        return Ensemble(self.clusters[rows], counts, self.partition_of, self.origin, self.grain)

    def spread(self, most: int) -> np.ndarray:
        """At most so many of the partitions that label any row, from all over, in their order.

        Even steps could keep falling on one method, as runs often take the methods in turn. Steps
        of the golden ratio fit no such cycle.
        """
        used = np.flatnonzero(self.widths)
        golden_ratio = (1 + 5**0.5) / 2
        turns = np.arange(len(used)) * golden_ratio % 1
        return np.sort(used[np.argsort(turns)[:most]])

    def thinned(self, labels_per_row: float) -> "Ensemble":
        """The same rows under a spread of partitions that gives each about so many labels.

        It is this ensemble itself if that would not halve it, or would leave a row without a label.
        """
        share = labels_per_row * self.counts.sum() / self.sizes.sum()
        if share > 0.5:
            return self
        kept = self.spread(math.ceil(share * np.count_nonzero(self.widths)))
        clusters = self.clusters.take(kept, axis=1)
        if (clusters.min(axis=1) == self.n_base_clusters).any():
            return self
        places = kept.searchsorted(self.partition_of)  # right for the base clusters that stay
        return replace(self, clusters=clusters, partition_of=places).without_empty_clusters()

    def without_caches(self) -> "Ensemble":
        """The same, without the tables that it has cached, which a model need not keep."""
        return self.take(slice(None), self.counts)

    def without_empty_clusters(self) -> "Ensemble":
        """The same rows, over only the base clusters that they are in."""
        is_used = self.sizes > 0
        is_kept = np.append(is_used, True)  # "not assigned" stays the last number
        numbers = (np.cumsum(is_kept) - 1).astype(np.uint32)
        partition_of = self.partition_of[is_used]
        origin = self.origin[is_used]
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
        ends = present.sum(axis=1).cumsum()
        starts = np.append(0, ends).astype(index_type)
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
        """The rows of each base cluster."""
        lengths = self._column_sums(np.ones(self.n_rows)).astype(np.int64)
        starts = np.append(0, np.cumsum(lengths))
        rows = np.empty(self.clusters.size, np.uint32)
        list_members(self.clusters, starts.copy(), rows)
        starts[-1] = starts[-2]  # "not assigned" is a cluster without members
        return Members(starts, rows)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The weight of each base cluster."""
        return self._column_sums(self.counts)[:-1]

    def _column_sums(self, weights: np.ndarray) -> np.ndarray:
        """H' weights, and last the weight of the missing labels."""
        table = np.zeros((self.n_base_clusters + 1, 1))
        count_overlaps(self.clusters, np.zeros(self.n_rows, np.uint32), weights, table)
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
        work = self.clusters.size * self.n_partitions
        side = self.n_base_clusters + 1
        require_memory(
            80.0 * min(side**2, work),
            f"The table of intersections of {self.n_base_clusters:,} base clusters",
            "ScalableHCLCE needs no such table.",
        )
        if side**2 > work:
            weighted_members = (self.membership.T * weights).tocsr()
            return (weighted_members @ self.membership).sorted_indices()
        table = np.zeros((side, side))
        n_groups = min(self.n_partitions, 4 + side**2 // CACHED_ENTRIES)
        count_intersections(n_groups, work, self.clusters, weights, n_groups, table)
        return as_csr(table[:-1, :-1])

    @cached_property
    def coded(self) -> Coded:
        """The rows in the form that a classifier labels."""
        return Coded.of(self.clusters, self.n_base_clusters)

    def pooled(self, labels: np.ndarray, n_labels: int = 0) -> sparse.csr_array:
        """T', the weight that each cluster of a partition of the rows has in each base cluster."""
        order, bounds = order_by_label(labels, n_labels)
        starts = np.zeros(len(bounds), sparse.get_index_dtype(maxval=self.clusters.size))
        most = self.clusters.size + 1  # entries; memory that is never written is never taken
        columns, values = np.empty(most, np.int32), np.empty(most)
        n_columns = self.n_base_clusters
        pool_by_label(self.clusters, self.counts, order, bounds, n_columns, starts, columns, values)
        used = slice(starts[-1])
        return sparse.csr_array((values[used], columns[used], starts), (len(bounds) - 1, n_columns))

    def overlaps(self, labels: np.ndarray, n_labels: int) -> sparse.csr_array:
        """T, the K x c weights shared by the base clusters and a partition of the rows."""
        n_entries = (self.n_base_clusters + 1) * int(n_labels)
        if n_entries > max(CACHED_ENTRIES, self.clusters.size / 4):
            return self.pooled(labels, n_labels).T.tocsr()
        table = np.zeros((self.n_base_clusters + 1, n_labels))
        count_overlaps(self.clusters, labels.astype(np.uint32), self.counts, table)
        return as_csr(table[:-1])


class Clustered(NamedTuple):
    """The rows that a method ran on, and the cluster of each."""

    ensemble: Ensemble
    labels: np.ndarray

    @classmethod
    def of(cls, ensemble: Ensemble, labels: np.ndarray) -> "Clustered":
        return cls(ensemble.without_caches(), labels)
