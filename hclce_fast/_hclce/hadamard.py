"""Order 3: A_ij = S^i * S^j elementwise, so D[p, q] = z' W z / 2 for the agreement bits z of p, q.

For a strip and a row q, only the partitions that put q with some row of the strip are visited,
each with the mask of those rows. They are taken four at a time, to share what they read.
"""

from typing import Any

import numpy as np
from numba import prange

from .._ensemble.ensemble import Ensemble
from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .._runtime.lanes import LANES, lane_sum, lane_table, load, multiply_add, repeat, store, where
from .._runtime.limits import require_memory
from .first_order import ZERO, Membership, shares_of, unit_rows

HELD_TRACES = 2**22  # strips are swept in batches whose traces take this many numbers
ONE = np.float32(1)


@compiled
def _sweep_hadamard(
    start: int,
    stop: int,
    first_strip: int,
    weights: np.ndarray,
    partition_of: np.ndarray,
    counts: np.ndarray,
    shares: np.ndarray,
    out: np.ndarray,
    traces: np.ndarray,
    *membership: np.ndarray,
) -> None:
    """Strips of S_hat, and each one's part in the traces. `weights` is zero unless i > j."""
    starts, met, met_masks, member_starts, member_rows = membership
    side, m = out.shape[1], len(weights)
    # Row q agrees with the rows `agreed[q, x, 1]` of the strip in the partition `agreed[q, x, 0]`.
    agreed, lengths = np.empty((side, m + 3, 2), np.uint16), np.empty(side, np.uint32)
    sums = lane_table(m * m)
    for s in range(first_strip + start, first_strip + stop):
        for q in range(side):
            lengths[q] = 0
        for pair in range(m * m):
            store(sums, (pair, 0), repeat(ZERO))
        for e in range(starts[s], starts[s + 1]):
            j, mask = partition_of[met[e]], met_masks[e]
            for f in range(member_starts[met[e]], member_starts[met[e] + 1]):
                q = member_rows[np.uint64(f)]
                n = lengths[q]
                agreed[q, n, 0], agreed[q, n, 1], lengths[q] = j, mask, n + 1
        for q in range(side):
            n, total = np.intp(lengths[q]), repeat(ZERO)
            for x in range(n, n + 3):
                agreed[q, x, 0] = agreed[q, x, 1] = 0
            for x in range(1, n, 4):
                h, i = agreed[q, x, 0], agreed[q, x + 1, 0]
                k, t = agreed[q, x + 2, 0], agreed[q, x + 3, 0]
                a = b = c = d = repeat(ZERO)
                for y in range(x + 3):
                    j, z = agreed[q, y, 0], where(agreed[q, y, 1], ONE, ZERO)
                    a, b = multiply_add(z, weights[h, j], a), multiply_add(z, weights[i, j], b)
                    c, d = multiply_add(z, weights[k, j], c), multiply_add(z, weights[t, j], d)
                total += where(agreed[q, x, 1], a, ZERO) + where(agreed[q, x + 1, 1], b, ZERO)
                total += where(agreed[q, x + 2, 1], c, ZERO) + where(agreed[q, x + 3, 1], d, ZERO)
            store(out, (s, q, 0), total)
        unit_rows(out, s, counts)
        for q in range(side):
            n, value = np.intp(lengths[q]), load(out, (s, q, 0)) * shares[q]
            for x in range(1, n, 4):
                h, i = agreed[q, x, 0], agreed[q, x + 1, 0]
                k, t = agreed[q, x + 2, 0], agreed[q, x + 3, 0]
                a, b = where(agreed[q, x, 1], value, ZERO), where(agreed[q, x + 1, 1], value, ZERO)
                c = where(agreed[q, x + 2, 1], value, ZERO)
                d = where(agreed[q, x + 3, 1], value, ZERO)
                for y in range(x + 3):
                    j, z = agreed[q, y, 0], where(agreed[q, y, 1], ONE, ZERO)
                    store(sums, (h * m + j, 0), multiply_add(z, a, load(sums, (h * m + j, 0))))
                    store(sums, (i * m + j, 0), multiply_add(z, b, load(sums, (i * m + j, 0))))
                    store(sums, (k * m + j, 0), multiply_add(z, c, load(sums, (k * m + j, 0))))
                    store(sums, (t * m + j, 0), multiply_add(z, d, load(sums, (t * m + j, 0))))
        pair, own = 0, load(shares, s * LANES)
        for low in range(m):
            for high in range(low + 1, m):
                traces[s - first_strip, pair] = lane_sum(load(sums, (high * m + low, 0)) * own)
                pair += 1


@parallel(_sweep_hadamard)
def sweep_hadamard(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _sweep_hadamard(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


class Hadamard:
    """The evidence of order 3."""

    def __init__(self, ensemble: Ensemble) -> None:
        u, m = ensemble.clusters.shape
        require_memory(
            200.0 * m * m + 8.0 * u * m,
            f"Order 3 with {m:,} base partitions",
            "ScalableHCLCE needs far less.",
        )
        self.ensemble, self.n_weights = ensemble, m * (m - 1) // 2
        self.membership, self.shares = Membership.of(ensemble), shares_of(ensemble)
        self.pairs = np.triu_indices(m, 1)
        self.strip_work = self.membership.work * LANES / u * (4 + m / 4) + m * m

    def sweep(self, weights: np.ndarray, out: np.ndarray) -> np.ndarray:
        data, total = self.ensemble, np.zeros(self.n_weights)
        table = np.zeros((data.n_partitions,) * 2, np.float32)
        table.T[self.pairs] = weights
        given = table, data.partition_of, data.counts, self.shares, out
        batch = max(2, HELD_TRACES // self.n_weights)
        for first in range(0, len(out), batch):
            traces = np.empty((min(batch, len(out) - first), self.n_weights), np.float32)
            work = len(traces) * self.strip_work
            sweep_hadamard(len(traces), work, first, *given, traces, *self.membership)
            total += traces.sum(axis=0, dtype=float)
        return total
