"""Average link on the landmarks: the tree, its cut into k clusters, and the score of each k.

Strays use up no cluster, and rare classes keep theirs. For that, a merge *counts* if both its sides
reach a floor on size, and the cut undoes the last k - 1 that count.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._ensemble.coassociation import group_products
from .._ensemble.counting_kernels import pool_columns, pool_rows
from .._ensemble.ensemble import ENOUGH_RUNS
from .._ensemble.pairs import count_pairs
from .._ensemble.reliability import reliability
from .._linalg.linkage import average_link, cut
from .._scaling.landmarks import Landmarks
from . import plan

TIE = 1e-6  # float32 similarities that differ by less are equal
NO_MERGE = -1


def _cell_cosines(landmarks: Landmarks, fine: bool) -> np.ndarray:
    """The cosines between cells, a base cluster weighing sqrt(ECI / size).

    On fine runs ECI / size itself is more accurate, and moves less with the seed.
    """
    coreset, cells = landmarks.coreset, landmarks.cells
    weights = reliability(coreset, coreset.spread(ENOUGH_RUNS)) / coreset.sizes
    if not fine:
        weights = np.sqrt(weights)
    squares = np.repeat(weights, np.diff(cells.indptr)) * cells.data**2
    norms = np.sqrt(np.bincount(cells.indices, squares))
    unit_cells = sparse.csr_array((cells.data / norms[cells.indices], cells.indices, cells.indptr))
    return group_products(unit_cells, weights)


class Tree(NamedTuple):
    """Merge i joins the groups led by landmarks `merges[i, :2]`, at similarity `merges[i, 2]`."""

    similarity: np.ndarray
    counts: np.ndarray  # of the landmarks, as shares
    merges: np.ndarray
    lighter: np.ndarray  # the weight of the lighter of each merge's two groups
    lighter_leaders: np.ndarray  # and the landmark that leads it

    @classmethod
    def grow(cls, landmarks: Landmarks, fine: bool) -> "Tree":
        similarity, counts = _cell_cosines(landmarks, fine), landmarks.ensemble.counts
        merges = average_link(similarity.copy(), counts)
        weights, lighter, lighter_leaders = counts.tolist(), [], []
        for kept, joined in merges[:, :2].astype(int).tolist():
            leader = kept if weights[kept] < weights[joined] else joined
            lighter_leaders.append(leader)
            lighter.append(weights[leader])
            weights[kept] += weights[joined]
        return cls(similarity, counts, merges, np.array(lighter), np.array(lighter_leaders, int))

    @property
    def merge_similarities(self) -> np.ndarray:
        return self.merges[:, 2]

    def splits(self, floor: float) -> np.ndarray:
        """Which merges join two groups of at least this weight."""
        return self.lighter >= floor * (1 - 1e-9)

    def shed(self, is_chosen: np.ndarray) -> np.ndarray:
        """Which landmarks are on the lighter side of one of the chosen merges."""
        if not is_chosen.any():
            return np.zeros(len(self.counts), bool)
        is_shed = [False] * len(self.counts)
        pairs, leaders = self.merges[:, :2].astype(int).tolist(), self.lighter_leaders.tolist()
        for step in reversed(range(len(pairs))):  # from the root down
            kept, joined = pairs[step]
            is_shed[joined] = is_shed[kept]
            if is_chosen[step]:
                is_shed[leaders[step]] = True
        return np.array(is_shed)


def nested_merges(tree: Tree, landmarks: Landmarks, labels: np.ndarray) -> np.ndarray:
    """Merges in which each cluster is a node. So that finer cuts do not go to strays, each of those
    first joins the closest other landmark of its cluster."""
    n_groups = max(plan.effective_width(landmarks.coreset), labels.max() + 1)
    is_small = ~tree.splits(plan.FLOOR / n_groups)
    is_stray = tree.shed(is_small & (tree.merge_similarities < plan.APART))
    is_stray &= np.isin(labels, labels[~is_stray])  # a cluster of strays alone has no other

    can_host = (labels[is_stray, None] == labels) & ~is_stray
    stand_ins = np.arange(len(labels))
    stand_ins[is_stray] = np.where(can_host, tree.similarity[is_stray], -1).argmax(axis=1)
    similarity = tree.similarity[np.ix_(stand_ins, stand_ins)]
    return average_link(similarity, tree.counts, groups=labels)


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


def _isolated_classes(tree: Tree, is_small: np.ndarray, unit: float) -> np.ndarray:
    """Which merges add a small group that shares no base cluster with the rest.

    Where strays outweigh such groups, those are just the largest strays, and none is returned.
    """
    is_group = tree.splits(plan.RARE_SIZE * unit)
    is_class = is_small & is_group & (tree.merge_similarities <= TIE)
    outweigh = tree.lighter[is_class].sum() > tree.lighter[is_small & ~is_group].sum()
    return is_class & outweigh


def _with_rare_classes(tree: Tree, landmarks: Landmarks, k: int, is_counted: np.ndarray) -> Cut:
    """The cut in which small groups keep a cluster if the runs then agree better with it.

    With k fixed, each such group makes two large clusters merge.
    """
    is_small = ~is_counted & (tree.merge_similarities < plan.APART)
    is_small[: _first_undone(is_counted, k)] = False  # these lie below the cut anyway

    # Fine runs never agree with a merge, so under them a class must be plain to see.
    if plan.are_fine(landmarks.coreset, k):
        is_class = _isolated_classes(tree, is_small, landmarks.unit)
        if 0 < is_class.sum() < k:
            return _cut_at(tree, k, is_counted | is_class)

    def agreement(candidate: Cut) -> float:
        return count_pairs(landmarks.coreset, candidate.labels[landmarks.nearest]).mean_ari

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


class _Candidate(NamedTuple):
    """A cut into k clusters."""

    last_undone: int  # the lowest merge that it undoes
    following: int  # the one that a cut into k + 1 would undo, or NO_MERGE
    votes: float  # the share of runs with k base clusters that reach the floor


def _candidate(tree: Tree, landmarks: Landmarks, k: int, floor: float) -> _Candidate | None:
    from_top = np.append(np.flatnonzero(tree.splits(floor))[::-1], NO_MERGE)
    if len(from_top) < k:
        return None
    coreset = landmarks.coreset
    widths = np.bincount(coreset.partition_of[coreset.sizes >= floor])
    votes = np.count_nonzero(widths == k) / np.count_nonzero(coreset.widths)
    return _Candidate(from_top[k - 2], from_top[k - 1], float(votes))


def _modularities(tree: Tree, landmarks: Landmarks, lowest: int) -> np.ndarray:
    """The modularity of the groups that stand before each merge from `lowest` on.

    It is the chance that a step to a fellow in a base cluster stays in its group, less the chance
    that a step to any sample would.
    """
    groups, sizes = cut(tree.merges, len(tree.counts) - lowest), landmarks.coreset.sizes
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
