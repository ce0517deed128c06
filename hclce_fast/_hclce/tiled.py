"""The one dense u x u array, held in strips of `LANES` rows, and its screen for candidates.

A column of a strip is one vector. Neighbouring rows are similar, so they share most of the columns
that matter. A tile is a square of `LANES` columns of a strip.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._linalg.csr import CsrMatrix
from .._runtime.kernels import inlined, parallel
from .._runtime.lanes import (
    LANES,
    above,
    aligned_zeros,
    first_lane,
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

ZERO = np.float32(0)
ABSENT = np.float32(-np.inf)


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
        half = self.values.dtype.type(factor / 2)
        average_tiles(len(self.values), self.values.size, self.values, half, self.peaks)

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


@parallel
def average_tiles(
    start: int, stop: int, values: np.ndarray, factor: float, peaks: np.ndarray
) -> None:
    """Set each strip's tiles up to the diagonal, and their mirror images, to factor * their sum."""
    mirror = np.empty((LANES, LANES), values.dtype)
    for s in range(start, stop):
        for t in range(s + 1):
            transpose(mirror, (0, 0), values, (t, s * LANES, 0))
            for k in range(LANES):
                total = (load(values, (s, t * LANES + k, 0)) + load(mirror, (k, 0))) * factor
                store(values, (s, t * LANES + k, 0), total)
                peaks[s, t * LANES + k] = largest(total)
            transpose(values, (t, s * LANES, 0), values, (s, t * LANES, 0))
            for q in range(s * LANES, (s + 1) * LANES):
                peaks[t, q] = largest(load(values, (t, q, 0)))


@parallel
def row_levels(
    start: int,
    stop: int,
    values: np.ndarray,
    counts: np.ndarray,
    levels: np.ndarray,
    degrees: np.ndarray,
) -> None:
    """Michelot's iteration: find the level for the entries above the last, until it stays."""
    for s in range(start, stop):
        level = repeat(-np.inf)
        while True:
            mass = repeat(0.0)
            degree = repeat(0.0)
            for q in range(len(counts)):
                entries = load(values, (s, q, 0))
                weights = where(above(entries, level), counts[q], 0.0)
                mass += weights * entries
                degree += weights
            new_level = (mass - 1.0) / degree
            if not above(new_level, level):
                break
            level = larger(new_level, level)
        store(levels, s * LANES, level)
        store(degrees, s * LANES, degree)


