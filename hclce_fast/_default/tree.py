"""Average link on the landmarks."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._ensemble.coassociation import group_products
from .._ensemble.ensemble import ENOUGH_RUNS
from .._ensemble.reliability import reliability
from .._linalg.linkage import average_link
from .._scaling.landmarks import Landmarks
from . import plan

TIE = 1e-6  # float32 similarities that differ by less are equal


def _cell_cosines(landmarks: Landmarks, fine: bool) -> np.ndarray:
    """The cosines between cells, a base cluster weighing sqrt(ECI / size).

    On fine runs ECI / size itself is more accurate, and moves less with the seed.
    """
    sample, cells = landmarks.sample, landmarks.cells
    weights = reliability(sample, sample.spread(ENOUGH_RUNS)) / sample.sizes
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
    n_groups = max(plan.effective_width(landmarks.sample), labels.max() + 1)
    is_small = ~tree.splits(plan.FLOOR / n_groups)
    is_stray = tree.shed(is_small & (tree.merge_similarities < plan.APART))
    is_stray &= np.isin(labels, labels[~is_stray])  # a cluster of strays alone has no other

    can_host = (labels[is_stray, None] == labels) & ~is_stray
    stand_ins = np.arange(len(labels))
    stand_ins[is_stray] = np.where(can_host, tree.similarity[is_stray], -1).argmax(axis=1)
    similarity = tree.similarity[np.ix_(stand_ins, stand_ins)]
    return average_link(similarity, tree.counts, groups=labels)
