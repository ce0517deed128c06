"""The cut of the tree in which strays use up no cluster, and rare groups keep theirs."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._ensemble.ensemble import pool_columns
from .._ensemble.scores import pooled_rand
from .._linalg.linkage import cut
from .._scaling.labelling import settle
from .._scaling.landmarks import Landmarks
from .tree import APART, FLOOR, TIE, Tree, is_fine

RARE_SIZE = 2  # samples: a lone one is a stray, whatever the partitions say
GROUP_SIZE = 15  # samples: above the usual specks of a sparse graph, and below a group of 20
SWELLING = 3  # from 2 to 5 gives the same results
RARE_TRIALS = 8  # numbers of rare groups that are tried; each costs a cut


class Cut(NamedTuple):
    labels: np.ndarray
    strays: np.ndarray  # whether each landmark was too small and too far off to count


def _cut(tree: Tree, n_clusters: int, counted: np.ndarray) -> Cut:
    """Undo the last `n_clusters` - 1 merges that count, and give what the others shed a home."""
    heights, n_leaves = tree.merges[:, 2], len(tree.counts)
    lowest = np.flatnonzero(counted)[1 - n_clusters]
    groups = cut(tree.merges, n_leaves - lowest)
    sizes = np.bincount(groups, tree.counts)
    cores = np.unique(groups[~tree.shed(~counted & (np.arange(len(counted)) > lowest))])
    means = sparse.csr_array((tree.counts / sizes[groups], (groups, np.arange(n_leaves))))
    closeness = means @ (means[cores] @ tree.similarity).T
    homes = (closeness + TIE * sizes[cores]).argmax(axis=1)  # with no link, the largest
    homes[cores] = np.arange(n_clusters)
    return Cut(homes[groups], tree.shed(~counted & (heights < min(APART, heights[lowest] + TIE))))


def _keeps_its_size(landmarks: Landmarks, labels: np.ndarray) -> bool:
    """Whether the small clusters stay small under k-means. A scrap of a border swells at once."""
    sample, before = landmarks.sample, np.bincount(labels, landmarks.ensemble.counts)
    after = np.bincount(settle(sample, labels[landmarks.nearest], landmarks.rows)[1], sample.counts)
    return bool((after < SWELLING * before)[before < FLOOR / len(before)].all())


def choose_cut(tree: Tree, landmarks: Landmarks, n_clusters: int, floor: float | None) -> Cut:
    """The cut at the user's `floor`; or else at the usual one, with the rare groups that hold up.

    A merge counts if both its sides reach the floor, which is lowered if too few do. To give a
    cluster to a smaller group means to merge two large ones: if the base partitions agree with
    that, the group is a rare class. Fine partitions never agree with a merge, so under them a few
    small groups count if they outweigh all other strays.
    """
    if n_clusters == 1:
        return Cut(np.zeros(len(tree.counts), int), np.zeros(len(tree.counts), bool))
    counted = tree.splits(min(floor or FLOOR / n_clusters, np.sort(tree.lighter)[1 - n_clusters]))
    apart = ~counted & (tree.merges[:, 2] < APART)
    apart[: np.flatnonzero(counted)[1 - n_clusters]] = False  # these lie below the cut anyway
    rare = apart & tree.splits(RARE_SIZE * landmarks.unit)
    if floor is not None or not rare.any():
        return _cut(tree, n_clusters, counted)
    groups = apart & tree.splits(GROUP_SIZE * landmarks.unit)
    stand_out = tree.lighter[groups].sum() > tree.lighter[apart & ~groups].sum()
    if stand_out and groups.sum() < n_clusters and is_fine(landmarks, n_clusters):
        found = _cut(tree, n_clusters, counted | groups)
        if _keeps_its_size(landmarks, found.labels):
            return found

    def agreement(candidate: Cut) -> float:
        overlaps = pool_columns(landmarks.cells, candidate.labels)
        weights = np.bincount(candidate.labels, tree.counts)
        return pooled_rand(overlaps, landmarks.sample.partition_of, weights)

    sizes = np.sort(tree.lighter[rare])[::-1][: n_clusters - 1]
    ranks = np.geomspace(1, len(sizes), RARE_TRIALS).round().astype(int) - 1
    floors = np.inf, *np.unique(sizes[ranks])[::-1]
    plain, *others = (_cut(tree, n_clusters, counted | rare & tree.splits(x)) for x in floors)
    ranked = sorted([plain, *others], key=agreement, reverse=True)
    return next(one for one in ranked if one is plain or _keeps_its_size(landmarks, one.labels))
