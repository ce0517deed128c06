"""The classifier that labels a row by the cluster whose profile, or mean row, it is closest to."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._ensemble.ensemble import Coded, Ensemble
from .._linalg.csr import CsrMatrix
from .._runtime.kernels import inlined, parallel, read_only
from .._runtime.lanes import (
    LANES,
    above,
    aligned_zeros,
    first_lane,
    lane_table,
    largest,
    load,
    padded,
    repeat,
    store,
)
from .leaders import Leaders
from .pins import Pins

BATCH_ROWS = 64  # labelled together, a multiple of 4
LEAST_SUPPORT = 1e-30  # above 0, since only a row without any known label may get -1
FEW_LABELS = 4 * LANES  # with fewer, adding up all scores is faster than any bound
SETTLE_ROUNDS = 4  # one is as accurate, but its borders move more with the seed
SPECK_SHARE = 0.1  # a base cluster below this share of the usual size in its run is a speck


@inlined
def _add_scores(rows: np.ndarray, starts: np.ndarray, scores: np.ndarray, sums: np.ndarray) -> None:
    """Each row's sum of `LANES` scores; four rows at a time, so that their additions overlap."""
    last = len(rows) - 1
    for i in range(0, len(rows), 4):
        w, x = rows[i], rows[min(i + 1, last)]  # past the end, the last row is repeated
        y, z = rows[min(i + 2, last)], rows[min(i + 3, last)]
        a = b = c = d = repeat(np.float32(0))
        for j in range(len(w)):
            first, width = np.uint64(starts[j]), np.uint64(LANES)
            a += load(scores, (first + w[j]) * width)
            b += load(scores, (first + x[j]) * width)
            c += load(scores, (first + y[j]) * width)
            d += load(scores, (first + z[j]) * width)
        store(sums, (i, 0), a)
        store(sums, (i + 1, 0), b)
        store(sums, (i + 2, 0), c)
        store(sums, (i + 3, 0), d)