@parallel
def add_sparse(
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


class Candidates(NamedTuple):
    """Entries of B, by strips of `LANES` rows.

    For each e in `range(starts[s], starts[s + 1])`, strip s has `values[e]` in column `columns[e]`.
    A row for which that column is no candidate has -inf there.
    """

    starts: np.ndarray  # uint64
    columns: np.ndarray  # uint32
    values: np.ndarray  # (len(columns), LANES)

    @property
    def n_strips(self) -> int:
        return len(self.starts) - 1


def find_candidates(target: TiledMatrix, points: np.ndarray, ceiling: np.ndarray) -> Candidates:
    """The entries at which a projection of B can be positive, while no shift passes its ceiling.

    B is the target less the squared distances between rows of `points`. The candidates are its
    diagonal, and its entries above -(ceiling[p] + ceiling[q]).
    """
    values = target.values
    n_strips = len(values)
    n_axes = points.shape[1]
    tiles = aligned_zeros((n_strips, n_axes, LANES))  # as `values` is: [strip, axis, row]
    tiles[:] = padded(points).reshape(n_strips, LANES, n_axes).swapaxes(1, 2)

    marks = np.empty(target.peaks.shape, np.uint16)
    starts = np.zeros(n_strips + 1, np.uint64)
    lengths = np.empty(n_strips, np.uint64)
    padded_ceiling = padded(ceiling, -np.inf)
    work = marks.size * (2 + n_axes / 4)
    mark_candidates(n_strips, work, values, target.peaks, tiles, padded_ceiling, marks, lengths)
    starts[1:] = lengths.cumsum()

    n_columns = int(starts[-1])
    n_bytes = n_columns * (LANES * values.itemsize + 6.0)
    require_memory(n_bytes, f"A projection with {LANES * n_columns:,} candidate entries")
    entries = aligned_zeros((n_columns, LANES), values.dtype)
    found = Candidates(starts, np.empty(n_columns, np.uint32), entries)
    gather_candidates(n_strips, marks.size + entries.size, values, tiles, marks, *found)
    return found


@inlined
def _penalised(values: np.ndarray, tiles: np.ndarray, s: int, q: int) -> Any:
    """Column q of strip s of B. Entries (p, q) and (q, p) round alike, so B is symmetric."""
    strip_of_q = np.uint64(q // LANES)
    lane_of_q = np.uint64(q % LANES)
    distances = repeat(ZERO)
    for axis in range(tiles.shape[1]):
        difference = load(tiles, (s, axis, 0)) - tiles[strip_of_q, np.uint64(axis), lane_of_q]
        distances = multiply_add(difference, difference, distances)
    return load(values, (s, q, 0)) - distances


@inlined
def _distances_to_box(tiles: np.ndarray, t: int, lows: np.ndarray, highs: np.ndarray) -> Any:
    """The squared distances from strip t's points to a box."""
    distances = repeat(ZERO)
    for axis in range(tiles.shape[1]):
        points = load(tiles, (t, axis, 0))
        gap = larger(larger(lows[axis] - points, points - highs[axis]), ZERO)
        distances = multiply_add(gap, gap, distances)
    return distances


@parallel
def mark_candidates(
    start: int,
    stop: int,
    values: np.ndarray,
    peaks: np.ndarray,
    tiles: np.ndarray,
    ceiling: np.ndarray,
    marks: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Set marks[s, q] to the mask of the candidates, and count each strip's marked columns.

    Most columns are ruled out unread, by their peak and their distance to the strip's bounding
    box. The peak alone would add about 5% to a fit of `HCLCE`.
    """
    n_columns = len(ceiling)
    lows = np.empty(tiles.shape[1], np.float32)
    highs = np.empty(tiles.shape[1], np.float32)
    for s in range(start, stop):
        for axis in range(tiles.shape[1]):
            points = load(tiles, (s, axis, 0))
            lows[axis] = -largest(ZERO - points)
            highs[axis] = largest(points)
        own_ceiling = load(ceiling, s * LANES)
        highest = largest(own_ceiling)
        for q in range(n_columns):
            marks[s, q] = 0
        for t in range(len(tiles)):
            bounds = load(peaks, (s, t * LANES)) + (highest + load(ceiling, t * LANES))
            if not above(bounds, ZERO):
                continue
            waiting = np.intp(above(bounds, _distances_to_box(tiles, t, lows, highs)))
            while waiting:
                column = t * LANES + first_lane(waiting)
                waiting &= waiting - 1  # clears that lane's bit
                lifted = _penalised(values, tiles, s, column) + (own_ceiling + ceiling[column])
                marks[s, column] = above(lifted, ZERO)
        for lane in range(LANES):
            p = s * LANES + lane
            if ceiling[p] > -np.inf:  # p is no row of the padding
                marks[s, p] |= 1 << lane
        n_marked = 0
        for q in range(n_columns):
            n_marked += marks[s, q] != 0
        lengths[s] = n_marked


@parallel
def gather_candidates(
    start: int,
    stop: int,
    values: np.ndarray,
    tiles: np.ndarray,
    marks: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill the `columns` and values of the `Candidates` that are marked."""
    for s in range(start, stop):
        e = np.intp(starts[s])
        for q in range(marks.shape[1]):
            if marks[s, q]:
                columns[e] = q
                store(out, (e, 0), where(marks[s, q], _penalised(values, tiles, s, q), ABSENT))
                e += 1
