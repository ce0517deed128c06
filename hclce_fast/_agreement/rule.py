"""The agreement method's rule for any row: join the cluster from which it gains most."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._ensemble.coded import Coded
from .._ensemble.ensemble import Ensemble
from .._runtime.compiling import compiled
from .._scaling.pins import Pins
from .offers import NO_CLUSTER, best_offers
from .table import Objective, Sparse, Table, entry


@compiled
def _add_jaccards(
    nodes: Sparse,
    labels: np.ndarray,
    overlaps: Sparse,
    base_sizes: np.ndarray,
    seen: np.ndarray,
    partition_of: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add up the Jaccard indices of each node's cluster with its base clusters."""
    for x in range(len(labels)):
        for e in range(nodes.starts[x], nodes.starts[x + 1]):
            a = nodes.columns[e]
            shared = entry(overlaps, a, labels[x])
            out[x] += shared / (base_sizes[a] + seen[labels[x], partition_of[a]] - shared)


@dataclass(frozen=True)
class Gains:
    """A `Rule`. Confidence is the mean Jaccard index of a row's cluster and its base clusters."""

    overlaps: sparse.csr_array
    objective: Objective
    pins: Pins

    @classmethod
    def of(cls, ensemble: Ensemble, labels: np.ndarray, objective: Objective) -> "Gains":
        """The rule that gives the ensemble's rows these labels."""
        rule = cls(ensemble.overlaps(labels, labels.max() + 1), objective, Pins())
        differs = rule.label(ensemble.coded)[0] != labels
        pins = Pins.of(ensemble.clusters[differs], labels[differs], ensemble.n_base_clusters)
        return replace(rule, pins=pins)

    @property
    def n_labels(self) -> int:
        return self.overlaps.shape[1]

    @cached_property
    def _table(self) -> Table:
        return Table.of(self.overlaps, self.objective)

    def label(self, rows: Coded, confident: bool = False) -> tuple[np.ndarray, ...]:
        clusters, table = rows.clusters(), self._table
        n_rows, n_base_clusters = len(clusters), self.overlaps.shape[0]
        nodes = Sparse.of_rows(clusters, n_base_clusters)
        labels = best_offers(nodes, np.full(n_rows, NO_CLUSTER), table, self.objective).clusters
        # A row whose base clusters the sample lacks is a stray, and joins the largest cluster.
        unplaced = np.flatnonzero(labels == NO_CLUSTER)
        labels[unplaced[(clusters[unplaced] != n_base_clusters).any(axis=1)]] = 0
        labels = self.pins.apply(rows, labels)
        if not confident:
            return (labels,)
        sums = np.zeros(n_rows)
        margins = table.base_sizes, table.seen
        _add_jaccards(nodes, labels, table.overlaps, *margins, self.objective.partition_of, sums)
        n_partitions = clusters.shape[1]
        return labels, np.minimum(sums / n_partitions, 1).astype(np.float32)
