"""The local search: linearise the sum of ARIs, move nodes as Louvain's method does, and repeat."""

from typing import NamedTuple

import numpy as np

from .._ensemble.chance import spread
from .._ensemble.ensemble import Ensemble
from .._ensemble.pairs import count_pairs
from .._ensemble.pooling import pool_rows
from .moves import move_nodes, renumbered
from .offers import best_offers
from .table import Objective, Sparse, Table

MOST_STARTS = 8  # partitions that are tried as the start; each costs a pass
ROUNDS = 2
SHARPNESS = 0.5  # 1 is the exact linearisation, and 0 is modularity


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
    """The weight and the resolution of each partition, near the clustering `labels`."""
    pairs = count_pairs(ensemble, labels)
    aris = pairs.ari
    says_nothing = np.isnan(aris)
    if says_nothing.all():  # a pair is then together if most partitions say so
        ones = np.ones(ensemble.n_partitions)
        return Objective(ensemble.partition_of, ones, ones / 2)
    together = pairs.in_partition / np.where(pairs.total > 0, pairs.total, 1)
    resolutions = together + SHARPNESS * np.fmax(aris, 0) * (0.5 - together)
    # An ARI counts by the samples that it is over.
    weights = ensemble.labelled / np.where(says_nothing, np.nan, pairs.headroom)
    weights[says_nothing] = np.nanmin(weights)
    return Objective(ensemble.partition_of, weights / weights.max(), resolutions)


def room_to_improve(ensemble: Ensemble, labels: np.ndarray) -> float:
    """What the rows would gain, each by its best move, as a share of the objective."""
    objective = linearise(ensemble, labels)
    table = Table.of(ensemble.overlaps(labels, labels.max() + 1), objective)
    rows = Sparse.of(ensemble.weighted_rows)
    offers = best_offers(rows, labels, table, objective, only_better=True)
    best_gains = np.maximum(np.maximum(offers.gains, 0), offers.own_gains)
    reached = offers.own_gains.sum() / 2  # each pair is in the gains of both its rows
    return float((best_gains - offers.own_gains).sum() / reached) if reached > 0 else np.inf


def _ranked_partitions(ensemble: Ensemble) -> np.ndarray:
    tried = spread(ensemble, MOST_STARTS)
    agreements = [count_pairs(ensemble, ensemble.partition(j)).mean_ari for j in tried]
    return tried[np.argsort(np.negative(agreements), kind="stable")]


def _move_pieces(search: Search, objective: Objective, turn: int) -> np.ndarray:
    """Cut the clusters by one partition, another at each `turn`, so that a cluster can split."""
    partition = search.ranked[(turn + 1) % len(search.ranked)]
    cutter = search.ensemble.partition(partition) + 1
    keys = search.labels.astype(np.int64) * (cutter.max() + 1) + cutter
    _, first_rows, piece_of = np.unique(keys, return_index=True, return_inverse=True)
    pieces = pool_rows(search.ensemble.weighted_rows, piece_of)
    return move_nodes(pieces, search.labels[first_rows], objective)[piece_of]


def improve(search: Search, objective: Objective, turn: int) -> np.ndarray:
    """One round: move rows, then pieces of clusters, then whole clusters. Returns the labels."""
    rows = search.ensemble.weighted_rows
    labels = move_nodes(rows, search.labels, objective)
    labels = _move_pieces(search._replace(labels=labels), objective, turn)
    each_alone = np.arange(labels.max() + 1)
    return move_nodes(pool_rows(rows, labels), each_alone, objective)[labels]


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
            return search
        search = search._replace(labels=labels, objective=linearise(ensemble, labels))
    labels = move_nodes(ensemble.weighted_rows, search.labels, search.objective)
    return search._replace(labels=labels)
