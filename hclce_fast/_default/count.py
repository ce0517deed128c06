"""How many clusters the runs speak for, on the route of the landmarks."""

from typing import NamedTuple

import numpy as np

from .._ensemble.coassociation import group_products
from .._ensemble.pooling import pool_columns
from .._linalg.linkage import cut
from .._scaling.landmarks import Landmarks
from . import plan
from .tree import Tree

NO_MERGE = -1


class _Candidate(NamedTuple):
    """A cut into k clusters."""

    last_undone: int  # the lowest merge that it undoes
    following: int  # the one that a cut into k + 1 would undo, or NO_MERGE
    votes: float  # the share of runs with k base clusters that reach the floor


def _candidate(tree: Tree, landmarks: Landmarks, k: int, floor: float) -> _Candidate | None:
    from_top = np.append(np.flatnonzero(tree.splits(floor))[::-1], NO_MERGE)
    if len(from_top) < k:
        return None
    sample = landmarks.sample
    widths = np.bincount(sample.partition_of[sample.sizes >= floor])
    votes = np.count_nonzero(widths == k) / np.count_nonzero(sample.widths)
    return _Candidate(from_top[k - 2], from_top[k - 1], float(votes))


def _modularities(tree: Tree, landmarks: Landmarks, lowest: int) -> np.ndarray:
    """The modularity of the groups that stand before each merge from `lowest` on.

    It is the chance that a step to a fellow in a base cluster stays in its group, less the chance
    that a step to any sample would.
    """
    groups, sizes = cut(tree.merges, len(tree.counts) - lowest), landmarks.sample.sizes
    steps = group_products(pool_columns(landmarks.cells, groups), 1 / (sizes * sizes.sum()))
    visits = steps.sum(axis=0)
    excess = steps - np.outer(visits, visits)
    gains = [np.trace(excess)]
    for kept, joined in groups[tree.merges[lowest:, :2].astype(int)].tolist():
        gains.append(2 * excess[kept, joined])
        excess[kept] += excess[joined]
        excess[:, kept] += excess[:, joined]
    return np.cumsum(gains, dtype=float)


def score_counts(
    tree: Tree, landmarks: Landmarks, tried: range, floor: float | None
) -> dict[int, float]:
    """The `plan.count_score` of each k. One that only strays could fill scores 0."""
    scores = dict.fromkeys(tried, 0.0)
    candidates = {}
    for k in range(max(tried.start, 2), tried.stop):
        usual_floor = plan.stray_share(k, landmarks.unit)
        if candidate := _candidate(tree, landmarks, k, floor or usual_floor):
            candidates[k] = candidate
    if not candidates:
        return scores

    lowest = min(candidate.last_undone for candidate in candidates.values())
    modularities = _modularities(tree, landmarks, lowest)
    similarities = np.append(tree.merge_similarities, 1.0)  # the last is for NO_MERGE
    for k, candidate in candidates.items():
        scores[k] = plan.count_score(
            modularities[candidate.last_undone - lowest],
            last=similarities[candidate.last_undone],
            following=similarities[candidate.following],
            votes=candidate.votes,
        )
    return scores
