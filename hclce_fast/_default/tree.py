"""Average link on the landmarks."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._ensemble.coassociation import group_products
from .._ensemble.reliability import reliability
from .._linalg.linkage import average_link, cut
from .._scaling.landmarks import Landmarks

FLOOR = 0.1  # of the mean cluster size; 0.3 already breaks up a dominant class
APART = 0.2  # the similarity below which a small group is no mere border between large ones
MAX_JUDGES = 64  # keeps the entropies of ECI linear in the number of partitions
FINE = 2  # partitions are fine if their usual cluster is this much smaller than the mean of k
TIE = 1e-6  # of float32 similarities


def _usual_size(landmarks: Landmarks) -> float:
    usual = landmarks.sample.usual_sizes
    return float(np.median(usual[usual > 0]))


def is_fine(landmarks: Landmarks, n_clusters: int | None) -> bool:
    """Whether the base partitions cut each of that many clusters into several."""
    return n_clusters is not None and FINE * n_clusters * _usual_size(landmarks) < 1


def _largest_last(merges: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Let the groups that no partition connects join the largest, from the smallest on."""
    n_linked = int(np.count_nonzero(merges[:, 2] > TIE))
    groups = cut(merges, len(counts) - n_linked)
    leaders = np.unique(groups, return_index=True)[1]
    leaders = leaders[np.argsort(np.bincount(groups, counts), kind="stable")]
    merges[n_linked:, 0], merges[n_linked:, 1], merges[n_linked:, 2] = leaders[-1], leaders[:-1], 0
    return merges


class Tree(NamedTuple):
    """Merge i joins the groups led by landmarks `merges[i, :2]`, at similarity `merges[i, 2]`."""

    similarity: np.ndarray
    counts: np.ndarray
    merges: np.ndarray
    lighter: np.ndarray  # the weight of the lighter of each merge's two groups
    lighter_leaders: np.ndarray  # and the landmark that leads it

    @classmethod
    def grow(cls, landmarks: Landmarks, n_clusters: int | None) -> "Tree":
        """Average link on the cosines between cells, a base cluster weighing ECI / sqrt(size).

        On fine partitions ECI / size is more accurate, and moves less with the seed.
        """
        sample, counts = landmarks.sample, landmarks.ensemble.counts
        judges = np.flatnonzero(sample.widths)
        if landmarks.drawn:
            judges = judges[:: -(-len(judges) // MAX_JUDGES)]
        sizes = sample.sizes if is_fine(landmarks, n_clusters) else np.sqrt(sample.sizes)
        cells, weights = landmarks.cells, reliability(sample, judges) / sizes
        norms = np.sqrt(weights @ cells.power(2))
        units = sparse.csr_array((cells.data / norms[cells.indices], cells.indices, cells.indptr))
        similarity = group_products(units, weights)
        merges = _largest_last(average_link(similarity.copy(), counts), counts)
        grown, sides = counts.tolist(), []
        for p, q in merges[:, :2].astype(int).tolist():
            sides.append((grown[p], p) if grown[p] < grown[q] else (grown[q], q))
            grown[p] += grown[q]
        lighter, leaders = np.reshape(sides, (-1, 2)).T
        return cls(similarity, counts, merges, lighter, leaders.astype(int))

    def splits(self, floor: float) -> np.ndarray:
        """Which merges join two groups of at least this weight."""
        return self.lighter >= floor * (1 - 1e-9)

    def shed(self, merges: np.ndarray) -> np.ndarray:
        """Which landmarks are on the lighter side of one of these merges."""
        shed = [False] * len(self.counts)
        pairs, leaders = self.merges[:, :2].astype(int).tolist(), self.lighter_leaders.tolist()
        for (p, q), leader, chosen in reversed(list(zip(pairs, leaders, merges, strict=True))):
            shed[q] = shed[p]
            shed[leader] |= chosen
        return np.array(shed)


def hierarchy(tree: Tree, landmarks: Landmarks, labels: np.ndarray) -> np.ndarray:
    """Merges in which each cluster is a node, and each speck first joins its closest landmark."""
    floor = FLOOR * min(_usual_size(landmarks), 1 / (labels.max() + 1))
    specks = tree.shed(~tree.splits(floor) & (tree.merges[:, 2] < APART))
    similarity, twins = tree.similarity, np.arange(len(labels))
    specks &= np.isin(labels, labels[~specks])
    hosts = (labels[specks, None] == labels) & ~specks
    twins[specks] = np.where(hosts, similarity[specks], -1).argmax(axis=1)
    similarity = similarity[np.ix_(twins, twins)] if specks.any() else similarity.copy()
    return average_link(similarity, tree.counts, groups=labels)
