"""Order 3: A_ij = S^i * S^j elementwise, so D[p, q] = z' W z / 2 for the agreement bits z of p, q.

For a strip and a row q, only the partitions that put q with some row of the strip are visited,
each with the mask of those rows. They are taken four at a time, to share what they read. One at
a time, `HCLCE` on 100 or more partitions takes 1.25 times as long.
"""

from typing import Any

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._runtime.kernels import inlined, parallel
from .._runtime.lanes import (
    LANES,
    lane_sum,
    lane_table,
    load,
    multiply_add,
    repeat,
    store,
    where,
)
from .._runtime.limits import require_memory
from .evidence import Evidence, Membership, unit_rows
from .tiled import ZERO

HELD_TRACES = 2**22  # strips are swept in batches whose traces take this many numbers
ONE = np.float32(1)
# In the partition `agreed[q, x, PARTITION]`, row q is with the strip's rows `agreed[q, x, MASK]`.
# Partitions ascend with x. Three empty masks follow the last, to fill a group of four.
PARTITION, MASK = 0, 1


@inlined
def _list_agreements(
    s: int,
    membership: Membership,
    partition_of: np.ndarray,
    agreed: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Fill `agreed` for strip s, with `lengths[q]` partitions for each row q."""
    for q in range(len(lengths)):
        lengths[q] = 0
    for e in range(membership.starts[s], membership.starts[s + 1]):
        cluster = membership.met[e]
        partition = partition_of[cluster]
        mask = membership.masks[e]
        for f in range(membership.member_starts[cluster], membership.member_starts[cluster + 1]):
            q = membership.member_rows[np.uint64(f)]
            x = lengths[q]
            agreed[q, x, PARTITION] = partition
            agreed[q, x, MASK] = mask
            lengths[q] = x + 1
    for q in range(len(lengths)):
        for x in range(np.intp(lengths[q]), np.intp(lengths[q]) + 3):
            agreed[q, x, PARTITION] = 0
            agreed[q, x, MASK] = 0


@inlined
def _weigh_agreements(agreed: np.ndarray, q: int, length: int, weights: np.ndarray) -> Any:
    """Column q of D: for each row of the strip, the weight of the pairs i > j that both agree."""
    total = repeat(ZERO)
    for x in range(1, length, 4):
        i0, i1 = agreed[q, x, PARTITION], agreed[q, x + 1, PARTITION]
        i2, i3 = agreed[q, x + 2, PARTITION], agreed[q, x + 3, PARTITION]
        sum0 = sum1 = sum2 = sum3 = repeat(ZERO)
        for y in range(x + 3):
            j = agreed[q, y, PARTITION]
            agrees = where(agreed[q, y, MASK], ONE, ZERO)
            sum0 = multiply_add(agrees, weights[i0, j], sum0)
            sum1 = multiply_add(agrees, weights[i1, j], sum1)
            sum2 = multiply_add(agrees, weights[i2, j], sum2)
            sum3 = multiply_add(agrees, weights[i3, j], sum3)
        total += where(agreed[q, x, MASK], sum0, ZERO) + where(agreed[q, x + 1, MASK], sum1, ZERO)
        total += where(agreed[q, x + 2, MASK], sum2, ZERO) + where(
            agreed[q, x + 3, MASK], sum3, ZERO
        )
    return total


@inlined
def _add_product(sums: np.ndarray, row: int, a: Any, b: Any) -> None:
    """sums[row] += a * b."""
    store(sums, (row, 0), multiply_add(a, b, load(sums, (row, 0))))


@inlined
def _credit_agreements(
    agreed: np.ndarray, q: int, length: int, column: Any, m: int, sums: np.ndarray
) -> None:
    """Add column q of S_hat to `sums[i * m + j]`, in the rows where both i > j agree."""
    for x in range(1, length, 4):
        i0, i1 = agreed[q, x, PARTITION], agreed[q, x + 1, PARTITION]
        i2, i3 = agreed[q, x + 2, PARTITION], agreed[q, x + 3, PARTITION]
        part0 = where(agreed[q, x, MASK], column, ZERO)
        part1 = where(agreed[q, x + 1, MASK], column, ZERO)
        part2 = where(agreed[q, x + 2, MASK], column, ZERO)
        part3 = where(agreed[q, x + 3, MASK], column, ZERO)
        for y in range(x + 3):
            j = agreed[q, y, PARTITION]
            agrees = where(agreed[q, y, MASK], ONE, ZERO)
            _add_product(sums, i0 * m + j, agrees, part0)
            _add_product(sums, i1 * m + j, agrees, part1)
            _add_product(sums, i2 * m + j, agrees, part2)
            _add_product(sums, i3 * m + j, agrees, part3)


@parallel
def sweep_hadamard(
    start: int,
    stop: int,
    first_strip: int,
    starts: np.ndarray,
    met: np.ndarray,
    masks: np.ndarray,
    member_starts: np.ndarray,
    member_rows: np.ndarray,
    partition_of: np.ndarray,
    weights: np.ndarray,
    counts: np.ndarray,
    shares: np.ndarray,
    out: np.ndarray,
    traces: np.ndarray,
) -> None:
    """Strips of S_hat, and each one's part in the traces. `weights[i, j]` is zero unless i > j."""
    membership = Membership(starts, met, masks, member_starts, member_rows)
    n_columns = out.shape[1]
    m = len(weights)
    agreed = np.empty((n_columns, m + 3, 2), np.uint16)
    lengths = np.empty(n_columns, np.uint32)
    sums = lane_table(m * m)
    for s in range(first_strip + start, first_strip + stop):
        _list_agreements(s, membership, partition_of, agreed, lengths)
        for q in range(n_columns):
            store(out, (s, q, 0), _weigh_agreements(agreed, q, np.intp(lengths[q]), weights))
        unit_rows(out, s, counts)

        for pair in range(m * m):
            store(sums, (pair, 0), repeat(ZERO))
        for q in range(n_columns):
            column = load(out, (s, q, 0)) * shares[q]
            _credit_agreements(agreed, q, np.intp(lengths[q]), column, m, sums)
        own_shares = load(shares, s * LANES)
        pair = 0
        for j in range(m):
            for i in range(j + 1, m):
                traces[s - first_strip, pair] = lane_sum(load(sums, (i * m + j, 0)) * own_shares)
                pair += 1


class Hadamard(Evidence):
    """Order 3 (Eq. 5)."""

    def __init__(self, ensemble: Ensemble) -> None:
        u, m = ensemble.clusters.shape
        require_memory(
            200.0 * m * m + 8.0 * u * m,
            f"Order 3 with {m:,} base partitions",
            "ScalableHCLCE needs far less.",
        )
        super().__init__(ensemble)
        self.n_weights = m * (m - 1) // 2
        self.membership = Membership.of(ensemble)
        self.pairs = np.triu_indices(m, 1)
        agreements_per_strip = self.membership.work * LANES / u
        self.strip_work = agreements_per_strip * (4 + m / 4) + m * m

    def sweep(self, weights: np.ndarray, out: np.ndarray) -> np.ndarray:
        m = self.ensemble.n_partitions
        lower_triangle = np.zeros((m, m), np.float32)
        lower_triangle.T[self.pairs] = weights
        total = np.zeros(self.n_weights)
        batch_size = max(2, HELD_TRACES // self.n_weights)
        for first_strip in range(0, len(out), batch_size):
            n_strips = min(batch_size, len(out) - first_strip)
            traces = np.empty((n_strips, self.n_weights), np.float32)
            sweep_hadamard(
                n_strips,
                n_strips * self.strip_work,
                first_strip,
                *self.membership,
                self.ensemble.partition_of,
                lower_triangle,
                self.ensemble.counts,
                self.shares,
                out,
                traces,
            )
            total += traces.sum(axis=0, dtype=float)
        return total
