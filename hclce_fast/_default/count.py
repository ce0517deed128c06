"""How many clusters the base partitions speak for."""

import numpy as np

from .._ensemble.coassociation import group_products
from .._ensemble.ensemble import pool_columns
from .._linalg.linkage import cut
from .._runtime.warnings import warn
from .._scaling.landmarks import Landmarks
from .options import Options
from .strays import GROUP_SIZE
from .tree import FLOOR, Tree

GAP_FLOOR = 0.1  # added to similarities, so that ratios of tiny ones count for little
CLEAR_SCORE = 0.1  # 900 rows of random labels stay below this; small tables may not


def _modularities(tree: Tree, landmarks: Landmarks, lowest: int) -> np.ndarray:
    """The modularity of the groups that stand before each merge from `lowest` on.

    It is the chance that a step to a fellow in a base cluster stays in its group, less the chance
    that a step to any sample would.
    """
    groups, sizes = cut(tree.merges, len(tree.counts) - lowest), landmarks.sample.sizes
    steps = group_products(pool_columns(landmarks.cells, groups), 1 / (sizes * sizes.sum()))
    excess = steps - np.outer(steps.sum(axis=0), steps.sum(axis=0))
    gains = [np.trace(excess)]
    for p, q in groups[tree.merges[lowest:, :2].astype(int)].tolist():
        gains.append(2 * excess[p, q])
        excess[p] += excess[q]
        excess[:, p] += excess[:, q]
    return np.cumsum(gains, dtype=float)


def score_counts(tree: Tree, landmarks: Landmarks, options: Options) -> dict[int, float]:
    """For each k: the modularity of the cut, raised by two things that modularity alone misses.

    They are the gap in similarity to the next split, and the share of partitions with k clusters.
    A k that only strays could fill scores 0.
    """
    sample, floor = landmarks.sample, options.floor(landmarks)
    widths = sample.widths[sample.widths > 0]
    scores = dict.fromkeys(range(options.fewest or 2, min(options.most, len(tree.counts)) + 1), 0.0)
    if floor is None and not landmarks.drawn and (widths == sample.n_rows).all():
        floor = 0.0  # the partitions are all the same, and even their smallest cluster stands
    heights, cuts = np.append(tree.merges[:, 2], 1.0), {}
    for k in scores.keys() - {1}:
        least = min(FLOOR / k, GROUP_SIZE * landmarks.unit) if floor is None else floor
        splits = np.append(-1, np.flatnonzero(tree.splits(least)))
        if len(splits) >= k:
            counted = np.bincount(sample.partition_of[sample.sizes >= least])
            cuts[k] = splits[1 - k], splits[-k], np.sum(counted == k) / len(widths)
    if cuts:
        lowest = min(last for last, _, _ in cuts.values())
        modularities = _modularities(tree, landmarks, lowest)
        for k, (last, following, votes) in cuts.items():
            gap = 1 - (heights[last] + GAP_FLOOR) / (heights[following] + GAP_FLOOR)
            score = modularities[last - lowest] * (2 + gap + votes) / 4
            scores[k] = float(np.clip(score, 0, 1))
    return scores


def best_count(scores: dict[int, float], options: Options) -> int:
    """The k of the best score, with a warning if a bound or chance may have decided it."""
    k = max(scores, key=scores.__getitem__, default=1)
    if k in (options.fewest, options.most):
        name = "min_clusters" if k == options.fewest else "max_clusters"
        warn(f"The best number of clusters is {name}={k}, so a better one may lie beyond it.")
    if scores.get(k, 1) < CLEAR_SCORE:
        warn(
            f"No number of clusters stands out, so {k} is a guess. "
            "See cluster_count_scores_, or set n_clusters."
        )
    return k
