"""The kernels that apply a `Profiles` rule to a block of rows: for few clusters, and for many."""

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
    largest,
    load,
    repeat,
    store,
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


@inlined
def _best_label(
    sums: np.ndarray, first: int, step: int, offsets: np.ndarray, support: np.float32
) -> int:
    """The first label with the highest sum - support * offset, or -1 without any support.

    The sums lie in the rows `first`, `first + step` and so on, `LANES` to a row.
    """
    label = 0
    best = np.float32(-np.inf)
    for g in range(len(offsets) // LANES):
        shifts = load(offsets, g * LANES) * max(support, np.float32(LEAST_SUPPORT))
        lanes = load(sums, (first + g * step, 0)) - shifts
        top = largest(lanes)
        if top > best:
            is_top = ~above(top, lanes)
            label = g * LANES + first_lane(is_top)
            best = top
    return label if support > 0 else -1


@compiled
def _label_densely(
    start: int,
    stop: int,
    codes: np.ndarray,
    starts: np.ndarray,
    scores: np.ndarray,
    n_labels: int,
    offsets: np.ndarray,
    labels: np.ndarray,
) -> None:
    """`scores[g]` has the g-th `LANES` columns of each code in turn."""
    support_group = n_labels // LANES  # the support's column follows those of the labels
    support_lane = np.uint64(n_labels % LANES)
    sums = lane_table(len(scores) * BATCH_ROWS)
    for first in range(start, stop, BATCH_ROWS):
        rows = codes[first : min(first + BATCH_ROWS, stop)]
        for g in range(len(scores)):
            _add_scores(rows, starts, scores[g], sums[g * BATCH_ROWS :])
        for i in range(len(rows)):
            support = sums[np.uint64(support_group * BATCH_ROWS + i), support_lane]
            labels[np.uint64(first + i)] = _best_label(sums, i, BATCH_ROWS, offsets, support)


@parallel(_label_densely)
def label_densely(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _label_densely(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@compiled
def _label_sparsely(
    start: int,
    stop: int,
    codes: np.ndarray,
    starts: np.ndarray,
    table: np.ndarray,
    score_starts: np.ndarray,
    score_columns: np.ndarray,
    scores: np.ndarray,
    supports: np.ndarray,
    offsets: np.ndarray,
    labels: np.ndarray,
) -> None:
    """The same sums in the same order, from the scores that are not zero."""
    sum_lanes = lane_table(len(offsets) // LANES)
    sums = sum_lanes.reshape(len(offsets))
    for p in range(start, stop):
        for label in range(len(sums)):
            sums[label] = 0
        support = np.float32(0)
        for j in range(codes.shape[1]):
            a = table[starts[j] + codes[p, j]]
            support += supports[a]
            for e in range(score_starts[a], score_starts[a + 1]):
                sums[score_columns[e]] += scores[e]
        labels[p] = _best_label(sum_lanes, 0, 1, offsets, support)


@parallel(_label_sparsely)
def label_sparsely(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _label_sparsely(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True
