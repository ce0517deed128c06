"""The paper's own projection: Eq. 16 and Eq. 17 in turn, which ends feasible but not nearest."""

from typing import Any

import numpy as np
from numba import prange

from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .._runtime.lanes import LANES, larger, load, padded, repeat, store
from .projection import Projection, project
from .tiled import TiledMatrix

TOLERANCE = 1e-4  # of a row sum; float32 entries stop moving not far below it
MAX_ROUNDS = 5_000


@compiled
def _shift_and_clip_dense(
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


@parallel(_shift_and_clip_dense)
def shift_and_clip_dense(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _shift_and_clip_dense(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


def project_alternating(target: TiledMatrix, points: np.ndarray) -> Projection:
    """Run the loop on B = target - squared distances between rows of `points`."""
    counts = target.counts
    n_samples = counts.sum()
    matrix = target.copy()
    # -|f_p - f_q|^2 is 2 f_p.f_q and a shift, which Eq. 16 removes.
    all_points = padded(points)
    for s, strip in enumerate(matrix.values):
        strip += 2 * all_points @ all_points[s * LANES : (s + 1) * LANES].T

    sums = _shift_and_clip(matrix, np.zeros(len(counts)), floor=-np.inf)  # changes nothing
    for _ in range(MAX_ROUNDS):
        common = (n_samples + counts @ sums) / (2 * n_samples)
        shift = (common - sums) / n_samples  # Eq. 16
        sums = _shift_and_clip(matrix, shift, floor=0.0)  # Eq. 17
        if np.abs(sums - 1).max() < TOLERANCE:
            break

    # The remaining error is removed on the support that the loop found. An entry below the
    # loop's accuracy is no part of it: Eq. 16 has only just lifted it from zero.
    out_of_reach = -1.0 / counts.min()
    for strip in matrix.values:
        np.putmask(strip, strip < TOLERANCE / n_samples, out_of_reach)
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
