"""The clustered landmarks, and the one that stands for any row."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._ensemble.ensemble import Ensemble
from .._input.blocks import Block
from .labelling import Labeller, Profiles
from .landmarks import Landmarks


def _leaves(
    labeller: Labeller,
    rules: list[tuple[np.ndarray, Profiles]],
    names: np.ndarray,
    block: Block,
) -> tuple[np.ndarray]:
    starts, table = block.starts, labeller.table(block)
    labels = labeller.profiles.label(block.codes, starts, table)[0]
    by_label = np.argsort(labels, kind="stable")
    bounds = np.searchsorted(labels[by_label], np.arange(len(rules) + 1))
    out = np.full(len(labels), -1, np.int32)
    for (leaves, rule), first, last in zip(rules, bounds, bounds[1:], strict=False):
        rows = by_label[first:last]
        out[rows] = names[leaves[rule.label(block.codes[rows], starts, table)[0]]]
    return (out,)


class Leaves(NamedTuple):
    """A row's leaf is the landmark of its own cluster whose cell is closest to it."""

    landmarks: Ensemble
    labels: np.ndarray  # the cluster of each
    cells: sparse.csr_array  # the weight that each base cluster has in each cell
    weights: np.ndarray  # of the base clusters, in the cosine

    @classmethod
    def of(cls, landmarks: Landmarks, labels: np.ndarray) -> "Leaves":
        return cls(landmarks.ensemble, labels, landmarks.cells, 1 / landmarks.sample.sizes)

    def finder(self, labeller: Labeller, names: np.ndarray) -> partial[tuple[np.ndarray]]:
        """A block function that gives each row `names[its leaf]`."""
        rules, cells = [], self.cells.tocsc()
        for label in range(labeller.profiles.n_labels):
            leaves = np.flatnonzero(self.labels == label)
            rule = Profiles.by_cosine(cells[:, leaves].tocsr(), self.weights)
            rules.append(
                (leaves, rule.pinned(self.landmarks.clusters[leaves], np.arange(len(leaves))))
            )
        return partial(_leaves, labeller, rules, names)
