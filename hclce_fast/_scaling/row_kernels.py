"""The kernels of the last pass, which apply a `Profiles` rule to a block of rows."""

from typing import Any

import numpy as np
from numba import prange

from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .._runtime.lanes import (
    LANES,
    above,
    first_lane,
    inlined,
    lane_table,
    larger,
    largest,
    load,
    repeat,
    store,
    where,
)

BATCH_ROWS = 64  # labelled together, a multiple of 4
LEAST_SUPPORT = 1e-30  # above 0, since only a row without any known label may get -1


@inlined
def _add_scores(rows: np.ndarray, starts: np.ndarray, scores: np.ndarray, sums: np.ndarray) -> None:
    """Each row's sum of `LANES` scores; four rows at a time, so that their additions overlap."""
    last = len(rows) - 1
    for i in range(0, len(rows), 4):
        w, x = rows[i], rows[min(i + 1, last)]  # past the end, the last row is repeated
        y, z = rows[min(i + 2, last)], rows[min(i + 3, last)]
        a = b = c = d = repeat(np.float32(0))
        for j in range(len(w)):
            first, width = np.uint64(starts[j]), np.uint64(LANES)
            a += load(scores, (first + w[j]) * width)
            b += load(scores, (first + x[j]) * width)
            c += load(scores, (first + y[j]) * width)
            d += load(scores, (first + z[j]) * width)
        store(sums, (i, 0), a)
        store(sums, (i + 1, 0), b)
        store(sums, (i + 2, 0), c)
        store(sums, (i + 3, 0), d)


@compiled
def _label_rows(
    start: int,
    stop: int,
    codes: np.ndarray,
    starts: np.ndarray,
    scores: np.ndarray,
    n_labels: int,
    offsets: np.ndarray,
    scales: np.ndarray,
    forced: np.ndarray,
    labels: np.ndarray,
    confidence: np.ndarray,
) -> None:
    """The rule of `Profiles`. `scores[g]` has the g-th `LANES` columns of each code in turn.

    `forced` and `confidence` may be empty.
    """
    zero = np.float32(0)
    n_groups = (n_labels + LANES - 1) // LANES
    support_group = n_labels // LANES  # the support's column follows those of the labels
    support_lane = np.uint64(n_labels % LANES)
    sums = lane_table(len(scores) * BATCH_ROWS)
    for first in range(start, stop, BATCH_ROWS):
        rows = codes[first : min(first + BATCH_ROWS, stop)]
        for g in range(len(scores)):
            _add_scores(rows, starts, scores[g], sums[g * BATCH_ROWS :])
        for i in range(len(rows)):
            p = np.uint64(first + i)
            support = sums[np.uint64(support_group * BATCH_ROWS + i), support_lane]
            label = 0
            best = np.float32(-np.inf)
            for g in range(n_groups):
                shifts = load(offsets, g * LANES) * max(support, np.float32(LEAST_SUPPORT))
                lanes = load(sums, (g * BATCH_ROWS + i, 0)) - shifts
                top = largest(lanes)
                if top > best:
                    is_top = ~above(top, lanes)
                    label = g * LANES + first_lane(is_top)
                    best = top
            if len(forced) and forced[p] >= 0:
                label = forced[p]
            labels[p] = label if support > 0 else -1
            if len(confidence):
                own = others = repeat(zero)
                for g in range(n_groups):
                    lanes = load(sums, (g * BATCH_ROWS + i, 0)) * load(scales, g * LANES)
                    own_lane = (label // LANES == g) << (label % LANES)  # a mask of one bit, or 0
                    own = where(own_lane, lanes, own)
                    others = larger(where(own_lane, zero, lanes), others)
                cosine = largest(own)
                rival = largest(others)
                share = support / np.float32(codes.shape[1])
                confidence[p] = (cosine - rival) / cosine * share if cosine > rival else zero


@parallel(_label_rows)
def label_rows(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _label_rows(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True
