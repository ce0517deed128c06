"""The second pass: a weighted coreset of rows that covers small base clusters too."""

from functools import partial

import numpy as np

from .._ensemble.counting_kernels import find_first_rows, order_by_label
from .._ensemble.distinct import BYTES_PER_LABEL, Distinct, few_distinct_rows, merge_rows, stacked
from .._ensemble.ensemble import ENOUGH_RUNS, Coded, Ensemble
from .._input.label_index import LabelIndex
from .._input.rows import Portion, Rows
from .._runtime.kernels import parallel, read_only
from .._runtime.limits import require_memory

CORESET_ROWS = 16_384
ROWS_PER_LANDMARK = 10
CACHED_BASE_CLUSTERS = 2**16  # tables over more of them outgrow the cache


@parallel
def draw_rows(
    start: int,
    stop: int,
    codes: np.ndarray,
    starts: np.ndarray,
    shares: np.ndarray,
    ceiling: float,
    weights: np.ndarray,
    key: np.uint64,
    is_drawn: np.ndarray,
    chances: np.ndarray,
) -> None:
    """Draw row p with the chance weight * sum of its shares, and if so, note that chance.

    The random number is a hash (SplitMix64) of `key + p`, so no chunking changes the coreset. No
    row's shares add up to `ceiling`.
    """
    for p in range(start, stop):
        bits = (key + np.uint64(p)) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        uniform = np.int64(bits >> np.uint64(11)) * 2.0**-53
        weight = weights[p] if len(weights) else 1.0
        if uniform < weight * ceiling:  # most rows of a large input end here, unread
            share = 0.0
            for j in range(codes.shape[1]):
                share += shares[starts[j] + codes[p, j]]
            if uniform < weight * share:
                is_drawn[p] = True
                chances[p] = min(weight * share, 1.0)


def cluster_shares(label_index: LabelIndex, size: int) -> np.ndarray:
    """Each base cluster's part in its members' chances, so that `size` rows are expected.

    Half of the coreset is spread evenly over the labels, and half over the base clusters.
    """
    widths = label_index.widths
    n_used = np.count_nonzero(widths)
    by_label = 1 / label_index.sizes.sum()
    by_cluster = 1 / (n_used * np.repeat(widths, widths) * label_index.sizes)
    shares = size / 2 * (by_label + by_cluster)
    return np.append(shares, 0.0)  # a missing label adds nothing


def _draw_from_block(
    label_index: LabelIndex, shares: np.ndarray, seed: int, portion: Portion
) -> Distinct:
    """The drawn rows, each with its weight over its chance."""
    codes = read_only(portion.block.codes)
    starts = portion.block.starts
    table = label_index.table(portion.block)
    code_shares = shares[table]
    largest_shares = np.maximum.reduceat(code_shares, starts[:-1])  # in each column
    ceiling = 1.001 * largest_shares.sum()  # with room for rounding
    key = np.uint64((seed << 32) + portion.first_row)
    n_rows, n_columns = codes.shape
    is_drawn, chances = np.zeros(n_rows, bool), np.empty(n_rows)
    work = n_rows * (2 + n_columns * min(1.0, ceiling))
    draw_rows(
        n_rows, work, codes, starts, code_shares, ceiling, portion.weights, key, is_drawn, chances
    )

    drawn = np.flatnonzero(is_drawn)
    clusters = Coded(codes[drawn], starts, table).clusters()
    weights = portion.weights[drawn] if len(portion.weights) else 1.0
    return Distinct(clusters, weights / chances[drawn], inverse=np.empty(0, np.int32))


def draw_coreset(rows: Rows, label_index: LabelIndex, size: int, seed: int) -> Distinct:
    """The distinct rows of a draw of about `size`, whose weights estimate those of all rows."""
    work = partial(_draw_from_block, label_index, cluster_shares(label_index, size), seed)
    # Merged once, at the end: these weights are fractions, and their sums depend on the order.
    return merge_rows([rows.reduce(work, stacked)])


def _as_ensemble(found: Distinct, label_index: LabelIndex, grain: float | None = None) -> Ensemble:
    """With many base clusters, the rows of a cluster are put side by side, for the cache.

    Base clusters are numbered by first row, which for most of a cluster's is its first member. So
    rows are sorted by the median first row of their base clusters, and meet those in order.
    """
    coreset = found.ensemble(label_index, grain)
    columns = coreset.spread(ENOUGH_RUNS)
    if coreset.widths[columns].sum() <= CACHED_BASE_CLUSTERS:
        return coreset
    first_rows = np.zeros(coreset.n_base_clusters + 1, np.int64)
    find_first_rows(coreset.clusters, first_rows)
    first_rows[-1] = coreset.n_rows  # missing labels sort last
    ascending = np.sort(first_rows[coreset.clusters[:, columns]], axis=1)
    n_labels = np.count_nonzero(ascending < coreset.n_rows, axis=1)
    medians = ascending[np.arange(coreset.n_rows), n_labels // 2]
    order, _ = order_by_label(medians)
    return coreset.take(order, coreset.counts[order])


def summarise(rows: Rows, label_index: LabelIndex, n_landmarks: int, seed: int) -> Ensemble:
    """All distinct rows if they are few, and otherwise a draw of enough for `n_landmarks`."""
    n_rows, n_columns = rows.shape
    usual_size = CORESET_ROWS * min(1, ENOUGH_RUNS / n_columns)  # many runs need fewer rows
    size = max(int(usual_size), ROWS_PER_LANDMARK * n_landmarks)
    n_held = min(n_rows, 2 * size)
    require_memory(
        BYTES_PER_LABEL * n_held * n_columns,
        f"Holding {n_held:,} rows of {n_columns:,} base partitions",
    )
    # Half of the coreset is drawn evenly, so no drawn row stands for more samples than this.
    grain = 2 * label_index.sizes.sum() / n_columns / size
    coreset = None
    if n_rows > 2 * size:
        coreset = draw_coreset(rows, label_index, size, seed)
        if len(coreset.counts) > 4 * n_landmarks:  # with fewer, all distinct rows may fit
            return _as_ensemble(coreset, label_index, grain)
    distinct = few_distinct_rows(rows, label_index, 2 * size)
    if distinct is not None:
        return _as_ensemble(distinct, label_index)
    if coreset is None:
        coreset = draw_coreset(rows, label_index, size, seed)
    return _as_ensemble(coreset, label_index, grain)
