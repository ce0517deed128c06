"""The local search: linearise the sum of ARIs, move nodes as Louvain's method does, and repeat."""

import math
from typing import NamedTuple

import numpy as np

from ..._ensemble.ensemble import Ensemble
from ..._ensemble.pairs import PairCounts, count_pairs
from ..._ensemble.scores import jaccard_indices
from ..._linalg.csr import CsrMatrix, largest_entries
from .moves import LEAST_REPAID, move_groups, move_rows, renumbered
from .offers import NO_CLUSTER, Objective, Offers, Table, best_offers

MOST_STARTS = 8  # partitions that are tried as the start; each costs a pass
ROUNDS = 2
LEAST_RUNS = 1.5  # more than one, as one run alone may be wrong
PROBED_ROWS = 4_000  # are enough to rank the starts, or to tell whether rows can gain


class Search(NamedTuple):
    """A clustering of an ensemble's rows, and the objective that it maximises."""

    ensemble: Ensemble
    ranked: np.ndarray  # some partitions, from the one that agrees best with the rest
    objective: Objective
    labels: np.ndarray

    @property
    def n_clusters(self) -> int:
        return int(self.labels.max()) + 1


def linearise(ensemble: Ensemble, labels: np.ndarray) -> Objective:
    """The weight and the resolution of each partition, near the clustering `labels`.

    The weights are those of the linearised sum of ARIs.
    """
    pairs = count_pairs(ensemble, labels)
    aris = pairs.ari
    says_nothing = np.isnan(aris)
    if says_nothing.all():  # a pair is then together if most partitions say so
        ones = np.ones(ensemble.n_partitions)
        return Objective(ensemble.partition_of, ones, ones / 2)
    # The resolution lies between chance and one half. It is one half, a plain majority vote, for a
    # partition that keeps the clusters whole, and lower for one that noise or splits break up.
    by_chance = pairs.in_partition / np.where(pairs.total > 0, pairs.total, 1)
    resolutions = by_chance + pairs.recall * (0.5 - by_chance)
    # An ARI counts by the samples that it is over.
    weights = ensemble.labelled / np.where(says_nothing, np.nan, pairs.headroom)
    weights[says_nothing] = np.nanmin(weights)
    return Objective(ensemble.partition_of, weights / weights.max(), resolutions)


def _probed_rows(ensemble: Ensemble) -> np.ndarray:
    """Stretches from all over. Where clusters are small, only neighbouring rows form pairs."""
    stretches = np.arange(ensemble.n_rows) // math.isqrt(PROBED_ROWS)
    return np.flatnonzero(stretches % math.ceil(ensemble.n_rows / PROBED_ROWS) == 0)


def room_to_improve(ensemble: Ensemble, labels: np.ndarray) -> float:
    """What the rows would gain, each by its best move, as a share of the objective."""
    objective = linearise(ensemble, labels)
    table = Table.of(ensemble.overlaps(labels, labels.max() + 1), objective, LEAST_REPAID)
    some = _probed_rows(ensemble)
    rows = CsrMatrix.of(ensemble.take(some, ensemble.counts[some]).weighted_rows)
    offers = best_offers(rows, labels[some], table, objective, only_better=True)
    best_gains = np.maximum(np.maximum(offers.gains, 0), offers.own_gains)
    reached = offers.own_gains.sum() / 2  # each pair is in the gains of both its rows
    return float((best_gains - offers.own_gains).sum() / reached) if reached > 0 else np.inf


def _ranked_partitions(ensemble: Ensemble) -> np.ndarray:
    tried = ensemble.spread(MOST_STARTS)
    some = _probed_rows(ensemble)
    probe = ensemble.take(some, ensemble.counts[some])
    agreements = [count_pairs(probe, probe.partition(j), tried).mean_ari for j in tried]
    return tried[np.argsort(np.negative(agreements), kind="stable")]


def _move_pieces(search: Search, objective: Objective, turn: int) -> np.ndarray:
    """Cut the clusters by one partition, another at each `turn`, so that a cluster can split.

    The best partitions may be copies of the start, so every other one is from the far end.
    """
    place = turn // 2 + 1
    partition = search.ranked.take(-place if turn % 2 else place, mode="wrap")
    cutter = search.ensemble.partition(partition) + 1
    keys = search.labels.astype(np.int64) * (cutter.max() + 1) + cutter
    _, first_rows, piece_of = np.unique(keys, return_index=True, return_inverse=True)
    pieces = search.ensemble.pooled(piece_of)
    return move_groups(pieces, search.labels[first_rows], objective)[piece_of]


