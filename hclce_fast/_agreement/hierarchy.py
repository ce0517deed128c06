"""A hierarchy over the rows in which the agreement method's clusters are nodes."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._ensemble.pairs import count_pairs
from .._input.blocks import Block
from .._linalg.csr import CsrMatrix
from .._linalg.linkage import cut
from .._scaling.labeller import Labeller
from .._scaling.pins import Pins
from .merging import merge_groups
from .offers import NO_CLUSTER, best_offers
from .table import Objective, Table

EXACT_SCORES = 32  # numbers of clusters that are scored on each side of the fitted one


class Pieces(NamedTuple):
    """The intersections of base clusters with clusters. Over them, clusters share nothing."""

    keys: np.ndarray  # ascending: base cluster * n_labels + label
    n_labels: int

    @classmethod
    def of(cls, ensemble: Ensemble, labels: np.ndarray) -> "Pieces":
        n_labels = int(labels.max()) + 1
        overlaps = ensemble.overlaps(labels, n_labels).tocoo()
        return cls(np.sort(overlaps.row.astype(np.int64) * n_labels + overlaps.col), n_labels)

    def numbers(self, clusters: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Rows of base clusters as rows of pieces. One past the last stands for none."""
        wanted = clusters.astype(np.int64) * self.n_labels + labels[:, None]
        places = self.keys.searchsorted(wanted)
        exists = self.keys.take(places, mode="clip") == wanted
        return np.where(exists, places, len(self.keys)).astype(np.uint32)

    def ensemble(self, whole: Ensemble, labels: np.ndarray) -> Ensemble:
        """The rows of `whole`, with the pieces as their base clusters."""
        base_clusters = self.keys // self.n_labels
        return replace(
            whole,
            clusters=self.numbers(whole.clusters, labels),
            partition_of=whole.partition_of[base_clusters],
            origin=whole.origin[base_clusters],
        )


def _unweighted(ensemble: Ensemble, resolution: float) -> Objective:
    ones = np.ones(ensemble.n_partitions)
    return Objective(ensemble.partition_of, ones, resolution * ones)


class RowLeaves(NamedTuple):
    """Each of the sample's rows is a leaf. Any other row has the closest leaf in its cluster."""

    landmarks: Ensemble
    labels: np.ndarray

    def finder(self, labeller: Labeller, names: np.ndarray) -> partial[tuple[np.ndarray]]:
        """A block function that gives each row `names[its leaf]`."""
        pieces = Pieces.of(self.landmarks, self.labels)
        by_piece = pieces.ensemble(self.landmarks, self.labels)
        shared_labels = _unweighted(by_piece, resolution=0.0)
        table = Table.of(by_piece.membership.T.tocsr(), shared_labels)
        leaves = np.arange(len(self.labels))
        pins = Pins.of(self.landmarks.clusters, leaves, self.landmarks.n_base_clusters)
        first_leaves = np.unique(self.labels, return_index=True)[1]
        search = _LeafSearch(pieces, table, shared_labels, pins, first_leaves)
        return partial(search.name_leaves, labeller, names)


class _LeafSearch(NamedTuple):
    pieces: Pieces
    table: Table
    objective: Objective
    pins: Pins
    first_leaves: np.ndarray  # of each cluster, for rows that share no label with it

    def name_leaves(self, labeller: Labeller, names: np.ndarray, block: Block) -> tuple[np.ndarray]:
        (labels,) = labeller.label(block)
        coded = labeller.coded(block)
        nodes = CsrMatrix.of_rows(
            self.pieces.numbers(coded.clusters(), labels), len(self.pieces.keys)
        )
        outside = np.full(len(labels), NO_CLUSTER)
        closest = best_offers(nodes, outside, self.table, self.objective).clusters
        leaves = np.where(closest == NO_CLUSTER, self.first_leaves[labels], closest)
        leaves = self.pins.apply(coded, leaves.astype(np.int32))
        return (np.where(labels < 0, -1, names[leaves]),)


def _heights(losses: np.ndarray) -> np.ndarray:
    """From 0 to 1/2: the share of all loss that has been incurred."""
    so_far = np.maximum(losses, 0).cumsum()
    return so_far / (2 * (so_far.max(initial=0) or 1))


def merge_all(ensemble: Ensemble, labels: np.ndarray, objective: Objective) -> np.ndarray:
    """Rows of (kept row, joined row, 1 - height). The clusters are complete at height 1/2.

    Within a cluster, groups merge where the fewest pairs are apart in the base partitions. Then
    the clusters merge where the objective loses least.
    """
    by_piece = Pieces.of(ensemble, labels).ensemble(ensemble, labels)
    n_clusters, disagreement = labels.max() + 1, _unweighted(by_piece, resolution=1.0)
    inner = merge_groups(by_piece.weighted_rows, disagreement, n_clusters, strangers=False)

    # Groups of one cluster that share no base cluster join the first of them.
    remaining = np.setdiff1d(np.arange(ensemble.n_rows), inner.joined)
    leaders = remaining[np.unique(labels[remaining], return_index=True)[1]]
    loose = np.setdiff1d(remaining, leaders)

    clusters = ensemble.pooled(labels)
    outer = merge_groups(clusters, objective, n_left=1)
    kept = np.concatenate([inner.kept, leaders[labels[loose]], leaders[outer.kept]])
    joined = np.concatenate([inner.joined, loose, leaders[outer.joined]])
    heights = [_heights(inner.losses), np.full(len(loose), 0.5), 0.5 + _heights(outer.losses)]
    return np.column_stack([kept, joined, 1 - np.concatenate(heights)])


def score_cuts(
    ensemble: Ensemble, merges: np.ndarray, fitted: int, counts: range
) -> dict[int, float]:
    """The mean ARI of the base partitions with the cut into each of `counts` clusters.

    Each cut costs a pass, so far from the `fitted` number the scores are interpolated.
    """
    if not counts:
        return {}
    farthest = max(fitted - counts[0], counts[-1] - fitted, 1)
    steps = np.geomspace(1, farthest, EXACT_SCORES).round().astype(int)
    exact = np.concatenate([fitted - steps, [fitted], fitted + steps])
    exact = np.unique(exact.clip(counts[0], counts[-1]))
    scores = [count_pairs(ensemble, cut(merges, k)).mean_ari for k in exact]
    return dict(zip(counts, np.interp(counts, exact, scores).clip(0, 1).tolist(), strict=True))
