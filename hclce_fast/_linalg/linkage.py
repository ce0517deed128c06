"""Average link with weighted leaves, which SciPy's `linkage` does not offer."""

import numpy as np

from .._runtime.kernels import compiled, inlined
from .._runtime.lanes import LANES, above, load

GROUP_GAP = 2.0  # taken off the similarities between groups, which are at most 1
STEP_WORK = 2**24  # between two chances for Ctrl-C
KEPT, JOINED, SIMILARITY = range(3)  # the columns of a table of merges


@inlined
def _nearest(similarity: np.ndarray, p: int, favourite: int) -> int:
    """The row most similar to p. The `favourite` wins a tie, which is what ends a chain.

    `LANES` rows at a time are passed over if none is better. Row by row, `eac` on USPS takes 1.3
    times as long.
    """
    n_rows = len(similarity)
    nearest = favourite
    best = similarity[p, favourite]
    for first in range(0, n_rows, LANES):
        is_partial = first + LANES > n_rows
        if is_partial or above(load(similarity, (p, first)), best):
            for r in range(first, min(first + LANES, n_rows)):
                if similarity[p, r] > best:
                    nearest = r
                    best = similarity[p, r]
    return nearest


@inlined
def _merge(similarity: np.ndarray, weights: np.ndarray, kept: int, joined: int) -> None:
    """Make row `kept` the weighted mean of two rows, and take row `joined` out of the running."""
    share = weights[joined] / (weights[kept] + weights[joined])
    weights[kept] += weights[joined]
    weights[joined] = 0.0
    for r in range(len(weights)):
        if weights[r] > 0 and r != kept:
            mean = similarity[kept, r] + share * (similarity[joined, r] - similarity[kept, r])
            similarity[kept, r] = mean
            similarity[r, kept] = mean
            similarity[r, joined] = -np.inf
    similarity[kept, joined] = -np.inf


@compiled
def _chain_merges(
    start: int,
    stop: int,
    similarity: np.ndarray,
    weights: np.ndarray,
    chain: np.ndarray,
    merges: np.ndarray,
) -> None:
    """Follow a chain of nearest neighbours until two rows are each other's, and merge those.

    A merged cluster keeps the lower row, so a new chain can always start from row 0.
    """
    length = 0
    for step in range(start, stop):
        if length == 0:
            chain[0] = 0
            length = 1
        while True:
            last = chain[length - 1]
            previous = chain[length - 2] if length > 1 else last
            nearest = _nearest(similarity, last, previous)
            if length > 1 and nearest == previous:
                break
            chain[length] = nearest
            length += 1
        length -= 2
        kept = min(last, previous)
        joined = max(last, previous)
        merges[step, KEPT] = kept
        merges[step, JOINED] = joined
        merges[step, SIMILARITY] = similarity[last, previous]
        _merge(similarity, weights, kept, joined)


def average_link(
    similarity: np.ndarray, counts: np.ndarray, groups: np.ndarray | None = None
) -> np.ndarray:
    """Rows of (kept leaf, joined leaf, similarity), in merge order. Overwrites `similarity`.

    With `groups`, every group becomes one cluster before any two groups merge.
    """
    n_leaves = len(counts)
    similarity = np.ascontiguousarray(similarity)
    if not np.isfinite(similarity.sum()):  # a chain would never end
        raise FloatingPointError("The similarities are not finite. Is sample_weight extreme?")
    if groups is not None:
        similarity -= np.float32(GROUP_GAP) * (groups[:, None] != groups)
    np.fill_diagonal(similarity, -np.inf)

    weights = counts.astype(float)
    chain = np.empty(n_leaves + 1, np.int32)
    merges = np.empty((n_leaves - 1, 3))
    batch_size = max(1, STEP_WORK // n_leaves)
    for start in range(0, len(merges), batch_size):
        stop = min(start + batch_size, len(merges))
        _chain_merges(start, stop, similarity, weights, chain, merges)

    in_order = merges[np.argsort(-merges[:, SIMILARITY], kind="stable")]
    if groups is not None:
        joins_groups = in_order[:, SIMILARITY] < -GROUP_GAP / 4
        in_order[joins_groups, SIMILARITY] += GROUP_GAP
    return in_order


def cut(merges: np.ndarray, n_clusters: int) -> np.ndarray:
    """The cluster of each leaf when `n_clusters` are left, numbered by first leaf."""
    n_leaves = len(merges) + 1
    made = merges[: n_leaves - n_clusters]
    parent = np.arange(n_leaves)
    parent[made[:, JOINED].astype(int)] = made[:, KEPT]
    while not np.array_equal(parent, parent[parent]):  # until each leaf points to its root
        parent = parent[parent]
    is_root = parent == np.arange(n_leaves)
    return (is_root.cumsum() - 1)[parent]


@compiled
def _name_nodes(pairs: np.ndarray, node_of: np.ndarray, sizes: np.ndarray, out: np.ndarray) -> None:
    """`node_of` is SciPy's number for the cluster that a leaf has kept, and `sizes` its leaves."""
    for step in range(len(pairs)):
        kept, joined = pairs[step, KEPT], pairs[step, JOINED]
        sizes[kept] += sizes[joined]
        out[step, 0] = min(node_of[kept], node_of[joined])
        out[step, 1] = max(node_of[kept], node_of[joined])
        out[step, 3] = sizes[kept]
        node_of[kept] = len(node_of) + step


def scipy_linkage(merges: np.ndarray) -> np.ndarray:
    """The merges in SciPy's format, at the height 1 - similarity, raised where it would fall."""
    n_leaves = len(merges) + 1
    heights = np.maximum.accumulate(np.maximum(1 - merges[:, SIMILARITY], 0))
    result = np.empty((len(merges), 4))
    result[:, 2] = heights + 1e-12 * np.arange(len(merges))  # SciPy cannot cut between equals
    pairs = merges[:, :SIMILARITY].astype(np.int64, order="C")
    _name_nodes(pairs, np.arange(n_leaves), np.ones(n_leaves), result)
    return result


def by_size(labels: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Renumber clusters from the largest to the smallest; of equals, the earlier comes first."""
    _, first_rows, codes = np.unique(labels, return_index=True, return_inverse=True)
    sizes = np.bincount(codes, counts)
    largest_first = np.lexsort((first_rows, -sizes))
    ranks = np.argsort(largest_first).astype(np.int32)
    return ranks[codes]
