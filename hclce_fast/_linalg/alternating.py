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
        own, total = load(shift, s * LANES), repeat(0.0)
        for q in range(len(counts)):
            heights = larger(load(values, (s, q, 0)) + (own + shift[q]), floor)
            store(values, (s, q, 0), heights)
            total += heights * counts[q]
        store(sums, s * LANES, total)


@parallel(_shift_and_clip_dense)
def shift_and_clip_dense(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _shift_and_clip_dense(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


def project_alternating(target: TiledMatrix, points: np.ndarray) -> Projection:
    """Run the loop on B = target - squared distances. It overwrites the target."""
    values, counts = target.values, target.counts
    u, n, points = len(counts), counts.sum(), padded(points)
    # -|f_p - f_q|^2 is 2 f_p.f_q and a shift, which Eq. 16 removes.
    for strip, own in zip(values, np.split(points, len(values)), strict=True):
        strip += 2 * points @ own.T

    def sums_after(shift: np.ndarray, floor: float) -> np.ndarray:
        out = np.empty(len(points))
        shift_and_clip_dense(len(values), values.size, values, padded(shift), floor, counts, out)
        return out[:u]

    sums = sums_after(np.zeros(u), -np.inf)
    for _ in range(MAX_ROUNDS):
        sums = sums_after(((n + counts @ sums) / (2 * n) - sums) / n, 0.0)
        if np.abs(sums - 1).max() < TOLERANCE:
            break
    # The remaining error is removed on the support that the loop found. An entry below the
    # loop's accuracy is no part of it: Eq. 16 has only just lifted it from zero.
    for strip in values:
        np.putmask(strip, strip < TOLERANCE / n, -1.0 / counts.min())
    target.symmetrise()
    return project(target, np.empty((u, 0)))
