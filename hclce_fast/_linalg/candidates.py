"""The pass over the dense matrix that finds where a projection of it can be positive.

The matrix to project is B = target - squared distances between rows of `points`. An entry is a
candidate if it is positive when rows p and q are shifted up to their ceilings.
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
    first_lane,
    inlined,
    larger,
    largest,
    load,
    multiply_add,
    padded,
    repeat,
    store,
    where,
)
from .._runtime.limits import require_memory
from .tiled import TiledMatrix

ZERO = np.float32(0)
ABSENT = np.float32(-np.inf)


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
    """The diagonal of B, and its entries above -(ceiling[p] + ceiling[q])."""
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
    """Fill the `columns` and values of the `Candidates` that are marked."""
    for s in range(start, stop):
        e = np.intp(starts[s])
        for q in range(marks.shape[1]):
            if marks[s, q]:
                columns[e] = q
                store(out, (e, 0), where(marks[s, q], _penalised(values, tiles, s, q), ABSENT))
                e += 1


@parallel(_gather_candidates)
def gather_candidates(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _gather_candidates(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True
