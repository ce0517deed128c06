"""The nearest symmetric doubly stochastic matrix (Eq. 13).

It is max(0, B + shift[p] + shift[q]) for one vector `shift`: Eq. 16's shift and Eq. 17's clip.
Semismooth Newton solves "every row sums to 1" for the shift, on a sparse set of candidate entries.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import prange

from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .._runtime.lanes import LANES, above, first_lane, larger, load, padded, repeat, store, where
from .._runtime.limits import require_memory
from .csr import CsrMatrix, column_type
from .tiled import Strips, TiledMatrix

TOLERANCE = 1e-9  # of a row sum
ACCEPTED = 1e-6  # of a row sum, where rounding keeps Newton from the tolerance
ROUGH = 1e-2
MAX_NEWTON_STEPS = 200
MAX_SCREENS = 30
MARGIN = 0.25  # candidates reach this share of a row's mean entry below zero
NEGLIGIBLE = 1e-8  # mass that a row may lose to rounding-level entries


class Clipped(NamedTuple):
    """M = max(0, B + shift[p] + shift[q]), seen through what a Newton step needs."""

    sums: np.ndarray  # of each row of M
    degrees: np.ndarray  # the weight of each row's support
    support_times: Callable[[np.ndarray], np.ndarray]


class Start(NamedTuple):
    """What one projection hands to the next."""

    shift: np.ndarray
    degrees: np.ndarray


class Projection(NamedTuple):
    matrix: CsrMatrix
    n_components: int
    start: Start
    converged: bool


@compiled
def _shift_and_clip(
    start: int,
    stop: int,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    shift: np.ndarray,
    counts: np.ndarray,
    support: np.ndarray,
    out: np.ndarray,
) -> None:
    """Eq. 16 and 17 in one loop: the row sums, the support, and each row's weight in it."""
    for s in range(start, stop):
        total = degree = repeat(0.0)
        own = load(shift, s * LANES)
        for e in range(starts[s], starts[s + 1]):
            q = columns[e]
            heights = load(values, (e, 0)) + (own + shift[q])
            inside = support[e] = above(heights, 0.0)
            total += larger(heights, 0.0) * counts[q]
            degree += where(inside, counts[q], 0.0)
        store(out, (0, s * LANES), total)
        store(out, (1, s * LANES), degree)


@parallel(_shift_and_clip)
def shift_and_clip(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _shift_and_clip(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@compiled
def _multiply_support(
    start: int,
    stop: int,
    starts: np.ndarray,
    columns: np.ndarray,
    support: np.ndarray,
    vector: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = (M > 0) @ vector."""
    for s in range(start, stop):
        total = repeat(0.0)
        for e in range(starts[s], starts[s + 1]):
            total += where(support[e], vector[columns[e]], 0.0)
        store(out, s * LANES, total)


@parallel(_multiply_support)
def multiply_support(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _multiply_support(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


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


def _sparse_clip(candidates: Strips, counts: np.ndarray) -> Callable[[np.ndarray], Clipped]:
    n_strips, work = len(candidates.starts) - 1, candidates.values.size / 2
    support = np.empty(len(candidates.columns), np.uint16)

    def support_times(vector: np.ndarray) -> np.ndarray:
        out = np.empty(n_strips * LANES)
        multiply_support(n_strips, work / 2, *candidates[:2], support, vector, out)
        return out[: len(counts)]

    def clip(shift: np.ndarray) -> Clipped:
        out = np.empty((2, n_strips * LANES))
        shift_and_clip(n_strips, work, *candidates, padded(shift), counts, support, out)
        return Clipped(out[0, : len(counts)], out[1, : len(counts)], support_times)

    return clip


def _newton_direction(state: Clipped, counts: np.ndarray, error: float) -> np.ndarray:
    """Conjugate gradients on (diag(Z s) + Z diag(s) + ridge) x = 1 - sums, weighted by s."""
    diagonal = state.degrees + np.where(state.degrees > 0, min(error, 1.0) * 1e-2, 2.0) * counts
    residual = 1.0 - state.sums
    step, direction = np.zeros_like(counts), residual / diagonal
    size = first_size = (counts * residual) @ direction
    for _ in range(len(counts) + 10):
        weighted = counts * direction
        image = diagonal * direction + state.support_times(weighted)
        curvature = weighted @ image
        if not curvature > 0:
            break
        step += size / curvature * direction
        residual -= size / curvature * image
        scaled = residual / diagonal
        size, previous = (counts * residual) @ scaled, size
        if size <= first_size * max(min(0.1, error), 1e-3) ** 2:
            break
        direction = scaled + size / previous * direction
    return step


def solve_shift(
    clip: Callable[[np.ndarray], Clipped],
    counts: np.ndarray,
    shift: np.ndarray,
    tolerance: float,
    state: Clipped | None = None,
) -> tuple[np.ndarray, Clipped]:
    """Newton on the convex dual, whose gradient is s * (sums - 1). `state` is `clip(shift)`."""
    state = state or clip(shift)
    for _ in range(MAX_NEWTON_STEPS):
        error = np.abs(state.sums - 1.0).max()
        if error <= tolerance:
            break
        step = _newton_direction(state, counts, error)
        descent, length = (counts * step) @ (1.0 - state.sums), 1.0
        for _ in range(40):
            # Judged by the slope at the new point, which rounding spoils later than the dual.
            state = clip(shift + length * step)
            slope = (counts * step) @ (state.sums - 1.0)
            if slope <= 0.25 * descent:
                break
            length *= max(0.1, descent / (descent + slope))
        shift = shift + length * step
    return shift, state


def _solve_within(
    candidates: Strips, counts: np.ndarray, shift: np.ndarray, ceiling: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The shift, sums and degrees; only roughly, if the shift goes past the candidates' ceiling."""
    clip = _sparse_clip(candidates, counts)
    shift, state = solve_shift(clip, counts, shift, max(ROUGH, tolerance))
    if (shift <= ceiling).all():
        shift, state = solve_shift(clip, counts, shift, tolerance, state)
    return shift, state.sums, state.degrees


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
        shift, degrees = start
    ceiling, n_screens = np.full(len(counts), -np.inf), 0
    while True:
        wanted = shift + MARGIN / np.maximum(degrees, counts)
        ceiling = wanted if n_screens < 3 else np.maximum(ceiling, wanted)
        candidates = target.candidates(points, ceiling)
        shift, sums, degrees = _solve_within(candidates, counts, shift, ceiling, tolerance)
        complete = bool((shift <= ceiling).all())  # then no other entry can be positive
        n_screens += 1
        if complete or n_screens == MAX_SCREENS:
            break
        del candidates  # the largest array after the target
    matrix = _positive_part(candidates, shift, NEGLIGIBLE / counts.sum())
    converged = complete and bool(np.abs(sums - 1).max() < ACCEPTED)
    return Projection(matrix, matrix.components()[0], Start(shift, degrees), converged)
