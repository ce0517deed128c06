"""Merging the groups whose union loses least; and reaching a number or size of clusters."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._ensemble.counting_kernels import pool_rows
from ..._linalg.csr import CsrMatrix
from ..._runtime.kernels import compiled
from .moves import renumbered
from .offers import NO_CLUSTER, Objective, Table, best_offers
from .search import Search, count_base_clusters, improve, offers_to_join

RAISES = 8  # steps in which the resolutions rise to 1, where only unanimous pairs stay together


class Merges(NamedTuple):
    """Merge i joins the group led by node `joined[i]` to that led by `kept[i]`."""

    kept: np.ndarray
    joined: np.ndarray
    losses: np.ndarray  # ascending: each is at least that of the merges that it builds on
    labels: np.ndarray  # each node's group after all of them, numbered from 0


@compiled
def _accept(order: np.ndarray, partners: np.ndarray, most: int, accepted: np.ndarray) -> None:
    """Accept up to `most` offers in this order. A group may join one, or be joined by several."""
    is_host = np.zeros(len(partners), np.bool_)
    for x in order:
        if most > 0 and not is_host[x] and not accepted[partners[x]]:
            accepted[x] = True
            is_host[partners[x]] = True
            most -= 1


def _partners(
    groups: sparse.csr_array, objective: Objective, strangers: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The best partner of each group, and the loss of their union."""
    n_groups = groups.shape[0]
    table = Table.of(groups.T.tocsr(), objective)
    offers = best_offers(CsrMatrix.of(groups), np.arange(n_groups), table, objective)
    if not strangers:
        return offers.clusters, -offers.gains

    # A group may lose less with one that shares no base cluster with it, if that one is small.
    ascending = np.argsort(table.seen @ objective.weights, kind="stable")
    next_smaller = np.empty(n_groups, np.int32)
    next_smaller[ascending] = np.append(ascending[1], ascending[:-1])
    pairs = table.seen * table.seen[next_smaller]
    losses = pairs @ (objective.weights * objective.resolutions)
    is_less = losses < -offers.gains
    return np.where(is_less, next_smaller, offers.clusters), np.minimum(losses, -offers.gains)


def merge_groups(
    groups: sparse.csr_array, objective: Objective, n_left: int, strangers: bool = True
) -> Merges:
    """Merge until `n_left` groups are left. Without `strangers`, groups must overlap to merge."""
    labels = leaders = np.arange(groups.shape[0])
    last_loss = np.full(len(leaders), -np.inf)  # by leader
    kept, joined, merge_losses = [leaders[:0]], [leaders[:0]], [last_loss[:0]]
    while len(leaders) > n_left:
        partners, losses = _partners(groups, objective, strangers)
        n_offers = np.count_nonzero(partners != NO_CLUSTER)
        if n_offers == 0:
            break

        # Each merge outdates some offers, so a round leaves out the worst quarter.
        best_first = np.argsort(losses, kind="stable")[: n_offers - n_offers // 4]
        accepted = np.zeros(len(leaders), bool)
        _accept(best_first, partners, (len(leaders) - n_left + 1) // 2, accepted)
        guests = np.flatnonzero(accepted)
        hosts = partners[guests]

        kept.append(leaders[hosts])
        joined.append(leaders[guests])
        built_on = np.maximum(last_loss[kept[-1]], last_loss[joined[-1]])
        merge_losses.append(np.maximum(losses[guests], built_on))
        np.maximum.at(last_loss, kept[-1], merge_losses[-1])

        numbers = np.cumsum(~accepted) - 1
        numbers[guests] = numbers[hosts]
        groups, leaders, labels = pool_rows(groups, numbers), leaders[~accepted], numbers[labels]

    losses = np.concatenate(merge_losses)
    order = np.argsort(losses, kind="stable")
    return Merges(np.concatenate(kept)[order], np.concatenate(joined)[order], losses[order], labels)


def _sizes(search: Search) -> np.ndarray:
    return np.bincount(search.labels, search.ensemble.counts)


def _raise_resolutions(search: Search, fewest: int, least_size: float) -> Search:
    """Until at least `fewest` clusters have `least_size`, if that can be."""
    usual = search.objective.resolutions
    for step in range(RAISES):
        if np.count_nonzero(_sizes(search) >= least_size) >= fewest:
            break
        raised = usual + (step + 1) / RAISES * (1 - usual)
        labels = improve(search, search.objective._replace(resolutions=raised), step)
        search = search._replace(labels=labels)
    return search


def _absorb_small(search: Search, is_wanted: np.ndarray, fewest: int) -> Search:
    """The clusters that are wanted stay, and the largest others if those are too few.

    The rest join the best of those; with no overlap, the largest.
    """
    sizes = _sizes(search)
    n_kept = max(fewest, int(np.count_nonzero(is_wanted)))
    if n_kept >= len(sizes):
        return search
    is_kept = np.zeros(len(sizes), bool)
    is_kept[np.lexsort((-sizes, ~is_wanted))[:n_kept]] = True
    hosts = offers_to_join(search, is_kept, search.objective).clusters
    numbers = is_kept.cumsum(dtype=np.int32) - 1
    numbers[~is_kept] = np.where(hosts == NO_CLUSTER, sizes[is_kept].argmax(), hosts)
    return search._replace(labels=numbers[search.labels])


def _split_off_rows(search: Search, n_clusters: int) -> Search:
    """The rows that gain least from their clusters become clusters of their own."""
    rows, labels = search.ensemble.weighted_rows, search.labels.copy()
    table = Table.of(search.ensemble.overlaps(labels, search.n_clusters), search.objective)
    gains = best_offers(CsrMatrix.of(rows), labels, table, search.objective).own_gains
    by_gain = np.argsort(-gains, kind="stable")
    staying = np.unique(labels[by_gain], return_index=True)[1]  # the best row of each cluster
    leaving = np.delete(by_gain, staying)[::-1][: n_clusters - search.n_clusters]
    labels[leaving] = np.arange(search.n_clusters, n_clusters)
    return search._replace(labels=renumbered(labels))


def within_bounds(search: Search, fewest: int, most: int, least_size: float = 0.0) -> Search:
    """From `fewest` to `most` clusters; each of `least_size`, as far as `fewest` allows."""
    search = _raise_resolutions(search, fewest, least_size)
    search = _absorb_small(search, _sizes(search) >= least_size, fewest)
    if search.n_clusters > most:  # scraps go before any two real clusters merge
        search = _absorb_small(search, count_base_clusters(search) > 0, most)
    if search.n_clusters < fewest:
        return _split_off_rows(search, fewest)
    if search.n_clusters > most:
        clusters = search.ensemble.pooled(search.labels)
        merged = merge_groups(clusters, search.objective, n_left=most).labels
        return search._replace(labels=merged[search.labels])
    return search