@inlined
def _best_label(
    sums: np.ndarray, first: int, step: int, offsets: np.ndarray, support: np.float32
) -> int:
    """The first label with the highest sum - support * offset, or -1 without any support.

    The sums lie in the rows `first`, `first + step` and so on, `LANES` to a row.
    """
    label = 0
    best = np.float32(-np.inf)
    for g in range(len(offsets) // LANES):
        shifts = load(offsets, g * LANES) * max(support, np.float32(LEAST_SUPPORT))
        lanes = load(sums, (first + g * step, 0)) - shifts
        top = largest(lanes)
        if top > best:
            is_top = ~above(top, lanes)
            label = g * LANES + first_lane(is_top)
            best = top
    return label if support > 0 else -1


@parallel
def label_densely(
    start: int,
    stop: int,
    codes: np.ndarray,
    starts: np.ndarray,
    scores: np.ndarray,
    n_labels: int,
    offsets: np.ndarray,
    labels: np.ndarray,
) -> None:
    """`scores[g]` has the g-th `LANES` columns of each code in turn."""
    support_group = n_labels // LANES  # the support's column follows those of the labels
    support_lane = np.uint64(n_labels % LANES)
    sums = lane_table(len(scores) * BATCH_ROWS)
    for first in range(start, stop, BATCH_ROWS):
        rows = codes[first : min(first + BATCH_ROWS, stop)]
        for g in range(len(scores)):
            _add_scores(rows, starts, scores[g], sums[g * BATCH_ROWS :])
        for i in range(len(rows)):
            support = sums[np.uint64(support_group * BATCH_ROWS + i), support_lane]
            labels[np.uint64(first + i)] = _best_label(sums, i, BATCH_ROWS, offsets, support)


@parallel
def label_sparsely(
    start: int,
    stop: int,
    codes: np.ndarray,
    starts: np.ndarray,
    table: np.ndarray,
    score_starts: np.ndarray,
    score_columns: np.ndarray,
    scores: np.ndarray,
    supports: np.ndarray,
    offsets: np.ndarray,
    labels: np.ndarray,
) -> None:
    """The same sums in the same order, from the scores that are not zero."""
    sum_lanes = lane_table(len(offsets) // LANES)
    sums = sum_lanes.reshape(len(offsets))
    for p in range(start, stop):
        for label in range(len(sums)):
            sums[label] = 0
        support = np.float32(0)
        for j in range(codes.shape[1]):
            a = table[starts[j] + codes[p, j]]
            support += supports[a]
            for e in range(score_starts[a], score_starts[a + 1]):
                sums[score_columns[e]] += scores[e]
        labels[p] = _best_label(sum_lanes, 0, 1, offsets, support)


def base_cluster_support(
    ensemble: Ensemble, overlaps: sparse.coo_array, label_sizes: np.ndarray
) -> np.ndarray:
    """How much each base cluster counts as evidence: 1, or less for a speck.

    A speck still counts in full if its home, the consensus cluster of its members, is small too.
    """
    weighted_sizes = overlaps.data * label_sizes[overlaps.col]
    home_sizes = np.bincount(overlaps.row, weighted_sizes, overlaps.shape[0]) / ensemble.sizes
    usual_sizes = np.minimum(home_sizes, ensemble.usual_sizes[ensemble.partition_of])
    return np.minimum(1, ensemble.sizes / (SPECK_SHARE * usual_sizes))


@dataclass(frozen=True)
class Profiles:
    """A `Classifier` in which a row adds up the `scores` and the `supports` of its base clusters.

    It takes the label with the highest sum of scores - sum of supports * offset. All three are
    float32, and the first two end with entries for K and K + 1.
    """

    scores: sparse.csr_array
    supports: np.ndarray
    offsets: np.ndarray
    pins: Pins = Pins()

    @property
    def n_labels(self) -> int:
        return len(self.offsets)

    @property
    def n_base_clusters(self) -> int:
        return len(self.supports) - 2

    @classmethod
    def holding(
        cls, table: sparse.csr_array, values: np.ndarray, support: np.ndarray | float = 1.0
    ) -> "Profiles":
        """The classifier of the highest sum of `values`, which lie where `table` has entries."""
        n_base_clusters, n_labels = table.shape
        starts = np.pad(table.indptr, (0, 2), mode="edge")
        scores = sparse.csr_array(
            (values.astype(np.float32), table.indices, starts), (n_base_clusters + 2, n_labels)
        )
        supports = np.empty(n_base_clusters + 2, np.float32)
        supports[:-2] = np.maximum(support, LEAST_SUPPORT)
        supports[-2:] = 0, LEAST_SUPPORT
        return cls(scores, supports, np.zeros(n_labels, np.float32))

    @classmethod
    def by_cosine(cls, overlaps: sparse.csr_array, weights: np.ndarray) -> "Profiles":
        """By the cosine to each column of `overlaps`, base cluster a weighing `weights[a]`."""
        table = (overlaps / overlaps.max()).tocoo()
        weighted = weights[table.row] / weights.max() * table.data
        norms = np.sqrt(np.bincount(table.col, weighted * table.data, table.shape[1]))
        norms[norms == 0] = 1
        return cls.holding(overlaps, weighted / norms[table.col])

    @classmethod
    def by_distance(cls, ensemble: Ensemble, labels: np.ndarray) -> "Profiles":
        """By the chi-square distance to the mean row of each cluster.

        Unlike a cosine, it does not let a small cluster take rows that share only a few labels.
        """
        label_sizes = np.bincount(labels, ensemble.counts)
        base_shares = ensemble.sizes / label_sizes.sum()
        overlaps = ensemble.overlaps(labels, len(label_sizes))
        table = overlaps.tocoo()
        means = table.data / label_sizes[table.col]
        weighted_means = means / base_shares[table.row]
        squared_norms = np.bincount(table.col, weighted_means * means)
        support = base_cluster_support(ensemble, table, label_sizes)
        # A row pays the offset once for each label that it has, in proportion to the support.
        # Otherwise a row with few labels would be far from every cluster.
        offsets = squared_norms / (2 * support @ base_shares)
        classifier = cls.holding(overlaps, weighted_means, support)
        return replace(classifier, offsets=offsets.astype(np.float32))

    def pinned(self, clusters: np.ndarray, labels: np.ndarray) -> "Profiles":
        """The same classifier, except that these rows get these labels."""
        differs = self.label(Coded.of(clusters, self.n_base_clusters)) != labels
        return replace(self, pins=Pins.of(clusters[differs], labels[differs], self.n_base_clusters))

    def label(self, rows: Coded) -> np.ndarray:
        if self.n_labels < FEW_LABELS:
            labels = self._label_densely(rows)
        elif self.offsets.all():  # without offsets there is no price, and the bound is loose
            labels, margins = self._leaders.favourites(rows)
            undecided = np.flatnonzero(margins <= 0)
            labels[undecided] = self._label_sparsely(rows.take(undecided))
        else:
            labels = self._label_sparsely(rows)
        return self.pins.apply(rows, labels)

    @cached_property
    def _leaders(self) -> Leaders:
        prices = self.supports[:-2].astype(float)
        sizes = self.offsets[:, None].astype(float)  # as if one partition had all base clusters
        return Leaders.of(CsrMatrix.of(self.scores[:-2]), prices, sizes, np.zeros(len(prices), int))

    @cached_property
    def _by_group(self) -> np.ndarray:
        """The scores and then the support, in groups of `LANES` columns."""
        dense = np.zeros((len(self.supports), self.n_labels // LANES + 1, LANES), np.float32)
        columns = dense.reshape(len(dense), -1)
        columns[:, : self.n_labels] = self.scores.toarray()
        columns[:, self.n_labels] = self.supports
        return np.ascontiguousarray(dense.swapaxes(0, 1))

    def _label_densely(self, rows: Coded) -> np.ndarray:
        n_groups = len(self._by_group)
        by_code = aligned_zeros((n_groups, len(rows.table), LANES))
        self._by_group.take(rows.table, axis=1, out=by_code, mode="clip")  # "raise" would copy
        labels = np.empty(len(rows.codes), np.int32)
        label_densely(
            len(labels),
            rows.codes.size * (1 + n_groups) / 2,
            read_only(rows.codes),
            rows.starts,
            by_code.reshape(n_groups, -1),
            self.n_labels,
            padded(self.offsets, np.inf),
            labels,
        )
        return labels

    def _label_sparsely(self, rows: Coded) -> np.ndarray:
        scores = self.scores
        labels = np.empty(len(rows.codes), np.int32)
        label_sparsely(
            len(labels),
            rows.codes.size * (1 + scores.nnz / len(self.supports)),
            read_only(rows.codes),
            rows.starts,
            rows.table,
            scores.indptr.astype(np.uint64),
            scores.indices.astype(np.uint32),
            read_only(scores.data),
            read_only(self.supports),
            padded(self.offsets, np.inf),
            labels,
        )
        return labels


class Settled(NamedTuple):
    """A clustering of the coreset, and the classifier that gives it."""

    classifier: Profiles
    labels: np.ndarray


def settle(
    coreset: Ensemble, labels: np.ndarray, landmark_rows: np.ndarray, least: float = 0.0
) -> Settled:
    """Rounds of k-means from the coreset's `labels`, to sharpen what landmarks only sketch.

    A round is undone if it leaves a cluster without a landmark, or shrinks one below `least`.
    """
    settled = None
    for _ in range(SETTLE_ROUNDS):
        classifier = Profiles.by_distance(coreset, labels)
        moved = classifier.label(coreset.coded)
        before = np.bincount(labels, coreset.counts)
        after = np.bincount(moved, coreset.counts, classifier.n_labels)
        has_shrunk = (after < np.minimum(before, least)).any()
        lacks_landmark = not np.bincount(moved[landmark_rows], minlength=classifier.n_labels).all()
        if has_shrunk or lacks_landmark:
            return settled or Settled(classifier, labels)
        if np.array_equal(moved, labels):
            break
        settled, labels = Settled(classifier, moved), moved
    return Settled(classifier, labels)
