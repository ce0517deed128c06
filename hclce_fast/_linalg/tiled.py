"""The one dense u x u array, and the pass that finds where a projection of it can be non-zero.

Matrices here are held in strips of `LANES` rows, so that a column of a strip is one vector.
Neighbouring rows are similar, so they share most of the columns that matter.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .._runtime.lanes import (
    LANES,
    above,
    aligned_zeros,
    inlined,
    larger,
    largest,
    load,
    multiply_add,
    padded,
    repeat,
    store,
    transpose,
    where,
)
from .._runtime.limits import require_memory
from .csr import CsrMatrix


class Strips(NamedTuple):
    """Strip s has the entries `values[e]` in column `columns[e]`, for e from `starts[s]` on."""

    starts: np.ndarray  # uint64
    columns: np.ndarray  # uint32
    values: np.ndarray  # (columns, LANES)


@compiled
def _average_tiles(start: int, stop: int, values: np.ndarray, factor: float) -> None:
    """Set each strip's tiles up to the diagonal, and their mirror images, to factor * their sum."""
    mirror = np.empty((LANES, LANES), values.dtype)
    for s in range(start, stop):
        for t in range(s + 1):
            transpose(mirror, (0, 0), values, (t, s * LANES, 0))
            for k in range(LANES):
                total = (load(values, (s, t * LANES + k, 0)) + load(mirror, (k, 0))) * factor
                store(values, (s, t * LANES + k, 0), total)
            transpose(values, (t, s * LANES, 0), values, (s, t * LANES, 0))