def improve(search: Search, objective: Objective, turn: int) -> np.ndarray:
    """One round: move rows, then pieces of clusters, then whole clusters. Returns the labels."""
    labels = move_rows(search.ensemble, search.labels, objective)
    labels = _move_pieces(search._replace(labels=labels), objective, turn)
    each_alone = np.arange(labels.max() + 1)
    return move_groups(search.ensemble.pooled(labels), each_alone, objective)[labels]


def closest_clusters(ensemble: Ensemble, labels: np.ndarray) -> np.ndarray:
    """For each base cluster, the cluster with which it has the highest Jaccard index."""
    overlaps = ensemble.overlaps(labels, labels.max() + 1)
    jaccards = jaccard_indices(overlaps, ensemble.partition_of, ensemble.n_partitions)
    return largest_entries(CsrMatrix.of(jaccards))[0]


def count_base_clusters(search: Search) -> np.ndarray:
    """For each cluster, the base clusters that it is the closest to. With none it is a *scrap*."""
    closest = closest_clusters(search.ensemble, search.labels)
    return np.bincount(closest, minlength=search.n_clusters)


def offers_to_join(search: Search, is_kept: np.ndarray, objective: Objective) -> Offers:
    """To each cluster that is not kept, from those that are, which are numbered in their order."""
    clusters = search.ensemble.pooled(search.labels)
    table = Table.of(clusters[is_kept].T.tocsr(), objective)
    outside = np.full(np.count_nonzero(~is_kept), NO_CLUSTER)
    return best_offers(CsrMatrix.of(clusters[~is_kept]), outside, table, objective)


def _without_scraps(search: Search) -> Search:
    """Rows with many wrong labels have no majority for any cluster, and would stay alone.

    So a cluster that at most one run has may join another by half a majority, if that is
    more than one run.
    """
    is_kept = count_base_clusters(search) > LEAST_RUNS
    if is_kept.all() or not is_kept.any():
        return search
    usual = search.objective.resolutions
    lowered = usual * np.clip(2 * LEAST_RUNS / len(usual), 0.5, 1)
    offers = offers_to_join(search, is_kept, search.objective._replace(resolutions=lowered))
    joins = offers.gains > 0
    homes = np.arange(search.n_clusters)
    homes[np.flatnonzero(~is_kept)[joins]] = np.flatnonzero(is_kept)[offers.clusters[joins]]
    return search._replace(labels=renumbered(homes[search.labels]))


def maximise_agreement(ensemble: Ensemble) -> Search:
    """Start from the partition that agrees best, with its unlabelled rows alone."""
    ranked = _ranked_partitions(ensemble)
    start = ensemble.partition(ranked[0])
    unlabelled = np.flatnonzero(start < 0)
    start[unlabelled] = start.max() + 1 + np.arange(len(unlabelled))
    search = Search(ensemble, ranked, linearise(ensemble, start), renumbered(start))
    for turn in range(ROUNDS):
        labels = improve(search, search.objective, turn)
        if turn > 0 and np.array_equal(labels, search.labels):
            return _without_scraps(search)
        search = search._replace(labels=labels, objective=linearise(ensemble, labels))
    labels = move_rows(ensemble, search.labels, search.objective)
    return _without_scraps(search._replace(labels=labels))


def leak(ensemble: Ensemble, labels: np.ndarray, pairs: PairCounts) -> float:
    """The pairs that clusters share with their closest neighbour, over those that they hold.

    Both count the pairs that the base partitions have together, beyond chance. Errors at random
    leave it near 0. Where the runs cut a continuum at different places, it is a tenth or more.
    """
    by_chance = pairs.in_partition / np.where(pairs.total > 0, pairs.total, 1)
    objective = Objective(ensemble.partition_of, np.ones(len(by_chance)), by_chance)
    clusters = ensemble.pooled(labels)
    table = Table.of(clusters.T.tocsr(), objective)
    offers = best_offers(CsrMatrix.of(clusters), np.arange(clusters.shape[0]), table, objective)
    shared = np.maximum(offers.gains, 0).sum()
    held = 2 * (pairs.in_both - pairs.expected).sum()  # ordered pairs, as `shared` counts
    return float(shared / held) if held > 0 else 0.0
