"""Eq. 13 to 17: the projection of a matrix B on the symmetric doubly stochastic matrices."""

from typing import NamedTuple

import numpy as np

from .._linalg.csr import CsrMatrix
from .._runtime.kernels import parallel
from .._runtime.lanes import LANES, larger, load, padded, repeat, store
from .._runtime.limits import require_memory
from .newton import positive_part, solve_shift
from .tiled import TiledMatrix, find_candidates

ROW_SUM_TOLERANCE = 1e-9
ACCEPTED = 1e-6  # of a row sum, where rounding keeps Newton from the tolerance
MAX_SCREENS = 30
FREE_SCREENS = 3  # after these, no ceiling may fall, so that the screens cannot cycle
MARGIN = 0.5  # candidates reach this share of a row's mean entry below zero
WIDE_MARGIN = 4.0  # on few rows, a second screen costs more than many more candidates do
FEW_ROWS = 512
NEGLIGIBLE = 1e-8  # mass that a row may lose to rounding-level entries
LOOP_TOLERANCE = 1e-4  # of a row sum in the paper's loop; float32 stops moving not far below it
MAX_LOOPS = 5_000


class Projection(NamedTuple):
    """A doubly stochastic matrix, and what was learned in finding it."""

    matrix: CsrMatrix
    components: np.ndarray  # of each row
    shift: np.ndarray
    degrees: np.ndarray  # for each row, the samples at which it is positive
    converged: bool

    @property
    def n_components(self) -> int:
        return int(self.components.max()) + 1


def project(
    target: TiledMatrix,
    points: np.ndarray,
    start: Projection | None = None,
    tolerance: float = ROW_SUM_TOLERANCE,
) -> Projection:
    """Eq. 13: the matrix nearest to B = target - squared distances between rows of `points`.

    It is max(0, B + shift[p] + shift[q]) for one vector `shift`: Eq. 16's shift and Eq. 17's clip.
    Newton solves "every row sums to 1" for the shift, from that of `start`, on a sparse set of
    candidate entries. These are all that can be positive while each row's shift stays under a
    ceiling. If a shift passes its ceiling, that is raised and B is screened for candidates again.
    """
    counts = target.counts
    if start is None:
        # Each row's shift as if all rows were like it: half of what takes its own sum to 1.
        levels, degrees = target.levels()
        shift = -levels / 2
    else:
        shift, degrees = start.shift, start.degrees
    margin = WIDE_MARGIN if len(counts) <= FEW_ROWS else MARGIN
    ceiling = shift
    n_screens = 0
    while True:
        wanted = shift + margin / np.maximum(degrees, counts)  # a mean entry is 1 over the degree
        ceiling = wanted if n_screens < FREE_SCREENS else np.maximum(ceiling, wanted)
        candidates = find_candidates(target, points, ceiling)
        shift, degrees, error = solve_shift(candidates, counts, shift, ceiling, tolerance)
        n_screens += 1
        is_complete = bool((shift <= ceiling).all())  # then no other entry can be positive
        if is_complete or n_screens == MAX_SCREENS:
            break
        del candidates  # the largest array after the target
    matrix = positive_part(candidates, shift, floor=NEGLIGIBLE / counts.sum())
    converged = is_complete and bool(error <= max(ACCEPTED, tolerance))
    return Projection(matrix, matrix.components(), shift, degrees, converged)


def project_alternating(target: TiledMatrix, points: np.ndarray) -> Projection:
    """The paper's loop on the same B, which ends at a feasible matrix but not at the nearest.

    It splits Eq. 13 into Eq. 14 (symmetric, with rows that sum to 1) and Eq. 15 (not negative),
    and applies their solutions, Eq. 16 and Eq. 17, in turn.
    """
    counts = target.counts
    n_samples = counts.sum()
    require_memory(1.1 * target.values.nbytes, f"A second matrix of {len(counts):,} rows")
    matrix = TiledMatrix(counts)
    # -|f_p - f_q|^2 is 2 f_p.f_q and a shift, which Eq. 16 removes.
    all_points = padded(points)
    for s, strip in enumerate(matrix.values):
        strip[:] = target.values[s] + 2 * all_points @ all_points[s * LANES : (s + 1) * LANES].T

    sums = _shift_and_clip(matrix, np.zeros(len(counts)), floor=-np.inf)  # changes nothing
    for _ in range(MAX_LOOPS):
        common = (n_samples + counts @ sums) / (2 * n_samples)
        shift = (common - sums) / n_samples  # Eq. 16
        sums = _shift_and_clip(matrix, shift, floor=0.0)  # Eq. 17
        if np.abs(sums - 1).max() < LOOP_TOLERANCE:
            break

    # The remaining error is removed on the support that the loop found. An entry below the
    # loop's accuracy is no part of it: Eq. 16 has only just lifted it from zero.
    out_of_reach = -1.0 / counts.min()
    for strip in matrix.values:
        np.putmask(strip, strip < LOOP_TOLERANCE / n_samples, out_of_reach)
    matrix.symmetrise()
    return project(matrix, np.empty((len(counts), 0)))


def _shift_and_clip(matrix: TiledMatrix, shift: np.ndarray, floor: float) -> np.ndarray:
    """Set the entries to max(floor, entry + shift[p] + shift[q]), and return the row sums."""
    values = matrix.values
    sums = np.empty(values.shape[1])
    shift_and_clip_dense(
        len(values), values.size, values, padded(shift), floor, matrix.counts, sums
    )
    return sums[: len(shift)]


@parallel
def shift_and_clip_dense(
    start: int,
    stop: int,
    values: np.ndarray,
    shift: np.ndarray,
    floor: float,
    counts: np.ndarray,
    sums: np.ndarray,
) -> None:
    """values = max(floor, values + shift[p] + shift[q]) in place, and the new row sums."""
    for s in range(start, stop):
        own_shift = load(shift, s * LANES)
        total = repeat(0.0)
        for q in range(len(counts)):
            entries = larger(load(values, (s, q, 0)) + (own_shift + shift[q]), floor)
            store(values, (s, q, 0), entries)
            total += entries * counts[q]
        store(sums, s * LANES, total)
