"""The agreement method's rule for any row: join the cluster from which it gains most."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._ensemble.coded import Coded
from .._ensemble.ensemble import Ensemble
from .._linalg.csr import CsrMatrix
from .._scaling.leaders import Leaders
from .._scaling.pins import Pins
from .offers import NO_CLUSTER, best_offers
from .table import Objective, Table


@dataclass(frozen=True)
class Gains:
    """A `Rule`."""

    overlaps: sparse.csr_array
    objective: Objective
    pins: Pins

    @classmethod
    def of(cls, ensemble: Ensemble, labels: np.ndarray, objective: Objective) -> "Gains":
        return cls(ensemble.overlaps(labels, labels.max() + 1), objective, Pins())

    def pinned(self, ensemble: Ensemble, labels: np.ndarray) -> "Gains":
        """The same rule, except that the ensemble's rows get these labels."""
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
        # A row whose base clusters the sample lacks is a stray, and joins the largest cluster.
        has_label = (clusters != n_base_clusters).any(axis=1)
        labels[(labels == NO_CLUSTER) & has_label] = 0
        return labels
