"""The second pass: a weighted sample of rows that covers small base clusters too."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from numba import prange

from .._ensemble.distinct import BYTES_PER_LABEL, Distinct, few_distinct_rows, merge_rows
from .._ensemble.ensemble import Ensemble
from .._input.label_index import LabelIndex
from .._input.rows import Piece, Rows
from .._runtime.compiling import compiled
from .._runtime.kernels import parallel, read_only
from .._runtime.limits import require_memory

SAMPLE_ROWS = 16_384
SAMPLE_PER_LANDMARK = 8
FEW_ROWS = 4  # times the sample: so few are first merged, as that needs no seed and costs little


@compiled
def _draw_rows(
    start: int,
    stop: int,
    codes: np.ndarray,
    starts: np.ndarray,
    shares: np.ndarray,
    ceiling: float,
    weights: np.ndarray,
    key: np.uint64,
    out: np.ndarray,
) -> None:
    """Keep row p with the chance weight * sum of its shares, and give it weight / chance.

    The random number is a hash (SplitMix64) of `key + p`, so no chunking changes the sample.
    """
    for p in range(start, stop):
        bits = (key + np.uint64(p)) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        uniform = np.int64(bits >> np.uint64(11)) * 2.0**-53
        weight = weights[p] if len(weights) else 1.0
        out[p] = 0.0
        if uniform < weight * ceiling:  # most rows of a large input end here, unread
            chance = 0.0
            for j in range(codes.shape[1]):
                chance += shares[starts[j] + codes[p, j]]
            if uniform < weight * chance:
                out[p] = weight / min(1.0, weight * chance)


@parallel(_draw_rows)
def draw_rows(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _draw_rows(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


def cluster_shares(label_index: LabelIndex, size: int) -> np.ndarray:
    """Each base cluster's part in its members' chances, so that `size` rows are expected.

    Half of the sample is spread evenly over the labels, and half over the base clusters.
    """
    widths = np.diff(label_index.starts)
    by_cluster = 1 / (np.count_nonzero(widths) * np.repeat(widths, widths) * label_index.sizes)
    return np.append(size / 2 * (1 / label_index.sizes.sum() + by_cluster), 0.0)


def _sample_piece(label_index: LabelIndex, shares: np.ndarray, seed: int, piece: Piece) -> Distinct:
    block = piece.block
    table, starts = shares[label_index.table(block)], block.starts
    ceiling = 1.001 * np.maximum.reduceat(table, starts[:-1]).sum()
    key, counts = np.uint64((seed << 32) + piece.first_row), np.empty(len(block.codes))
    work = len(counts) * (4 + block.codes.shape[1] * min(1.0, ceiling))
    codes = read_only(block.codes)
    draw_rows(len(counts), work, codes, starts, table, ceiling, piece.weights, key, counts)
    drawn = np.flatnonzero(counts > 0)
    return Distinct(label_index.clusters(block, drawn), counts[drawn], np.empty(0, np.int32))


def _concatenate(parts: Iterable[Distinct]) -> Distinct:
    return Distinct(*map(np.concatenate, zip(*parts, strict=True)))


def sample_rows(rows: Rows, label_index: LabelIndex, size: int, seed: int) -> Distinct:
    """The distinct rows of a sample of about `size`, whose weights estimate those of all rows."""
    work = partial(_sample_piece, label_index, cluster_shares(label_index, size), seed)
    # Merged once, at the end: these weights are fractions, and their sums depend on the order.
    return merge_rows([rows.reduce(work, _concatenate)])


def summarise(
    rows: Rows, label_index: LabelIndex, n_landmarks: int, seed: int, size: int = 0
) -> Ensemble:
    """All distinct rows if they are few, and otherwise a sample to draw `n_landmarks` from.

    The sample has about `size` rows, or more.
    """
    n_rows, n_columns = rows.shape
    size = max(size, SAMPLE_ROWS, SAMPLE_PER_LANDMARK * n_landmarks)
    n_held = min(n_rows, 2 * size)
    require_memory(
        BYTES_PER_LABEL * n_held * n_columns,
        f"Holding {n_held:,} rows of {n_columns:,} base partitions",
    )
    # Half of the sample is drawn evenly, so no drawn row stands for more samples than this.
    grain = 2 * label_index.sizes.sum() / n_columns / size
    sample = None
    if n_rows > FEW_ROWS * size:
        sample = sample_rows(rows, label_index, size, seed)
        if len(sample.counts) > n_landmarks:
            return sample.ensemble(label_index, grain)
    if distinct := few_distinct_rows(rows, label_index, 2 * size):
        return distinct.ensemble(label_index)
    return (sample or sample_rows(rows, label_index, size, seed)).ensemble(label_index, grain)
