"""The nearest symmetric doubly stochastic matrix (Eq. 13).

It is max(0, B + shift[p] + shift[q]) for one vector `shift`: Eq. 16's shift and Eq. 17's clip.
Semismooth Newton solves "every row sums to 1" for the shift, on a sparse set of candidate entries.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .._runtime.lanes import LANES, above, first_lane, load, padded, repeat, store, where
from .._runtime.limits import require_memory
from .csr import CsrMatrix, column_type
from .newton import solve_shift
from .tiled import Strips, TiledMatrix

TOLERANCE = 1e-9  # of a row sum
ACCEPTED = 1e-6  # of a row sum, where rounding keeps Newton from the tolerance
MAX_SCREENS = 30
MARGIN = 0.25  # candidates reach this share of a row's mean entry below zero
NEGLIGIBLE = 1e-8  # mass that a row may lose to rounding-level entries


class Start(NamedTuple):
    """What one projection hands to the next."""

    shift: np.ndarray
    degrees: np.ndarray


class Projection(NamedTuple):
    matrix: CsrMatrix
    components: np.ndarray  # of each row
    start: Start
    converged: bool

    @property
    def n_components(self) -> int:
        return int(self.components.max()) + 1


@compiled
def _keep_positive(
    start: int,
    stop: int,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    shift: np.ndarray,
    floor: float,
    lengths: np.ndarray,
    ends: np.ndarray,
    new_columns: np.ndarray,
    new_values: np.ndarray,
) -> None:
    """Count each row's shifted entries above `floor`, and given room, append them at its end."""
    row = np.empty(LANES)
    for s in range(start, stop):
        own, length = load(shift, s * LANES), repeat(0.0)
        for e in range(starts[s], starts[s + 1]):
            heights = load(values, (e, 0)) + (own + shift[columns[e]])
            kept = np.intp(above(heights, floor))
            length += where(kept, 1.0, 0.0)
            if len(new_values):
                store(row, 0, heights)
                while kept:
                    i = np.uint64(first_lane(kept))
                    p, kept = np.uint64(s * LANES) + i, kept & (kept - 1)
                    end = ends[p]
                    new_columns[end], new_values[end] = columns[e], row[i]
                    ends[p] = end + np.uint64(1)
        store(lengths, s * LANES, length)


@parallel(_keep_positive)
def keep_positive(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _keep_positive(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


def _positive_part(candidates: Strips, shift: np.ndarray, floor: float) -> CsrMatrix:
    u, lengths = len(shift), padded(np.empty_like(shift))
    size = len(candidates.starts) - 1, candidates.values.size
    fixed = *size, *candidates, padded(shift), floor, lengths
    starts = np.zeros(u + 1, np.uint64)
    keep_positive(*fixed, starts, np.empty(0, column_type(u)), np.empty(0))
    starts[1:] = np.cumsum(lengths[:u])
    require_memory(20.0 * starts[-1], f"A consensus matrix with {starts[-1]:,} entries")
    result = CsrMatrix(starts, np.empty(starts[-1], column_type(u)), np.empty(starts[-1]))
    keep_positive(*fixed, starts.copy(), result.columns, result.values)
    return result


def project(
    target: TiledMatrix,
    points: np.ndarray,
    start: Start | None = None,
    tolerance: float = TOLERANCE,
) -> Projection:
    """Project B = target - squared distances between rows of `points`, from a warm start."""
    counts = target.counts
    if start is None:
        levels, degrees = target.levels()
        shift = -levels / 2
    else:
        shift, degrees = start.shift, start.degrees
    ceiling, n_screens = np.full(len(counts), -np.inf), 0
    while True:
        wanted = shift + MARGIN / np.maximum(degrees, counts)
        ceiling = wanted if n_screens < 3 else np.maximum(ceiling, wanted)
        candidates = target.candidates(points, ceiling)
        shift, degrees, error = solve_shift(candidates, counts, shift, ceiling, tolerance)
        complete = bool((shift <= ceiling).all())  # then no other entry can be positive
        n_screens += 1
        if complete or n_screens == MAX_SCREENS:
            break
        del candidates  # the largest array after the target
    matrix = _positive_part(candidates, shift, NEGLIGIBLE / counts.sum())
    converged = complete and bool(error <= max(ACCEPTED, tolerance))
    return Projection(matrix, matrix.components(), Start(shift, degrees), converged)