@parallel(_average_tiles)
def average_tiles(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _average_tiles(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@compiled
def _column_peaks(start: int, stop: int, values: np.ndarray, peaks: np.ndarray) -> None:
    """The largest value of each strip in each column."""
    for s in range(start, stop):
        for q in range(values.shape[1]):
            peaks[s, q] = largest(load(values, (s, q, 0)))


@parallel(_column_peaks)
def column_peaks(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _column_peaks(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@compiled
def _row_levels(
    start: int, stop: int, values: np.ndarray, counts: np.ndarray, out: np.ndarray
) -> None:
    """Michelot's iteration for the level above which a row's mass is 1, and the weight above it."""
    listed = np.empty(len(counts), np.uint32)
    for s in range(start, stop):
        level, weight, size, rising = repeat(-np.inf), repeat(0.0), len(counts), True
        for q in range(size):
            listed[q] = q
        while rising:
            mass, weight, kept = repeat(0.0), repeat(0.0), 0
            for k in range(size):
                q = listed[kept] = listed[k]
                heights = load(values, (s, q, 0))
                inside = above(heights, level)
                share = where(inside, counts[q], 0.0)
                mass, weight, kept = mass + share * heights, weight + share, kept + (inside != 0)
            raised = (mass - 1.0) / weight
            level, size, rising = larger(raised, level), kept, above(raised, level) != 0
        store(out, (0, s * LANES), level)
        store(out, (1, s * LANES), weight)


@parallel(_row_levels)
def row_levels(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _row_levels(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@inlined
def distances(tiles: np.ndarray, s: int, q: int) -> Any:
    """The squared distances from strip s's points to point q, which round alike either way."""
    total = repeat(np.float32(0))
    t, i = np.uint64(q // LANES), np.uint64(q % LANES)
    for k in range(tiles.shape[1]):
        difference = load(tiles, (s, k, 0)) - tiles[t, np.uint64(k), i]
        total = multiply_add(difference, difference, total)
    return total


@compiled
def _mark_candidates(
    start: int,
    stop: int,
    values: np.ndarray,
    peaks: np.ndarray,
    tiles: np.ndarray,
    ceiling: np.ndarray,
    marks: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Mark the diagonal, and where values + ceiling[p] + ceiling[q] exceeds the squared distance.

    Most columns are ruled out unread, by their peak.
    """
    zero = np.float32(0)
    for s in range(start, stop):
        own = load(ceiling, s * LANES)
        top = largest(own)
        for q in range(len(ceiling)):
            marks[s, q] = 0
            if peaks[s, q] + (top + ceiling[q]) > 0:
                entries = load(values, (s, q, 0)) - distances(tiles, s, q)
                marks[s, q] = above(entries + (own + ceiling[q]), zero)
        for i in range(LANES):
            marks[s, s * LANES + i] |= (ceiling[s * LANES + i] > -np.inf) << i
        length = 0
        for q in range(len(ceiling)):
            length += marks[s, q] != 0
        lengths[s] = length


@parallel(_mark_candidates)
def mark_candidates(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _mark_candidates(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@compiled
def _gather_candidates(
    start: int,
    stop: int,
    values: np.ndarray,
    tiles: np.ndarray,
    marks: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    out: np.ndarray,
) -> None:
    """The marked entries less their squared distances, and -inf beside them."""
    for s in range(start, stop):
        e = np.intp(starts[s])
        for q in range(marks.shape[1]):
            if marks[s, q]:
                entries = load(values, (s, q, 0)) - distances(tiles, s, q)
                store(out, (e, 0), where(marks[s, q], entries, np.float32(-np.inf)))
                columns[e] = q
                e += 1


@parallel(_gather_candidates)
def gather_candidates(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _gather_candidates(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@compiled
def _scatter(
    start: int,
    stop: int,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    weight: float,
    overwrite: bool,
    out: np.ndarray,
    peaks: np.ndarray,
) -> None:
    """Add a non-negative sparse matrix to a dense one that is zero where its peaks are."""
    for s in range(start, stop):
        for q in range(out.shape[1] * overwrite):
            if peaks[s, q] != 0:
                store(out, (s, q, 0), repeat(0.0))
                peaks[s, q] = 0.0
        for i in range(min(LANES, len(starts) - 1 - s * LANES)):
            for e in range(starts[s * LANES + i], starts[s * LANES + i + 1]):
                q = columns[e]
                out[s, q, i] += weight * values[e]
                peaks[s, q] = max(peaks[s, q], out[s, q, i])


@parallel(_scatter)
def scatter(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _scatter(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


class TiledMatrix:
    """A symmetric matrix to project, with the weight of each row.

    Entry (p, q) is `values[p // LANES, q, p % LANES]`, and both axes are padded to whole lanes.
    """

    def __init__(self, counts: np.ndarray, dtype: Any = np.float32) -> None:
        side = len(padded(counts))
        self.counts = counts
        self.values = aligned_zeros((side // LANES, side, LANES), dtype)
        self._peaks = np.zeros(self.values.shape[:2], dtype)
        self._marks = np.empty(self.values.shape[:2], np.uint16)

    def write(self, matrix: np.ndarray) -> None:
        """Take the entries of an ordinary array."""
        for strip, first in zip(self.values, range(0, len(matrix), LANES), strict=True):
            strip[: len(matrix), : len(matrix) - first] = matrix[first : first + LANES].T

    def dense(self) -> np.ndarray:
        """A copy as an ordinary array."""
        side, u = self.values.shape[1], len(self.counts)
        return self.values.swapaxes(1, 2).copy().reshape(side, side)[:u, :u]

    def symmetrise(self, factor: float = 1.0) -> None:
        """Replace the values by factor * (values + values') / 2. Call it after every write."""
        size = len(self.values), self.values.size / 2
        average_tiles(*size, self.values, self.values.dtype.type(factor / 2))
        column_peaks(*size, self.values, self._peaks)

    def assign(self, matrices: list[CsrMatrix], weights: np.ndarray) -> None:
        """Replace the values by a weighted sum of sparse matrices. All must be non-negative."""
        for index, (matrix, weight) in enumerate(zip(matrices, weights.tolist(), strict=True)):
            work = self._peaks.size + 4 * len(matrix.values)
            scatter(len(self.values), work, *matrix, weight, index == 0, self.values, self._peaks)

    def levels(self) -> np.ndarray:
        """For each row alone: the level above which its mass is 1, and the weight above that."""
        out = np.empty((2, self.values.shape[1]))
        row_levels(len(self.values), self.values.size, self.values, self.counts, out)
        return out[:, : len(self.counts)]

    def candidates(self, points: np.ndarray, ceiling: np.ndarray) -> Strips:
        """The entries of B = values - squared distances that survive a shift of `ceiling`."""
        (n_strips, side, _), (u, n_axes) = self.values.shape, points.shape
        filled = np.zeros((side, n_axes), np.float32)
        filled[:u, :n_axes], filled[u:, :n_axes] = points, points[-1]
        tiles = aligned_zeros((n_strips, filled.shape[1], LANES))
        tiles[:] = filled.reshape(n_strips, LANES, filled.shape[1]).swapaxes(1, 2)
        work, starts = self._peaks.size * (2 + n_axes / 4), np.zeros(n_strips + 1, "u8")
        known = self.values, self._peaks, tiles, padded(ceiling, -np.inf)
        mark_candidates(n_strips, work, *known, self._marks, starts[1:])
        n_columns = int(np.cumsum(starts, out=starts)[-1])
        n_bytes = n_columns * (LANES * self.values.itemsize + 6.0)
        require_memory(n_bytes, f"A projection with {LANES * n_columns:,} candidate entries")
        entries = aligned_zeros((n_columns, LANES), self.values.dtype)
        found = Strips(starts, np.empty(n_columns, np.uint32), entries)
        gather_candidates(
            n_strips, self._marks.size + entries.size, self.values, tiles, self._marks, *found
        )
        return found
