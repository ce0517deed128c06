"""The hierarchy over the landmarks, and each row's leaf in it."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._ensemble.labelling import Labeller, Profiles
from .._ensemble.weighted import Ensemble
from .._input.blocks import Block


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


class Tree(NamedTuple):
    """The c clusters are nodes of the tree, and a row's leaf is the closest inside its cluster."""

    merges: np.ndarray
    landmarks: Ensemble  # the leaves
    labels: np.ndarray  # the cluster of each
    cells: sparse.csr_array  # the overlaps of the base clusters with each leaf's rows
    weights: np.ndarray  # omega

    def leaf_labeller(self, labeller: Labeller, names: np.ndarray) -> partial[tuple[np.ndarray]]:
        """A block function that gives each row `names[its leaf]`."""
        rules, cells = [], self.cells.tocsc()
        for label in range(labeller.profiles.n_labels):
            leaves = np.flatnonzero(self.labels == label)
            rule = Profiles.by_cosine(cells[:, leaves].tocsr(), self.weights)
            rule = rule._replace(keys=labeller.profiles.keys)
            rules.append(
                (leaves, rule.pinned(self.landmarks.clusters[leaves], np.arange(len(leaves))))
            )
        return partial(_leaves, labeller, rules, names)
