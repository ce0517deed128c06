"""Average link with weighted leaves, which SciPy's `linkage` does not offer."""

import numpy as np

from .._runtime.compiling import compiled
from .._runtime.lanes import LANES, above, load

GROUP_GAP = 2.0  # taken off the similarities between groups, which are at most 1
STEP_WORK = 2**24  # between two chances for Ctrl-C


@compiled
def _chain_merges(
    start: int,
    stop: int,
    similarity: np.ndarray,
    weights: np.ndarray,
    chain: np.ndarray,
    merges: np.ndarray,
) -> None:
    """Nearest-neighbour chains. A merged cluster keeps the lower row, so row 0 always lives."""
    n_rows, length = len(weights), 0
    for step in range(start, stop):
        if length == 0:
            chain[0], length = 0, 1
        while True:
            p = chain[length - 1]
            q = chain[length - 2] if length > 1 else p
            best = similarity[p, q]
            for first in range(0, n_rows, LANES):
                if first + LANES > n_rows or above(load(similarity, (p, first)), best):
                    for r in range(first, min(first + LANES, n_rows)):
                        if similarity[p, r] > best:
                            q, best = r, similarity[p, r]
            if length > 1 and q == chain[length - 2]:
                break
            chain[length] = q
            length += 1
        length -= 2
        if q < p:
            p, q = q, p
        share = weights[q] / (weights[p] + weights[q])
        weights[p], weights[q] = weights[p] + weights[q], 0.0
        for r in range(n_rows):
            if weights[r] > 0 and r != p:
                value = similarity[p, r] + share * (similarity[q, r] - similarity[p, r])
                similarity[p, r] = similarity[r, p] = value
                similarity[r, q] = -np.inf
        similarity[p, q] = -np.inf
        merges[step, 0], merges[step, 1], merges[step, 2] = p, q, best


def average_link(
    similarity: np.ndarray, counts: np.ndarray, groups: np.ndarray | None = None
) -> np.ndarray:
    """Rows of (kept leaf, joined leaf, similarity), in merge order. Overwrites `similarity`.

    With `groups`, every group becomes one cluster before any two groups merge.
    """
    u, similarity = len(counts), np.ascontiguousarray(similarity)
    if not np.isfinite(similarity.sum()):  # a chain would never end
        raise FloatingPointError("The similarities are not finite. Is sample_weight extreme?")
    if groups is not None:
        similarity -= np.float32(GROUP_GAP) * (groups[:, None] != groups)
    np.fill_diagonal(similarity, -np.inf)
    weights, chain, merges = counts.astype(float), np.empty(u + 1, np.int32), np.empty((u - 1, 3))
    step = max(1, STEP_WORK // u)
    for start in range(0, u - 1, step):
        _chain_merges(start, min(start + step, u - 1), similarity, weights, chain, merges)
    merges = merges[np.argsort(-merges[:, 2], kind="stable")]
    if groups is not None:
        merges[merges[:, 2] < -GROUP_GAP / 4, 2] += GROUP_GAP
    return merges


def cut(merges: np.ndarray, n_clusters: int) -> np.ndarray:
    """The cluster of each leaf when `n_clusters` are left, numbered by first leaf."""
    parent = np.arange(len(merges) + 1)
    made = merges[: len(parent) - n_clusters, :2].astype(int)
    parent[made[:, 1]] = made[:, 0]
    while not np.array_equal(parent, jumped := parent[parent]):
        parent = jumped
    return np.unique(parent, return_inverse=True)[1]


def scipy_linkage(merges: np.ndarray) -> np.ndarray:
    """The merges in SciPy's format, at the height 1 - similarity, raised where it would fall."""
    n_leaves = len(merges) + 1
    node, size = list(range(n_leaves)), [1] * n_leaves
    result = np.empty((n_leaves - 1, 4))
    for step, (p, q) in enumerate(merges[:, :2].astype(int).tolist()):
        size[p] += size[q]
        result[step] = min(node[p], node[q]), max(node[p], node[q]), 0.0, size[p]
        node[p] = n_leaves + step
    result[:, 2] = np.maximum.accumulate(np.clip(1 - merges[:, 2], 0, None))
    result[:, 2] += 1e-12 * np.arange(len(result))  # SciPy cannot cut between equal heights
    return result


def by_size(labels: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Renumber clusters from the largest to the smallest; of equals, the earlier comes first."""
    _, firsts, labels = np.unique(labels, return_index=True, return_inverse=True)
    order = np.lexsort((firsts, -np.bincount(labels, counts)))
    return np.argsort(order).astype(np.int32)[labels]
