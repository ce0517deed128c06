"""Merging the groups whose union loses least, in rounds, from sparse tables alone."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._ensemble.pooling import pool_rows
from .._linalg.csr import CsrMatrix
from .._runtime.compiling import compiled
from .offers import NO_CLUSTER, best_offers
from .table import Objective, Table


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

        # Each merge outdates some offers, so a round takes at most the better half.
        better_half = np.argsort(losses, kind="stable")[: (n_offers + 1) // 2]
        accepted = np.zeros(len(leaders), bool)
        _accept(better_half, partners, (len(leaders) - n_left + 1) // 2, accepted)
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
