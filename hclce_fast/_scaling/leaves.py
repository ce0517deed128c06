"""The clustered landmarks, and the one that stands for any row."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._ensemble.ensemble import Ensemble
from .._ensemble.pooling import pool_rows
from .._input.blocks import Block
from .labeller import Labeller
from .landmarks import Landmarks
from .profiles import Profiles


class ClusterLeaves(NamedTuple):
    """The leaves of one cluster, and the rule that chooses among them."""

    leaves: np.ndarray
    rule: Profiles


def _name_leaves(
    labeller: Labeller, by_cluster: list[ClusterLeaves], names: np.ndarray, block: Block
) -> tuple[np.ndarray]:
    (labels,) = labeller.label(block)
    coded = labeller.coded(block)
    order = np.argsort(labels, kind="stable")
    bounds = np.searchsorted(labels[order], np.arange(len(by_cluster) + 1))
    found = np.full(len(labels), -1, np.int32)
    for label, cluster in enumerate(by_cluster):
        members = order[bounds[label] : bounds[label + 1]]
        places = cluster.rule.label(coded.take(members))
        found[members] = names[cluster.leaves[places]]
    return (found,)


class Leaves(NamedTuple):
    """A row's leaf is the landmark of its own cluster whose cell is closest to it."""

    landmarks: Ensemble
    labels: np.ndarray  # the cluster of each
    cells: sparse.csr_array  # the weight that each base cluster has in each cell
    weights: np.ndarray  # of the base clusters, in the cosine

    @classmethod
    def of(cls, landmarks: Landmarks, labels: np.ndarray) -> "Leaves":
        return cls(landmarks.ensemble, labels, landmarks.cells, 1 / landmarks.sample.sizes)

    def under(self, wide: Ensemble) -> "Leaves":
        """The same leaves, as the rows of `wide`, whose further partitions count for nothing."""
        places = np.flatnonzero(np.isin(wide.origin, self.landmarks.origin))
        weights = np.bincount(places, self.weights, wide.n_base_clusters)
        return Leaves(wide, self.labels, pool_rows(self.cells, places, len(weights)), weights)

    def finder(self, labeller: Labeller, names: np.ndarray) -> partial[tuple[np.ndarray]]:
        """A block function that gives each row `names[its leaf]`."""
        cells = self.cells.tocsc()
        by_cluster = []
        for label in range(labeller.rule.n_labels):
            leaves = np.flatnonzero(self.labels == label)
            rule = Profiles.by_cosine(cells[:, leaves].tocsr(), self.weights)
            pinned = rule.pinned(self.landmarks.clusters[leaves], np.arange(len(leaves)))
            by_cluster.append(ClusterLeaves(leaves, pinned))
        return partial(_name_leaves, labeller, by_cluster, names)
