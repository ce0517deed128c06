"""The rule that labels a row by the cluster whose profile, or mean row, it is closest to."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._ensemble.coded import Coded
from .._ensemble.ensemble import Ensemble
from .._runtime.kernels import read_only
from .._runtime.lanes import LANES, aligned_zeros, padded
from .._runtime.limits import require_memory
from .pins import Pins
from .row_kernels import LEAST_SUPPORT, label_rows

GATHERED = 2**22  # the most scores that are gathered by code, if most codes are unused
SETTLE_ROUNDS = 4  # one is as accurate, but its borders move more with the seed
SPECK_SHARE = 0.1  # a base cluster below this share of the usual size in its run is a speck


def _support(ensemble: Ensemble, overlaps: sparse.coo_array, label_sizes: np.ndarray) -> np.ndarray:
    """How much each base cluster counts as evidence: 1, or less for a speck.

    A speck still counts in full if its home, the consensus cluster of its members, is small too.
    """
    weighted_sizes = overlaps.data * label_sizes[overlaps.col]
    home_sizes = np.bincount(overlaps.row, weighted_sizes, overlaps.shape[0]) / ensemble.sizes
    usual_sizes = np.minimum(home_sizes, ensemble.usual_sizes[ensemble.partition_of])
    return np.minimum(1, ensemble.sizes / (SPECK_SHARE * usual_sizes))


class Profiles(NamedTuple):
    """A `Rule` in which a row adds up the `scores` of its base clusters.

    `scores` has one column for each label, then one for the support. A row takes the label with
    the highest sum - support * offset. Its cosine to a label's profile is in proportion to
    sum * scale, and its confidence is (1 - best other cosine / own cosine) * support / m.
    """

    scores: np.ndarray
    offsets: np.ndarray
    scales: np.ndarray
    pins: Pins = Pins()

    @property
    def n_labels(self) -> int:
        return len(self.offsets)

    @property
    def n_base_clusters(self) -> int:
        return len(self.scores) - 2  # the last rows are for K and K + 1

    @classmethod
    def holding(
        cls, table: sparse.coo_array, values: np.ndarray, support: np.ndarray | float = 1.0
    ) -> "Profiles":
        """The rule of the highest sum of `values`, which lie where `table` has entries."""
        n_base_clusters, n_labels = table.shape
        n_columns = (n_labels // LANES + 1) * LANES  # whole lanes, with room for the support
        require_memory(8.0 * n_base_clusters * n_columns, f"The profiles of {n_labels:,} clusters")
        scores = np.zeros((n_base_clusters + 2, n_columns), np.float32)
        scores[table.row, table.col] = values
        scores[:n_base_clusters, n_labels] = np.maximum(support, LEAST_SUPPORT)
        scores[n_base_clusters + 1, n_labels] = LEAST_SUPPORT
        return cls(scores, np.zeros(n_labels, np.float32), np.ones(n_labels, np.float32))

    @classmethod
    def by_cosine(cls, overlaps: sparse.csr_array, weights: np.ndarray) -> "Profiles":
        """By the cosine to each column of `overlaps`, base cluster a weighing `weights[a]`."""
        table = (overlaps / overlaps.max()).tocoo()
        weighted = weights[table.row] / weights.max() * table.data
        norms = np.sqrt(np.bincount(table.col, weighted * table.data, table.shape[1]))
        norms[norms == 0] = 1
        return cls.holding(table, weighted / norms[table.col])

    @classmethod
    def by_distance(cls, ensemble: Ensemble, labels: np.ndarray) -> "Profiles":
        """By the chi-square distance to the mean row of each cluster.

        Unlike a cosine, it does not let a small cluster take rows that share only a few labels.
        """
        label_sizes = np.bincount(labels, ensemble.counts)
        base_shares = ensemble.sizes / label_sizes.sum()
        table = ensemble.overlaps(labels, len(label_sizes)).tocoo()
        means = table.data / label_sizes[table.col]
        weighted_means = means / base_shares[table.row]
        squared_norms = np.bincount(table.col, weighted_means * means)
        support = _support(ensemble, table, label_sizes)
        # A row pays the offset once for each label that it has, in proportion to the support.
        # Otherwise a row with few labels would be far from every cluster.
        offsets = squared_norms / (2 * support @ base_shares)
        rule = cls.holding(table, weighted_means, support)
        scales = squared_norms**-0.5
        return rule._replace(offsets=offsets.astype(np.float32), scales=scales.astype(np.float32))

    def pinned(self, clusters: np.ndarray, labels: np.ndarray) -> "Profiles":
        """The same rule, except that these rows get these labels."""
        (found,) = self.label(Coded.of(clusters, self.n_base_clusters))
        differs = found != labels
        return self._replace(pins=Pins.of(clusters[differs], labels[differs], self.n_base_clusters))

    def _scores_by_code(self, table: np.ndarray) -> np.ndarray:
        """The kernel's layout: for each group of `LANES` columns, those of each code in turn."""
        by_group = self.scores.reshape(len(self.scores), -1, LANES).swapaxes(0, 1)
        gathered = aligned_zeros((len(by_group), len(table), LANES))
        by_group.take(table, axis=1, out=gathered, mode="clip")  # "raise" would go through a copy
        return gathered.reshape(len(by_group), -1)

    def label(self, rows: Coded, confident: bool = False) -> tuple[np.ndarray, ...]:
        n_codes, n_columns = len(rows.table), self.scores.shape[1]
        is_mostly_unused = n_codes > 2 * len(self.scores)
        if is_mostly_unused and n_codes * n_columns > GATHERED:
            # Let the base clusters be their own codes.
            rows = Coded(rows.clusters(), np.zeros_like(rows.starts), np.arange(len(self.scores)))
        n_rows = len(rows.codes)
        scores = self._scores_by_code(rows.table)
        labels = np.empty(n_rows, np.int32)
        confidence = np.empty(n_rows if confident else 0, np.float32)
        work = rows.codes.size * (1 + len(scores)) / 2
        label_rows(
            n_rows,
            work,
            read_only(rows.codes),
            rows.starts,
            scores,
            self.n_labels,
            padded(self.offsets, np.inf),
            padded(self.scales),
            self.pins.find(rows),
            labels,
            confidence,
        )
        return (labels, confidence) if confident else (labels,)


class Settled(NamedTuple):
    """A clustering of the sample, and the rule that gives it."""

    rule: Profiles
    labels: np.ndarray


def settle(
    sample: Ensemble, labels: np.ndarray, landmark_rows: np.ndarray, least: float = 0.0
) -> Settled:
    """Rounds of k-means from the sample's `labels`, to sharpen what landmarks only sketch.

    A round is undone if it leaves a cluster without a landmark, or shrinks one below `least`.
    """
    settled = None
    for _ in range(SETTLE_ROUNDS):
        rule = Profiles.by_distance(sample, labels)
        (moved,) = rule.label(sample.coded)
        before = np.bincount(labels, sample.counts)
        after = np.bincount(moved, sample.counts, rule.n_labels)
        has_shrunk = (after < np.minimum(before, least)).any()
        lacks_landmark = not np.bincount(moved[landmark_rows], minlength=rule.n_labels).all()
        if has_shrunk or lacks_landmark:
            return settled or Settled(rule, labels)
        if np.array_equal(moved, labels):
            break
        settled, labels = Settled(rule, moved), moved
    return Settled(rule, labels)
