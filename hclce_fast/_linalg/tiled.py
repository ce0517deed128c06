"""The one dense u x u array, held in strips of `LANES` rows.

A column of a strip is one vector. Neighbouring rows are similar, so they share most of the columns
that matter. A tile is a square of `LANES` columns of a strip.
"""

import math
from typing import Any

import numpy as np
from numba import prange

from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .._runtime.lanes import (
    LANES,
    above,
    aligned_zeros,
    larger,
    largest,
    load,
    repeat,
    store,
    transpose,
    where,
)
from .._runtime.limits import require_memory
from .csr import CsrMatrix


class TiledMatrix:
    """A symmetric matrix to project, with the weight of each row.

    Entry (p, q) is `values[p // LANES, q, p % LANES]`, and both axes are padded to whole lanes.
    `peaks[s, q]` is the largest entry of strip s in column q. `symmetrise` and `assign` set it.
    """

    def __init__(self, counts: np.ndarray, dtype: Any = np.float32) -> None:
        n_strips = math.ceil(len(counts) / LANES)
        self.counts = counts
        self.values = aligned_zeros((n_strips, n_strips * LANES, LANES), dtype)
        self.peaks = np.zeros((n_strips, n_strips * LANES), dtype)

    def copy(self) -> "TiledMatrix":
        require_memory(1.1 * self.values.nbytes, f"A second matrix of {len(self.counts):,} rows")
        result = TiledMatrix(self.counts, self.values.dtype)
        result.values[:] = self.values
        result.peaks[:] = self.peaks
        return result

    def write(self, matrix: np.ndarray) -> None:
        """Take the entries of an ordinary array."""
        for s, strip in enumerate(self.values):
            rows = matrix[s * LANES : (s + 1) * LANES]
            strip[: len(matrix), : len(rows)] = rows.T

    def dense(self) -> np.ndarray:
        """A copy as an ordinary array."""
        side = self.values.shape[1]
        n_rows = len(self.counts)
        square = self.values.swapaxes(1, 2).copy().reshape(side, side)
        return square[:n_rows, :n_rows]

    def symmetrise(self, factor: float = 1.0) -> None:
        """Replace the values by factor * (values + values') / 2. Call it after every write."""
        n_strips = len(self.values)
        work = self.values.size / 2
        average_tiles(n_strips, work, self.values, self.values.dtype.type(factor / 2))
        column_peaks(n_strips, work, self.values, self.peaks)

    def assign(self, matrices: list[CsrMatrix], weights: np.ndarray) -> None:
        """Replace the values by a weighted sum of sparse matrices. Nothing may be negative."""
        for index, (matrix, weight) in enumerate(zip(matrices, weights.tolist(), strict=True)):
            clear_first = index == 0
            work = self.peaks.size + 4 * len(matrix.values)
            add_sparse(
                len(self.values), work, *matrix, weight, clear_first, self.values, self.peaks
            )

    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        """For each row alone: the level above which its mass is 1, and the samples above that."""
        levels = np.empty(self.values.shape[1])
        degrees = np.empty_like(levels)
        row_levels(len(self.values), self.values.size, self.values, self.counts, levels, degrees)
        n_rows = len(self.counts)
        return levels[:n_rows], degrees[:n_rows]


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
    start: int,
    stop: int,
    values: np.ndarray,
    counts: np.ndarray,
    levels: np.ndarray,
    degrees: np.ndarray,
) -> None:
    """Michelot's iteration: find the level for the entries above the last, until it stays."""
    listed = np.empty(len(counts), np.uint32)  # the columns with an entry above the last level
    for s in range(start, stop):
        for q in range(len(counts)):
            listed[q] = q
        n_listed = len(counts)
        level = repeat(-np.inf)
        while True:
            mass = repeat(0.0)
            degree = repeat(0.0)
            n_kept = 0
            for k in range(n_listed):
                column = listed[k]
                entries = load(values, (s, column, 0))
                is_above = above(entries, level)
                weights = where(is_above, counts[column], 0.0)
                mass += weights * entries
                degree += weights
                listed[n_kept] = column
                n_kept += is_above != 0
            n_listed = n_kept
            new_level = (mass - 1.0) / degree
            if not above(new_level, level):
                break
            level = larger(new_level, level)
        store(levels, s * LANES, level)
        store(degrees, s * LANES, degree)


@parallel(_row_levels)
def row_levels(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _row_levels(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@compiled
def _add_sparse(
    start: int,
    stop: int,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    weight: float,
    clear_first: bool,
    out: np.ndarray,
    peaks: np.ndarray,
) -> None:
    """Add a sparse matrix to a dense one. Neither is negative: a peak of 0 is an empty column."""
    n_rows = len(starts) - 1
    for s in range(start, stop):
        if clear_first:
            for q in range(out.shape[1]):
                if peaks[s, q] != 0:
                    store(out, (s, q, 0), repeat(0.0))
                    peaks[s, q] = 0.0
        for lane in range(min(LANES, n_rows - s * LANES)):
            p = s * LANES + lane
            for e in range(starts[p], starts[p + 1]):
                column = columns[e]
                out[s, column, lane] += weight * values[e]
                peaks[s, column] = max(peaks[s, column], out[s, column, lane])


@parallel(_add_sparse)
def add_sparse(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _add_sparse(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True
