"""The weight of every code in a block."""

import sys
from typing import Any

import numpy as np
from numba import prange

from .._runtime.compiling import compiled
from .._runtime.kernels import parallel, read_only
from .._runtime.lanes import inlined
from .rows import Piece

COUNT_SLOTS = 8  # shares of the rows, each with totals of its own
COUNT_ROWS = 512  # that stay in the cache while their columns are counted
ROWS_PER_ENTRY = 2  # of a table of pairs of codes: with fewer, summing it costs what it saved


@compiled
def _count_codes(
    start: int,
    stop: int,
    codes: np.ndarray,
    starts: np.ndarray,
    weights: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Add up the weight of every code; each row of `totals` takes its own share of the rows."""
    n_rows, n_columns = codes.shape
    for slot in range(start, stop):
        total = totals[slot]
        last = (slot + 1) * n_rows // len(totals)
        for first in range(slot * n_rows // len(totals), last, COUNT_ROWS):
            rows = codes[first : min(first + COUNT_ROWS, last)]
            row_weights = weights[first:]  # empty if all are 1
            # Four columns at a time keep their tables in registers, and their writes apart.
            for j in range(0, n_columns - 3, 4):
                a, b = total[starts[j] :], total[starts[j + 1] :]
                c, d = total[starts[j + 2] :], total[starts[j + 3] :]
                for p in range(len(rows)):
                    weight = row_weights[p] if len(row_weights) else 1.0
                    w, x, y, z = rows[p, j], rows[p, j + 1], rows[p, j + 2], rows[p, j + 3]
                    a[w] += weight
                    b[x] += weight
                    c[y] += weight
                    d[z] += weight
            for p in range(len(rows)):
                for j in range(n_columns - n_columns % 4, n_columns):
                    total[starts[j] + rows[p, j]] += row_weights[p] if len(row_weights) else 1.0


@parallel(_count_codes)
def count_codes(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _count_codes(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@inlined
def _count_pairs_in(rows: np.ndarray, tables: np.ndarray) -> None:
    """`rows` has two byte codes in each entry. Table j counts the entries of its column j."""
    n_pairs = len(tables)
    for j in range(0, n_pairs - 1, 2):  # two tables at a time keep their writes apart
        left, right = tables[j], tables[j + 1]
        for p in range(len(rows)):
            x, y = rows[p, j], rows[p, j + 1]
            left[x] += 1
            right[y] += 1
    for j in range(n_pairs - n_pairs % 2, n_pairs):
        for p in range(len(rows)):
            tables[j, rows[p, j]] += 1


@compiled
def _count_code_pairs(
    start: int, stop: int, pairs: np.ndarray, starts: np.ndarray, side: int, totals: np.ndarray
) -> None:
    """`_count_codes` for bytes of weight 1, with one update for the codes of two columns.

    That takes two fifths off this pass, and a sixth off `consensus` on 2 x 10^7 rows.
    """
    n_rows, n_pairs = pairs.shape
    tables = np.zeros((n_pairs, side * 256), np.uint32)
    for slot in range(start, stop):
        last = (slot + 1) * n_rows // len(totals)
        for first in range(slot * n_rows // len(totals), last, COUNT_ROWS):
            _count_pairs_in(pairs[first : min(first + COUNT_ROWS, last)], tables)
        for j in range(n_pairs):
            low_start, high_start, end = starts[2 * j], starts[2 * j + 1], starts[2 * j + 2]
            for high in range(end - high_start):
                for low in range(high_start - low_start):
                    totals[slot, low_start + low] += tables[j, 256 * high + low]
                    totals[slot, high_start + high] += tables[j, 256 * high + low]
                    tables[j, 256 * high + low] = 0


@parallel(_count_code_pairs)
def count_code_pairs(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _count_code_pairs(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


def _suits_pairs(codes: np.ndarray, side: int) -> bool:
    """Whether two codes can be read as one uint16, and the rows are worth a table of pairs."""
    are_bytes = codes.itemsize == 1 and side <= 256 and sys.byteorder == "little"
    are_aligned = codes.flags.c_contiguous and codes.ctypes.data % 2 == 0
    are_paired = codes.shape[1] % 2 == 0
    are_many = len(codes) >= ROWS_PER_ENTRY * COUNT_SLOTS * side**2
    return are_bytes and are_aligned and are_paired and are_many


def code_sizes(piece: Piece) -> np.ndarray:
    """The weight of every code, laid out as the block's `starts` say."""
    codes = read_only(piece.block.codes)
    starts = piece.block.starts
    n_codes = int(starts[-1])
    side = int(np.diff(starts).max())  # the most codes that a column has
    n_slots = COUNT_SLOTS if COUNT_SLOTS * n_codes < codes.size else 1
    totals = np.zeros((n_slots, n_codes))
    if len(piece.weights) == 0 and _suits_pairs(codes, side):
        count_code_pairs(n_slots, codes.size, codes.view(np.uint16), starts, side, totals)
    else:
        count_codes(n_slots, codes.size, codes, starts, piece.weights, totals)
    return totals.sum(axis=0)
