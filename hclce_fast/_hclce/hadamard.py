"""Order 3: A_ij = S^i * S^j elementwise, so D[p, q] = z' W z / 2 for the agreement bits z of p, q.

The bits are cut into chunks. A table for each pair of chunks holds that pair's share of D for
every value of the two, and a histogram of the same shape collects the traces b.
"""

from typing import Any

import numpy as np
from numba import prange

from .._ensemble.weighted import Ensemble
from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .._runtime.lanes import LANES, repeat, store
from .._runtime.limits import require_memory
from .bilinear import inverse_root

TABLE_ENTRIES = 2**19  # chunks are as wide as this allows
HISTOGRAM_ENTRIES = 2**21  # and there are as many histograms as this allows
MAX_HISTOGRAMS = 16


@compiled
def _row_evidence(
    own: np.ndarray,
    member_starts: np.ndarray,
    member_rows: np.ndarray,
    tables: np.ndarray,
    bits: int,
    masks: np.ndarray,
    agreed: np.ndarray,
    near: np.ndarray,
    near_masks: np.ndarray,
    values: np.ndarray,
) -> int:
    """List the rows that agree with `own` at least twice, with their bits and their D."""
    n_chunks, n_rows = masks.shape
    for j in range(len(own)):
        mask, bit = masks[j // bits], np.uint8(1 << (j % bits))
        for q in member_rows[member_starts[own[j]] : member_starts[own[j] + 1]]:
            mask[q] |= bit
            agreed[q] += 1
    n_near = 0
    for q in range(n_rows):
        if agreed[q] > 1:
            near[n_near] = q
            n_near += 1
    for q in range(n_rows):
        agreed[q] = 0
    for a in range(n_chunks):
        for t in range(n_near):
            near_masks[a, t] = masks[a, near[t]]
        for q in range(n_rows):
            masks[a, q] = 0
    for t in range(n_near):
        values[t] = 0.0
    pair = 0
    for a in range(n_chunks):
        for b in range(a + 1, n_chunks):
            for t in range(n_near):
                values[t] += tables[pair, near_masks[a, t], near_masks[b, t]]
            pair += 1
    return n_near


@compiled
def _workspace(n_chunks: int, n_rows: int) -> tuple[np.ndarray, ...]:
    return (
        np.zeros((n_chunks, n_rows), np.uint8),
        np.zeros(n_rows, np.uint16),
        np.zeros(n_rows, np.uint32),
        np.zeros((n_chunks, n_rows), np.uint8),
        np.zeros(n_rows),
    )


@compiled
def _sweep_hadamard(
    start: int,
    stop: int,
    clusters: np.ndarray,
    counts: np.ndarray,
    member_starts: np.ndarray,
    member_rows: np.ndarray,
    tables: np.ndarray,
    bits: int,
    n_chunks: int,
    first_row: int,
    last_row: int,
    squares: np.ndarray,
    histograms: np.ndarray,
) -> None:
    """Each row's squared norm; and s_p s_q S_hat[p, q], added up by the bits of (p, q)."""
    space = _workspace(n_chunks, len(clusters))
    _, _, near, near_masks, values = space
    for slot in range(start, stop):
        histogram = histograms[slot]
        for p in range(first_row + slot, last_row, len(histograms)):
            n_near = _row_evidence(clusters[p], member_starts, member_rows, tables, bits, *space)
            square = 0.0
            for t in range(n_near):
                square += counts[near[t]] * values[t] * values[t]
            squares[p] = square
            scale = counts[p] / np.sqrt(square) if square > 0 else 0.0
            for t in range(n_near):
                values[t] *= scale * counts[near[t]]
            pair = 0
            for a in range(n_chunks):
                for b in range(a + 1, n_chunks):
                    for t in range(n_near):
                        histogram[pair, near_masks[a, t], near_masks[b, t]] += values[t]
                    pair += 1


@parallel(_sweep_hadamard)
def sweep_hadamard(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _sweep_hadamard(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@compiled
def _fill_hadamard(
    start: int,
    stop: int,
    clusters: np.ndarray,
    member_starts: np.ndarray,
    member_rows: np.ndarray,
    tables: np.ndarray,
    bits: int,
    n_chunks: int,
    scales: np.ndarray,
    out: np.ndarray,
) -> None:
    """Strips of D, scaled."""
    space = _workspace(n_chunks, len(clusters))
    _, _, near, _, values = space
    for s in range(start, stop):
        for q in range(out.shape[1]):
            store(out, (s, q, 0), repeat(0.0))
        for i in range(min(LANES, len(clusters) - s * LANES)):
            p = s * LANES + i
            n_near = _row_evidence(clusters[p], member_starts, member_rows, tables, bits, *space)
            for t in range(n_near):
                out[s, near[t], i] = values[t] * (0.5 * (scales[p] + scales[near[t]]))


@parallel(_fill_hadamard)
def fill_hadamard(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _fill_hadamard(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


class Hadamard:
    """The evidence of order 3."""

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble = ensemble
        u, m = ensemble.clusters.shape
        self.n_weights = m * (m - 1) // 2
        for bits in range(min(7, (m + 1) // 2), 0, -1):
            self.bits, self.n_chunks = bits, -(-m // bits)
            self.chunk_pairs = np.triu_indices(self.n_chunks, 1)
            entries = len(self.chunk_pairs[0]) * 4**bits
            if bits <= 4 or entries <= TABLE_ENTRIES:
                break
        self.n_histograms = int(np.clip(HISTOGRAM_ENTRIES // entries, 2, MAX_HISTOGRAMS))
        require_memory(
            8.0 * entries * (self.n_histograms + 3),
            f"Order 3 with {m:,} base partitions",
            "ScalableHCLCE needs far less.",
        )
        self.digits = (np.arange(2**bits)[:, None] >> np.arange(bits) & 1).astype(float)
        self.row_work = u * (2.0 + len(self.chunk_pairs[0]))

    def _tables(self, weights: np.ndarray) -> np.ndarray:
        upper = np.zeros((self.n_chunks * self.bits,) * 2)
        upper[np.triu_indices(self.ensemble.n_partitions, 1)] = weights
        blocks = upper.reshape((self.n_chunks, self.bits) * 2).swapaxes(1, 2)
        tables = self.digits @ blocks[self.chunk_pairs] @ self.digits.T
        # Pairs inside one chunk ride on that chunk's table with chunk 0; chunk 0's on table 0.
        inside = np.einsum("xi,aaij,xj->ax", self.digits, blocks, self.digits)
        tables[0] += inside[0][:, None]
        tables[: self.n_chunks - 1] += inside[1:, None, :]
        return tables

    def _traces(self, histogram: np.ndarray) -> np.ndarray:
        blocks = np.zeros((self.n_chunks, self.n_chunks, self.bits, self.bits))
        blocks[self.chunk_pairs] = self.digits.T @ histogram @ self.digits
        inside = np.vstack([histogram[0].sum(axis=1), histogram[: self.n_chunks - 1].sum(axis=1)])
        blocks[np.diag_indices(self.n_chunks)] = (self.digits.T * inside[:, None]) @ self.digits
        upper = blocks.swapaxes(1, 2).reshape((self.n_chunks * self.bits,) * 2)
        return upper[np.triu_indices(self.ensemble.n_partitions, 1)]

    def sweep(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        data, tables = self.ensemble, self._tables(weights)
        squares, histograms = np.empty(data.n_rows), np.zeros((self.n_histograms, *tables.shape))
        fixed = data.clusters, data.counts, *data.members, tables, self.bits, self.n_chunks
        step = self.n_histograms * max(1, int(1e8 / self.row_work))  # short calls, for Ctrl-C
        for first in range(0, data.n_rows, step):
            last = min(first + step, data.n_rows)
            work = (last - first) * self.row_work
            sweep_hadamard(self.n_histograms, work, *fixed, first, last, squares, histograms)
        return inverse_root(squares), self._traces(histograms.sum(axis=0))

    def fill(self, weights: np.ndarray, scales: np.ndarray, out: np.ndarray) -> None:
        data = self.ensemble
        fixed = data.clusters, *data.members, self._tables(weights), self.bits, self.n_chunks
        fill_hadamard(len(out), data.n_rows * self.row_work, *fixed, scales, out)
