"""A hierarchy over the rows in which the agreement method's clusters are nodes."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._ensemble.distinct import group_rows
from ..._ensemble.ensemble import Ensemble
from ..._ensemble.pairs import count_pairs
from ..._input.blocks import Block
from ..._linalg.csr import CsrMatrix
from ..._linalg.linkage import cut
from ..._scaling.labeller import Labeller
from ..._scaling.pins import Pins
from .merging import Merges, merge_groups
from .offers import NO_CLUSTER, Objective, Table, best_offers
from .search import closest_clusters

EXACT_SCORES = 6  # numbers of clusters that are scored on each side of the fitted one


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


class RowLeaves(NamedTuple):
    """Each of the coreset's rows is a leaf. Any other row has the closest leaf in its cluster."""

    landmarks: Ensemble
    labels: np.ndarray

    def finder(self, labeller: Labeller, names: np.ndarray) -> partial[tuple[np.ndarray]]:
        """A block function that gives each row `names[its leaf]`."""
        pieces = Pieces.of(self.landmarks, self.labels)
        by_piece = pieces.ensemble(self.landmarks, self.labels)
        ones = np.ones(by_piece.n_partitions)
        shared_labels = Objective(by_piece.partition_of, weights=ones, resolutions=0 * ones)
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


def _twins(ensemble: Ensemble, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Groups of rows that differ only by errors, and each row's number of errors.

    An error is a base cluster that is closer to another cluster than to the row's. It is read as
    the largest base cluster that the row's cluster has in that partition.
    """
    n_base_clusters = ensemble.n_base_clusters
    homes = closest_clusters(ensemble, labels)
    by_size = np.argsort(-ensemble.sizes, kind="stable")
    places = homes.astype(np.int64) * ensemble.n_partitions + ensemble.partition_of
    largest = by_size[np.unique(places[by_size], return_index=True)[1]]
    marks = np.arange(n_base_clusters + 1, dtype=np.uint32)
    marks[largest] = n_base_clusters

    is_error = np.append(homes, np.int32(-1))[ensemble.clusters] != labels[:, None]
    cleaned = np.where(is_error, n_base_clusters, marks[ensemble.clusters])
    twins = group_rows(np.column_stack([labels.astype(np.uint32), cleaned])).inverse
    return twins, is_error.sum(axis=1)


def _merge_within(ensemble: Ensemble, group_of: np.ndarray, labels: np.ndarray) -> Merges:
    """Merge groups of rows within the clusters `labels`, where the fewest pairs are apart."""
    groups = ensemble.pooled(group_of).tocoo()
    n_clusters = int(labels.max()) + 1
    keys = groups.col.astype(np.int64) * n_clusters + labels[groups.row]
    pieces, piece_of = np.unique(keys, return_inverse=True)
    by_piece = sparse.csr_array((groups.data, (groups.row, piece_of)))
    ones = np.ones(ensemble.n_partitions)
    disagreement = Objective(ensemble.partition_of[pieces // n_clusters], ones, ones)
    return merge_groups(by_piece, disagreement, n_clusters, strangers=False)


def merge_all(ensemble: Ensemble, labels: np.ndarray, objective: Objective) -> np.ndarray:
    """Rows of (kept row, joined row, 1 - height). The clusters are complete at height 1/2.

    Twins merge first, then the groups within each cluster, and then the clusters, where the
    objective loses least.
    """
    twins, n_errors = _twins(ensemble, labels)
    cleanest_first = np.argsort(n_errors, kind="stable")
    first_places = np.unique(twins[cleanest_first], return_index=True)[1]
    heads = cleanest_first[first_places]  # the row that leads each group of twins
    followers = np.delete(cleanest_first, first_places)
    inner = _merge_within(ensemble, twins, labels[heads])

    # Groups of one cluster that share no base cluster join the first of them.
    remaining = np.delete(heads, inner.joined)
    first_places = np.unique(labels[remaining], return_index=True)[1]
    leaders, loose = remaining[first_places], np.delete(remaining, first_places)

    outer = merge_groups(ensemble.pooled(labels), objective, n_left=1)
    steps = [
        (heads[twins[followers]], followers, np.zeros(len(followers))),
        (heads[inner.kept], heads[inner.joined], _heights(inner.losses)),
        (leaders[labels[loose]], loose, np.full(len(loose), 0.5)),
        (leaders[outer.kept], leaders[outer.joined], 0.5 + _heights(outer.losses)),
    ]
    kept, joined, heights = np.hstack(steps)
    return np.column_stack([kept, joined, 1 - heights])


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
