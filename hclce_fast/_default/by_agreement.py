"""The route of the agreement method: from its search to a classifier and a hierarchy."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._ensemble.ensemble import Coded, Ensemble
from .._linalg.csr import CsrMatrix
from .._linalg.linkage import by_size
from .._scaling.leaders import Leaders
from .._scaling.pins import Pins
from . import plan
from .agreement.hierarchy import RowLeaves, merge_all, score_cuts
from .agreement.merging import within_bounds
from .agreement.offers import NO_CLUSTER, Objective, Table, best_offers
from .agreement.search import Search, linearise
from .options import Options


@dataclass(frozen=True)
class Gains:
    """A `Classifier`."""

    overlaps: sparse.csr_array
    objective: Objective
    pins: Pins

    @classmethod
    def of(cls, ensemble: Ensemble, labels: np.ndarray, objective: Objective) -> "Gains":
        return cls(ensemble.overlaps(labels, labels.max() + 1), objective, Pins())

    def pinned(self, ensemble: Ensemble, labels: np.ndarray) -> "Gains":
        """The same classifier, except that the ensemble's rows get these labels."""
        differs = self.label(ensemble.coded) != labels
        pins = Pins.of(ensemble.clusters[differs], labels[differs], ensemble.n_base_clusters)
        return replace(self, pins=pins)

    @property
    def n_labels(self) -> int:
        return self.overlaps.shape[1]

    @cached_property
    def _table(self) -> Table:
        return Table.of(self.overlaps, self.objective)

    @cached_property
    def _leaders(self) -> Leaders:
        return self._table.leaders(self.objective)

    def label(self, rows: Coded) -> np.ndarray:
        labels, margins = self._leaders.favourites(rows)
        undecided = np.flatnonzero(margins <= 0)
        labels[undecided] = self.search(rows.take(undecided).clusters())
        return self.pins.apply(rows, labels)

    def search(self, clusters: np.ndarray) -> np.ndarray:
        """The best cluster for each row of base clusters, among all that those propose."""
        n_base_clusters = self.overlaps.shape[0]
        nodes = CsrMatrix.of_rows(clusters, n_base_clusters)
        outside = np.full(len(clusters), NO_CLUSTER)
        labels = best_offers(nodes, outside, self._table, self.objective).clusters
        # A row whose base clusters the coreset lacks is a stray, and joins the largest cluster.
        has_label = (clusters != n_base_clusters).any(axis=1)
        labels[(labels == NO_CLUSTER) & has_label] = 0
        return labels


def bounded(search: Search, options: Options) -> Search:
    """The search's clustering, brought to the number and the size of clusters that were asked."""
    fewest = options.fewest_clusters
    most = options.n_clusters or options.max_clusters or search.ensemble.n_rows
    if search.n_clusters < fewest:  # a bound that the search misses decides the number
        most = fewest
    return within_bounds(search, fewest, most, options.least_size)


class ByAgreement:
    """The `Route` of a finished search."""

    method = "agreement"

    def __init__(self, search: Search, options: Options) -> None:
        self.clustered, self._objective, self._options = search.ensemble, search.objective, options
        self.labels: np.ndarray = by_size(bounded(search, options).labels, self.clustered.counts)

    def classifier_for(self, coreset: Ensemble) -> Gains:
        self._wide = coreset
        if coreset is self.clustered:
            return Gains.of(coreset, self.labels, self._objective).pinned(coreset, self.labels)
        classifier = Gains.of(coreset, self.labels, linearise(coreset, self.labels))
        moved = classifier.label(coreset.coded)
        sizes = np.bincount(moved, coreset.counts, classifier.n_labels)
        if sizes.min() <= self._options.least_size:
            return classifier.pinned(coreset, self.labels)
        self.labels = moved
        return classifier

    def leaves(self) -> RowLeaves:
        return RowLeaves(self._wide.without_caches(), self.labels)

    @cached_property
    def merges(self) -> np.ndarray:
        return merge_all(self.clustered, self.labels, self._objective)

    @cached_property
    def count_scores(self) -> dict[int, float]:
        k, options = int(self.labels.max()) + 1, self._options
        most = options.max_clusters or max(plan.most_scored(self.clustered, options), k)
        counts = range(options.min_clusters or 2, min(most, self.clustered.n_rows) + 1)
        return score_cuts(self.clustered, self.merges, k, counts)
