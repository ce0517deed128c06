"""Pair counts and adjusted Rand indices (ARIs) of a clustering with each base partition."""

from typing import NamedTuple

import numpy as np

from .._runtime.kernels import compiled
from .counting_kernels import order_by_label
from .ensemble import ENOUGH_RUNS, Ensemble


class PairCounts(NamedTuple):
    """For each partition, among the samples that both it and a clustering label."""

    total: np.ndarray
    in_partition: np.ndarray  # the pairs that the partition has together
    in_clustering: np.ndarray
    in_both: np.ndarray

    @property
    def expected(self) -> np.ndarray:
        """`in_both` by chance."""
        return self.in_partition * self.in_clustering / np.where(self.total > 0, self.total, 1)

    @property
    def headroom(self) -> np.ndarray:
        """The denominator of the ARI: the most by which `in_both` could exceed chance."""
        return (self.in_partition + self.in_clustering) / 2 - self.expected

    @property
    def recall(self) -> np.ndarray:
        """The share of the clustering's pairs that the partition has together, beyond chance."""
        room = self.in_clustering - self.expected
        is_defined = room > 1e-12 * self.in_clustering
        shares = (self.in_both - self.expected) / np.where(is_defined, room, 1)
        return np.where(is_defined, shares.clip(0, 1), 1.0)

    @property
    def ari(self) -> np.ndarray:
        """NaN where both have all pairs together, or none, which says nothing."""
        headroom = self.headroom
        is_defined = headroom > 1e-12 * self.in_partition
        return (self.in_both - self.expected) / np.where(is_defined, headroom, np.nan)

    @property
    def mean_ari(self) -> float:
        """Over the partitions for which the ARI says anything; 1 if there is none."""
        aris = self.ari
        defined = aris[~np.isnan(aris)]
        return float(defined.mean()) if len(defined) else 1.0

    @property
    def best_ari(self) -> float:
        return float(np.fmax.reduce(self.ari, initial=-1))


@compiled
def _count_pairs(
    clusters: np.ndarray,
    counts: np.ndarray,
    grain: float,
    labels: np.ndarray,
    order: np.ndarray,
    partitions: np.ndarray,
    n_base_clusters: int,
    out: np.ndarray,
) -> None:
    """Each row pairs up with those before it. `order` lists the rows label by label.

    The columns of `out` are the fields of `PairCounts`.
    """
    # The weight of the rows so far:
    totals = np.zeros(len(partitions))  # that each partition labels
    base_sizes = np.zeros(n_base_clusters + 1)  # in each base cluster
    label_sizes = np.zeros(len(partitions))  # `totals`, within the current label
    shared = np.zeros(n_base_clusters + 1)  # `base_sizes`, within the current label
    first = 0  # the place at which the current label began
    for place in range(len(order)):
        p = order[place]
        if labels[p] != labels[order[first]]:
            for earlier in range(first, place):
                for j in partitions:
                    shared[clusters[order[earlier], j]] = 0.0
            for i in range(len(partitions)):
                label_sizes[i] = 0.0
            first = place
        count = counts[p]
        within_row = count * max(count - grain, 0.0) / 2
        for i in range(len(partitions)):
            a = clusters[p, partitions[i]]
            if a < n_base_clusters:
                out[i, 0] += within_row + count * totals[i]
                out[i, 1] += within_row + count * base_sizes[a]
                out[i, 2] += within_row + count * label_sizes[i]
                out[i, 3] += within_row + count * shared[a]
                totals[i] += count
                base_sizes[a] += count
                label_sizes[i] += count
                shared[a] += count


def count_pairs(
    ensemble: Ensemble, labels: np.ndarray, partitions: np.ndarray | None = None
) -> PairCounts:
    """For `labels` of the rows, with -1 as missing, and these partitions, by default all."""
    partitions = np.arange(ensemble.n_partitions) if partitions is None else partitions
    labels = labels.astype(np.int32, copy=False)
    order, bounds = order_by_label(labels + 1)
    out = np.zeros((len(partitions), len(PairCounts._fields)))
    _count_pairs(
        ensemble.clusters,
        ensemble.counts,
        ensemble.grain,
        labels,
        order[bounds[1] :],  # without the missing
        partitions,
        ensemble.n_base_clusters,
        out,
    )
    return PairCounts(*out.T)


def best_agreements(ensemble: Ensemble, enough: float) -> np.ndarray:
    """Each partition's highest ARI with a judge, where both label, or the first that is `enough`.

    It is NaN for a partition whose overlaps with the judges say nothing. Most partitions reach
    `enough` with the first judge, and are then not compared again.
    """
    partitions = np.arange(ensemble.n_partitions)
    best = np.full(ensemble.n_partitions, np.nan)
    for judge in ensemble.spread(ENOUGH_RUNS):
        has_enough = best >= enough  # false for NaN
        is_open = ~has_enough & (ensemble.widths > 0)
        # An open judge is compared with all; any other, with the open partitions alone.
        candidates = partitions if is_open[judge] else partitions[is_open]
        others = candidates[candidates != judge]
        if len(others) == 0:
            break
        aris = count_pairs(ensemble, ensemble.partition(judge), others).ari
        best[others] = np.fmax(best[others], aris)
        best[judge] = np.fmax(best[judge], np.fmax.reduce(aris))
    return best
