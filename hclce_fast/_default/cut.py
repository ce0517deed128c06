"""The cut of the tree in which strays use up no cluster, and rare classes keep theirs.

A merge *counts* if both its sides reach a floor on size. The cut undoes the last k - 1 that count.
"""

from typing import NamedTuple

import numpy as np

from .._ensemble.pairs import count_pairs
from .._ensemble.pooling import pool_rows
from .._linalg.linkage import cut
from .._scaling.landmarks import Landmarks
from . import plan
from .tree import TIE, Tree


class Cut(NamedTuple):
    labels: np.ndarray  # of the landmarks
    strays: np.ndarray  # whether each was too small and too far off to count


def _first_undone(is_counted: np.ndarray, n_clusters: int) -> int:
    return int(np.flatnonzero(is_counted)[-(n_clusters - 1)])


def _cut_at(tree: Tree, n_clusters: int, is_counted: np.ndarray) -> Cut:
    """Undo the last merges, which leaves k cores and some small groups.

    A small group is the lighter side of a merge that does not count. It joins the closest core.
    """
    first_undone = _first_undone(is_counted, n_clusters)
    groups = cut(tree.merges, len(tree.counts) - first_undone)
    is_undone = np.arange(len(is_counted)) >= first_undone
    cores = np.unique(groups[~tree.shed(is_undone & ~is_counted)])

    sizes = np.bincount(groups, tree.counts)
    shares = tree.counts / sizes[groups]  # of each landmark in its group
    core_members = (groups[:, None] == cores) * shares[:, None].astype(np.float32)
    to_cores = tree.similarity @ core_members
    closeness = pool_rows(shares[:, None] * to_cores, groups)
    homes = (closeness + TIE * sizes[cores]).argmax(axis=1)  # with no link, the largest
    homes[cores] = np.arange(n_clusters)

    cut_level = tree.merge_similarities[first_undone] + TIE
    is_far = tree.merge_similarities < min(plan.APART, cut_level)
    return Cut(homes[groups], strays=tree.shed(is_far & ~is_counted))


def _with_rare_classes(tree: Tree, landmarks: Landmarks, k: int, is_counted: np.ndarray) -> Cut:
    """The cut in which small groups keep a cluster if the runs then agree better with it.

    With k fixed, each such group makes two large clusters merge.
    """
    is_small = ~is_counted & (tree.merge_similarities < plan.APART)
    is_small[: _first_undone(is_counted, k)] = False  # these lie below the cut anyway

    def agreement(candidate: Cut) -> float:
        return count_pairs(landmarks.sample, candidate.labels[landmarks.nearest]).mean_ari

    is_group = is_small & tree.splits(2 * landmarks.unit)  # a lone sample is always a stray
    plain = _cut_at(tree, k, is_counted)
    if not is_group.any():
        return plain
    # Besides none, try the largest group alone, and as many as there is room for.
    sizes = np.sort(tree.lighter[is_group])[-(k - 1) :]
    floors = sorted({sizes[-1], sizes[0]}, reverse=True)
    others = [_cut_at(tree, k, is_counted | (is_group & tree.splits(floor))) for floor in floors]
    return max([plain, *others], key=agreement)


def choose_cut(tree: Tree, landmarks: Landmarks, k: int, floor: float | None) -> Cut:
    """The cut at the user's `floor`; or else at the usual one, with the rare classes."""
    if k == 1:
        return Cut(np.zeros(len(tree.counts), int), np.zeros(len(tree.counts), bool))
    highest_floor = np.sort(tree.lighter)[-(k - 1)]  # at which k - 1 merges still count
    is_counted = tree.splits(min(floor or plan.FLOOR / k, highest_floor))
    if floor is None:
        return _with_rare_classes(tree, landmarks, k, is_counted)
    return _cut_at(tree, k, is_counted)
