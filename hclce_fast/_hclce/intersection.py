"""Order 2: A_ij = (S^i S^j + S^j S^i) / 2, so D = H B H' with B = w * G, and zero where i = j.

A sweep is four products with H, each a sum of rows of a table that is `LANES` wide and stays in
cache. Only one u x K array passes between them. G is counted afresh, `LANES` columns at a time.
"""

from typing import Any

import numpy as np
from numba import prange

from .._ensemble.ensemble import Ensemble
from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .._runtime.lanes import (
    LANES,
    above,
    aligned_zeros,
    inlined,
    lane_table,
    load,
    repeat,
    store,
    transpose,
)
from .._runtime.limits import require_memory
from .first_order import ZERO, shares_of, unit_rows


@inlined
def row_sum(table: np.ndarray, rows: np.ndarray, first: int, last: int) -> Any:
    """The sum of `table[rows[first:last]]`."""
    total = repeat(ZERO)
    for e in range(first, last):
        total += load(table, (rows[np.uint64(e)], 0))
    return total


@inlined
def _intersect(t: int, table: np.ndarray, shares: np.ndarray, h: tuple[Any, ...]) -> None:
    """Strip t of G = H' diag(shares) H."""
    clusters, m, member_starts, member_rows = h
    for b in range(len(table)):
        store(table, (b, 0), repeat(ZERO))
    for i in range(LANES):
        a = t * LANES + i
        if a + 1 < len(member_starts):
            for f in range(member_starts[a], member_starts[a + 1]):
                p = member_rows[f]
                share = shares[p]
                for j in range(m):
                    table[clusters[np.uint64(p * m + j)], i] += share


@compiled
def _weigh_intersections(
    start: int, stop: int, weights: Any, partition_of: Any, shares: Any, image: Any, *h: Any
) -> None:
    """image = B H'. `weights[j, a]` is that of partition j with the partition of cluster a."""
    clusters, m, _, _ = h
    table, tile = lane_table(image.shape[1]), np.empty((LANES, LANES), np.float32)
    for t in range(start, stop):
        _intersect(t, table, shares, h)
        for b in range(len(table)):
            store(table, (b, 0), load(table, (b, 0)) * load(weights, (partition_of[b], t * LANES)))
        for s in range(len(image)):
            for i in range(LANES):
                first = (s * LANES + i) * m
                last = first + m if first < len(clusters) else first
                store(tile, (i, 0), row_sum(table, clusters, first, last))
            transpose(image, (s, t * LANES, 0), tile, (0, 0))


@parallel(_weigh_intersections)
def weigh_intersections(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _weigh_intersections(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@compiled
def _sweep_rows(
    start: int, stop: int, counts: Any, shares: Any, out: Any, image: Any, *h: Any
) -> None:
    """Strips of S_hat, from H @ image. Then image = H' diag(s) S_hat' diag(s)."""
    clusters, m, member_starts, member_rows = h
    weighted = lane_table(len(counts))
    for s in range(start, stop):
        table, own = image[s], load(shares, s * LANES)
        for q in range(len(counts)):
            store(out, (s, q, 0), row_sum(table, clusters, q * m, q * m + m))
        unit_rows(out, s, counts)
        for q in range(len(counts)):
            store(weighted, (q, 0), load(out, (s, q, 0)) * shares[q])
        for a in range(len(member_starts) - 1):
            total = row_sum(weighted, member_rows, member_starts[a], member_starts[a + 1])
            store(table, (a, 0), total * own)


@parallel(_sweep_rows)
def sweep_rows(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _sweep_rows(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@compiled
def _trace_intersections(
    start: int, stop: int, traces: Any, partition_of: Any, shares: Any, image: Any, *h: Any
) -> None:
    """Add to traces[j, a] the sum of G * (image @ H) over the clusters of partition j."""
    _, _, member_starts, member_rows = h
    table = lane_table(image.shape[1])
    rows = lane_table(len(shares))
    for t in range(start, stop):
        _intersect(t, table, shares, h)
        for s in range(len(image)):
            transpose(rows, (s * LANES, 0), image, (s, t * LANES, 0))
        for b in range(len(member_starts) - 1):
            shared, place = load(table, (b, 0)), (partition_of[b], t * LANES)
            if above(shared, ZERO):
                total = row_sum(rows, member_rows, member_starts[b], member_starts[b + 1])
                store(traces, place, load(traces, place) + shared * total)


@parallel(_trace_intersections)
def trace_intersections(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _trace_intersections(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


class ClusterIntersection:
    """The evidence of order 2. "Not assigned" and the padding form a partition of zero weights."""

    def __init__(self, ensemble: Ensemble) -> None:
        m, n_clusters = ensemble.n_partitions, ensemble.n_base_clusters
        self.ensemble, self.n_weights, self.shares = ensemble, m * (m - 1) // 2, shares_of(ensemble)
        self.partition_of = np.append(ensemble.partition_of, [m] * (LANES - n_clusters % LANES))
        require_memory(
            len(self.partition_of) * (4.0 * len(self.shares) + 20 * m) + 40.0 * m * m,
            f"Order 2 with {n_clusters:,} base clusters",
            "Leave it out of `orders`.",
        )
        self.image = aligned_zeros((len(self.shares) // LANES, len(self.partition_of), LANES))
        self.pairs = np.triu_indices(m, 1)

    def sweep(self, weights: np.ndarray, out: np.ndarray) -> np.ndarray:
        data, (u, m), width = self.ensemble, self.ensemble.clusters.shape, len(self.partition_of)
        table = np.zeros((m + 1, m + 1), np.float32)
        table[self.pairs] = table.T[self.pairs] = weights
        h = data.clusters.ravel(), m, *data.members
        size = width // LANES, u * (m * m + width * (0.5 + m / 32))
        shared = self.partition_of, self.shares, self.image, *h
        weigh_intersections(*size, table.take(self.partition_of, axis=1), *shared)
        sweep_rows(len(out), u * u * m / 16, data.counts, self.shares, out, self.image, *h)
        traces = np.zeros((m + 1, width))
        trace_intersections(*size, traces, *shared)
        sums = np.array([np.bincount(self.partition_of, row, m + 1) for row in traces])
        return (sums + sums.T)[self.pairs]
