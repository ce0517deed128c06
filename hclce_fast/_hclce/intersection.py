"""Order 2: A_ij = (S^i S^j + S^j S^i) / 2, so D = H B H' with B = w * G, and zero where i = j.

A sweep is four products with H, each a sum of rows of a table that is `LANES` wide and stays in
cache. Only one u x K array, `between`, passes from one kernel to the next. G is counted afresh,
`LANES` columns at a time. Strips of rows are numbered s, and strips of base clusters t.
"""

from typing import Any, NamedTuple

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._runtime.kernels import inlined, parallel
from .._runtime.lanes import (
    LANES,
    above,
    aligned_zeros,
    lane_table,
    load,
    repeat,
    store,
    transpose,
)
from .._runtime.limits import require_memory
from .evidence import Evidence, unit_rows
from .tiled import ZERO


class Incidence(NamedTuple):
    """H by rows and by base clusters, and the rows' weights. The kernels take these first."""

    clusters: np.ndarray  # those of row p are `clusters[p * m : (p + 1) * m]`
    m: int
    member_starts: np.ndarray  # as in `Ensemble.members`
    member_rows: np.ndarray
    shares: np.ndarray


@inlined
def _sum_rows(table: np.ndarray, rows: np.ndarray, first: int, last: int) -> Any:
    """The sum of `table[rows[first:last]]`."""
    total = repeat(ZERO)
    for e in range(first, last):
        total += load(table, (rows[np.uint64(e)], 0))
    return total


@inlined
def _intersect(t: int, incidence: Incidence, table: np.ndarray) -> None:
    """Write strip t of G = H' diag(shares) H to the table."""
    m = incidence.m
    member_starts = incidence.member_starts
    for b in range(len(table)):
        store(table, (b, 0), repeat(ZERO))
    for lane in range(min(LANES, len(member_starts) - 1 - t * LANES)):
        a = t * LANES + lane
        for f in range(member_starts[a], member_starts[a + 1]):
            p = incidence.member_rows[f]
            share = incidence.shares[p]
            for j in range(m):
                table[incidence.clusters[np.uint64(p * m + j)], lane] += share


@parallel
def weigh_intersections(
    start: int,
    stop: int,
    clusters: np.ndarray,
    m: int,
    member_starts: np.ndarray,
    member_rows: np.ndarray,
    shares: np.ndarray,
    partition_of: np.ndarray,
    weights: np.ndarray,
    between: np.ndarray,
) -> None:
    """between = H B. `weights[j, a]` is that of partition j with the partition of cluster a."""
    incidence = Incidence(clusters, m, member_starts, member_rows, shares)
    table = lane_table(len(partition_of))
    tile = np.empty((LANES, LANES), np.float32)
    for t in range(start, stop):
        _intersect(t, incidence, table)
        for b in range(len(table)):
            pair_weights = load(weights, (partition_of[b], t * LANES))
            store(table, (b, 0), load(table, (b, 0)) * pair_weights)
        for s in range(len(between)):
            for lane in range(LANES):
                first = (s * LANES + lane) * m
                last = min(first + m, len(clusters))  # a row of the padding has no clusters
                store(tile, (lane, 0), _sum_rows(table, clusters, first, last))
            transpose(between, (s, t * LANES, 0), tile, (0, 0))


@parallel
def sweep_rows(
    start: int,
    stop: int,
    clusters: np.ndarray,
    m: int,
    member_starts: np.ndarray,
    member_rows: np.ndarray,
    shares: np.ndarray,
    counts: np.ndarray,
    between: np.ndarray,
    out: np.ndarray,
) -> None:
    """Strips of S_hat, from D = between H'. Then between = diag(shares) S_hat diag(shares) H."""
    weighted = lane_table(len(counts))
    for s in range(start, stop):
        table = between[s]
        for q in range(len(counts)):
            store(out, (s, q, 0), _sum_rows(table, clusters, q * m, (q + 1) * m))
        unit_rows(out, s, counts)

        for q in range(len(counts)):
            store(weighted, (q, 0), load(out, (s, q, 0)) * shares[q])
        own_shares = load(shares, s * LANES)
        for a in range(len(member_starts) - 1):
            total = _sum_rows(weighted, member_rows, member_starts[a], member_starts[a + 1])
            store(table, (a, 0), total * own_shares)


@parallel
def trace_intersections(
    start: int,
    stop: int,
    clusters: np.ndarray,
    m: int,
    member_starts: np.ndarray,
    member_rows: np.ndarray,
    shares: np.ndarray,
    partition_of: np.ndarray,
    between: np.ndarray,
    traces: np.ndarray,
) -> None:
    """Add to traces[j, a] the sum of column a of G * (H' between) over partition j's clusters."""
    incidence = Incidence(clusters, m, member_starts, member_rows, shares)
    table = lane_table(len(partition_of))
    by_row = lane_table(len(shares))
    for t in range(start, stop):
        _intersect(t, incidence, table)
        for s in range(len(between)):
            transpose(by_row, (s * LANES, 0), between, (s, t * LANES, 0))
        for b in range(len(member_starts) - 1):
            overlaps = load(table, (b, 0))
            if above(overlaps, ZERO):
                total = _sum_rows(by_row, member_rows, member_starts[b], member_starts[b + 1])
                place = (partition_of[b], t * LANES)
                store(traces, place, load(traces, place) + overlaps * total)


class ClusterIntersection(Evidence):
    """Order 2 (Eq. 3). "Not assigned" and the padding form a partition of zero weights."""

    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble)
        u, m = ensemble.clusters.shape
        n_base_clusters = ensemble.n_base_clusters
        n_extra = LANES - n_base_clusters % LANES
        width = n_base_clusters + n_extra
        require_memory(
            width * (4.0 * len(self.shares) + 20 * m) + 40.0 * m * m,
            f"Order 2 with {n_base_clusters:,} base clusters",
            "Leave it out of `orders`.",
        )
        members = ensemble.members
        self.incidence = Incidence(
            ensemble.clusters.ravel(), m, members.starts, members.rows, self.shares
        )
        self.n_weights = m * (m - 1) // 2
        self.pairs = np.triu_indices(m, 1)
        self.partition_of = np.append(ensemble.partition_of, [m] * n_extra)
        self.between = aligned_zeros((len(self.shares) // LANES, width, LANES))
        self.cluster_work = u * (m * m + width * (0.5 + m / 32))
        self.row_work = u * u * m / LANES

    def sweep(self, weights: np.ndarray, out: np.ndarray) -> np.ndarray:
        incidence = self.incidence
        partition_of = self.partition_of
        n_partitions = incidence.m + 1  # with the one of zero weights
        n_strips = len(partition_of) // LANES

        square = np.zeros((n_partitions, n_partitions), np.float32)
        square[self.pairs] = weights
        square.T[self.pairs] = weights
        by_cluster = square.take(partition_of, axis=1)
        weigh_intersections(
            n_strips, self.cluster_work, *incidence, partition_of, by_cluster, self.between
        )
        sweep_rows(len(out), self.row_work, *incidence, self.ensemble.counts, self.between, out)

        traces = np.zeros((n_partitions, len(partition_of)))
        trace_intersections(
            n_strips, self.cluster_work, *incidence, partition_of, self.between, traces
        )
        by_pair = np.array([np.bincount(partition_of, row, n_partitions) for row in traces])
        return (by_pair + by_pair.T)[self.pairs]
