"""The shift that makes every row of max(0, B + shift[p] + shift[q]) sum to 1.

Semismooth Newton on the convex dual, whose gradient is s * (sums - 1). With Z the support, a step
solves (diag(Z s) + Z diag(s) + ridge) x = 1 - sums by conjugate gradients, weighted by s.
"""

from typing import Any

import numpy as np
from numba import prange

from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .._runtime.lanes import LANES, above, larger, load, multiply_add, padded, repeat, store, where
from .tiled import Strips

ROUGH = 1e-2  # of a row sum: from here on, a shift that has passed its ceiling will not return
MAX_STEPS = 200
STEP, RESIDUAL, DIRECTION, DIAGONAL, WEIGHTED, IMAGE = range(6)  # the rows of `vectors`


@compiled
def _shift_and_clip(
    start: int,
    stop: int,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    counts: np.ndarray,
    support: np.ndarray,
    out: np.ndarray,
    shift: np.ndarray,
) -> None:
    """Eq. 16 and 17 in one loop: the support, and each row's sum less 1 and weight in it."""
    for s in range(start, stop):
        total = degree = repeat(0.0)
        own = load(shift, s * LANES)
        for e in range(starts[s], starts[s + 1]):
            q = columns[e]
            heights = load(values, (e, 0)) + (own + shift[q])
            inside = support[e] = above(heights, 0.0)
            total = multiply_add(larger(heights, 0.0), counts[q], total)
            degree += where(inside, counts[q], 0.0)
        store(out, (0, s * LANES), total - 1.0)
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
    """out = Z @ vector."""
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
def _start_gradients(
    state: np.ndarray, counts: np.ndarray, error: float, vectors: np.ndarray
) -> float:
    """Set the vectors of conjugate gradients up, and return the residual's size."""
    size, ridge = 0.0, 1e-2 * (error if error < 1 else 1.0)
    for p in range(len(counts)):
        vectors[DIAGONAL, p] = state[1, p] + (ridge if state[1, p] > 0 else 2.0) * counts[p]
        vectors[STEP, p], vectors[RESIDUAL, p] = 0.0, -state[0, p]
        vectors[DIRECTION, p] = vectors[RESIDUAL, p] / vectors[DIAGONAL, p]
        vectors[WEIGHTED, p] = counts[p] * vectors[DIRECTION, p]
        size += vectors[WEIGHTED, p] * vectors[RESIDUAL, p]
    return size


@compiled
def _advance_gradients(counts: np.ndarray, size: float, vectors: np.ndarray) -> float:
    """One step, given image = Z @ weighted. Returns the new size, or 0 if no step can be made."""
    curvature = new_size = 0.0
    for p in range(len(counts)):
        vectors[IMAGE, p] += vectors[DIAGONAL, p] * vectors[DIRECTION, p]
        curvature += vectors[WEIGHTED, p] * vectors[IMAGE, p]
    if not curvature > 0:
        return 0.0
    for p in range(len(counts)):
        vectors[STEP, p] += size / curvature * vectors[DIRECTION, p]
        vectors[RESIDUAL, p] -= size / curvature * vectors[IMAGE, p]
        vectors[IMAGE, p] = vectors[RESIDUAL, p] / vectors[DIAGONAL, p]
        new_size += counts[p] * vectors[RESIDUAL, p] * vectors[IMAGE, p]
    for p in range(len(counts)):
        vectors[DIRECTION, p] = vectors[IMAGE, p] + new_size / size * vectors[DIRECTION, p]
        vectors[WEIGHTED, p] = counts[p] * vectors[DIRECTION, p]
    return new_size


def solve_shift(
    candidates: Strips, counts: np.ndarray, shift: np.ndarray, ceiling: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The shift, the weight of each row's support, and the largest error of a row sum.

    It stops early if the shift passes the `ceiling` that the candidates were chosen for.
    """
    u, n_strips, work = len(counts), len(candidates.starts) - 1, candidates.values.size / 4
    support, trial = np.empty(len(candidates.columns), np.uint16), padded(shift)
    state, vectors = np.empty((2, len(trial))), np.empty((6, len(trial)))
    excess, degrees, step = state[0, :u], state[1, :u], vectors[STEP, :u]
    clip = n_strips, work, *candidates, counts, support, state, trial
    product = n_strips, work / 3, *candidates[:2], support, vectors[WEIGHTED], vectors[IMAGE]
    shift_and_clip(*clip)
    for _ in range(MAX_STEPS):
        error = np.abs(excess).max()
        if error <= tolerance or (error <= ROUGH and (shift > ceiling).any()):
            break
        size = _start_gradients(state, counts, error, vectors)
        enough = size * max(min(0.1, error), 1e-3) ** 2
        for _ in range(u + 10):
            multiply_support(*product)
            if (size := _advance_gradients(counts, size, vectors)) <= enough:
                break
        weighted = counts * step
        descent, length = -weighted.dot(excess), 1.0
        for _ in range(40):
            # Judged by the slope at the new point, which rounding spoils later than the dual.
            trial[:u] = shift + length * step
            shift_and_clip(*clip)
            if (slope := weighted.dot(excess)) <= 0.25 * descent:
                break
            length *= max(0.1, descent / (descent + slope))
        shift = trial[:u].copy()
    return shift, degrees, np.abs(excess).max()
