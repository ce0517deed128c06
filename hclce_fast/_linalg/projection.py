"""The nearest symmetric doubly stochastic matrix (Eq. 13).

It is max(0, B + shift[p] + shift[q]) for one vector `shift`: Eq. 16's shift and Eq. 17's clip.
Semismooth Newton solves "every row sums to 1" for the shift, on a sparse set of candidate entries.
These are all that can be positive while each row's shift stays under a ceiling. If a shift passes
its ceiling, the ceiling is raised and the matrix is screened for candidates again.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .._runtime.lanes import LANES, above, first_lane, load, padded, repeat, store, where
from .._runtime.limits import require_memory
from .candidates import Candidates, find_candidates
from .csr import CsrMatrix, column_type
from .newton import solve_shift
from .tiled import TiledMatrix

TOLERANCE = 1e-9  # of a row sum
ACCEPTED = 1e-6  # of a row sum, where rounding keeps Newton from the tolerance
MAX_SCREENS = 30
FREE_SCREENS = 3  # after these, no ceiling may fall, so that the screens cannot cycle
MARGIN = 0.5  # candidates reach this share of a row's mean entry below zero
WIDE_MARGIN = 4.0  # on few rows, a second screen costs more than many more candidates do
FEW_ROWS = 512
NEGLIGIBLE = 1e-8  # mass that a row may lose to rounding-level entries


class WarmStart(NamedTuple):
    """What one projection hands to the next."""

    shift: np.ndarray
    degrees: np.ndarray  # for each row, the samples at which it is positive


class Projection(NamedTuple):
    """A doubly stochastic matrix, and what was learned in finding it."""

    matrix: CsrMatrix
    components: np.ndarray  # of each row
    start: WarmStart
    converged: bool

    @property
    def n_components(self) -> int:
        return int(self.components.max()) + 1


def project(
    target: TiledMatrix,
    points: np.ndarray,
    start: WarmStart | None = None,
    tolerance: float = TOLERANCE,
) -> Projection:
    """Project B = target - squared distances between rows of `points`."""
    counts = target.counts
    if start is None:
        start = _cold_start(target)
    ceiling = _ceiling_above(start, counts)
    n_screens = 0
    while True:
        n_screens += 1
        candidates = find_candidates(target, points, ceiling)
        shift, degrees, error = solve_shift(candidates, counts, start.shift, ceiling, tolerance)
        start = WarmStart(shift, degrees)
        is_complete = bool((shift <= ceiling).all())  # then no other entry can be positive
        if is_complete or n_screens == MAX_SCREENS:
            break
        del candidates  # the largest array after the target
        wanted = _ceiling_above(start, counts)
        ceiling = wanted if n_screens < FREE_SCREENS else np.maximum(ceiling, wanted)
    matrix = _positive_part(candidates, shift, floor=NEGLIGIBLE / counts.sum())
    converged = is_complete and bool(error <= max(ACCEPTED, tolerance))
    return Projection(matrix, matrix.components(), start, converged)


def _cold_start(target: TiledMatrix) -> WarmStart:
    """Each row's shift as if all rows were like it: half of what takes its own sum to 1."""
    levels, degrees = target.levels()
    return WarmStart(-levels / 2, degrees)


def _ceiling_above(start: WarmStart, counts: np.ndarray) -> np.ndarray:
    """The shift, raised by a share of each row's mean entry, which is 1 over its degree."""
    margin = WIDE_MARGIN if len(counts) <= FEW_ROWS else MARGIN
    return start.shift + margin / np.maximum(start.degrees, counts)


def _positive_part(candidates: Candidates, shift: np.ndarray, floor: float) -> CsrMatrix:
    """The shifted candidates that are above `floor`."""
    n_rows = len(shift)
    n_strips = candidates.n_strips
    work = candidates.values.size
    padded_shift = padded(shift)
    lengths = np.empty_like(padded_shift)
    count_positive(n_strips, work, *candidates, padded_shift, floor, lengths)

    starts = np.zeros(n_rows + 1, np.uint64)
    starts[1:] = lengths[:n_rows].cumsum()
    n_entries = int(starts[-1])
    require_memory(20.0 * n_entries, f"A consensus matrix with {n_entries:,} entries")
    columns: np.ndarray = np.empty(n_entries, column_type(n_rows))
    values = np.empty(n_entries)
    copy_positive(n_strips, work, *candidates, padded_shift, floor, starts.copy(), columns, values)
    return CsrMatrix(starts, columns, values)


@compiled
def _count_positive(
    start: int,
    stop: int,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    shift: np.ndarray,
    floor: float,
    lengths: np.ndarray,
) -> None:
    """Count each row's shifted entries above `floor`."""
    for s in range(start, stop):
        own_shift = load(shift, s * LANES)
        length = repeat(0.0)
        for e in range(starts[s], starts[s + 1]):
            entries = load(values, (e, 0)) + (own_shift + shift[columns[e]])
            length += where(above(entries, floor), 1.0, 0.0)
        store(lengths, s * LANES, length)


@parallel(_count_positive)
def count_positive(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _count_positive(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@compiled
def _copy_positive(
    start: int,
    stop: int,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    shift: np.ndarray,
    floor: float,
    row_ends: np.ndarray,
    out_columns: np.ndarray,
    out_values: np.ndarray,
) -> None:
    """Append the shifted entries above `floor` to CSR rows, which so far end at `row_ends`."""
    by_lane = np.empty(LANES)
    for s in range(start, stop):
        own_shift = load(shift, s * LANES)
        for e in range(starts[s], starts[s + 1]):
            entries = load(values, (e, 0)) + (own_shift + shift[columns[e]])
            store(by_lane, 0, entries)
            waiting = np.intp(above(entries, floor))
            while waiting:
                lane = np.uint64(first_lane(waiting))
                waiting &= waiting - 1  # clears that lane's bit
                p = np.uint64(s * LANES) + lane
                end = row_ends[p]
                out_columns[end] = columns[e]
                out_values[end] = by_lane[lane]
                row_ends[p] = end + np.uint64(1)


@parallel(_copy_positive)
def copy_positive(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _copy_positive(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True
