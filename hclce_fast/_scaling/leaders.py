"""A bound that finds the best cluster of most rows without a search, at any number of clusters.

Both classifiers for labelling score a cluster C as a sum, over the row's base clusters a, of

    rewards[a, C] - prices[a] * seen[C, partition of a]

where `seen` is the size of C, or less for a partition that labels only some of it. The *leader* of
a base cluster is the cluster with its highest reward. Its *slack* is the most that any other
cluster gets from it after paying half the price. A cluster then scores at most the rewards of the
base clusters that it leads, plus the slack of the others, less the other half of the price. A row
is decided if one cluster's rewards, less the full price, exceed that bound for all the rest.
"""

from typing import NamedTuple

import numpy as np

from .._ensemble.ensemble import Coded
from .._linalg.csr import CsrMatrix, largest_entries
from .._runtime.kernels import compiled, parallel, read_only

LEAD, SLACK, PRICE = range(3)  # the columns of `Leaders.terms`
ROUNDING = 1e-3  # of a score: more than a float32 sum over 10,000 runs can be off by


@compiled
def _find_slacks(
    rewards: CsrMatrix,
    leaders: np.ndarray,
    prices: np.ndarray,
    seen: np.ndarray,
    partition_of: np.ndarray,
    slacks: np.ndarray,
) -> None:
    for a in range(len(slacks)):
        for e in range(rewards.starts[a], rewards.starts[a + 1]):
            cluster = rewards.columns[e]
            if cluster != leaders[a]:
                half_price = prices[a] * seen[cluster, partition_of[a]] / 2
                slacks[a] = max(slacks[a], rewards.values[e] - half_price)


@parallel
def bound_rows(
    start: int,
    stop: int,
    codes: np.ndarray,
    starts: np.ndarray,
    table: np.ndarray,
    leaders: np.ndarray,
    terms: np.ndarray,
    sizes: np.ndarray,
    discounts: np.ndarray,
    favourites: np.ndarray,
    margins: np.ndarray,
) -> None:
    votes = np.zeros(len(sizes))  # by cluster; all zero between two rows
    voted = np.empty(codes.shape[1], np.uint32)  # the leader of each of the row's base clusters
    for p in range(start, stop):
        slack = price = 0.0
        for j in range(len(voted)):
            a = table[starts[j] + codes[p, j]]
            voted[j] = leaders[a]
            votes[leaders[a]] += terms[a, LEAD]
            slack += terms[a, SLACK]
            price += terms[a, PRICE]
        favourite, favourite_votes = voted[0], 0.0
        highest = second = 0.0  # of the upper bounds, less the slack
        for cluster in voted:
            if votes[cluster] > 0:
                bound = votes[cluster] - max(price * sizes[cluster] - discounts[cluster], 0.0) / 2
                second = max(second, min(bound, highest))
                if bound > highest:
                    favourite, favourite_votes, highest = cluster, votes[cluster], bound
                votes[cluster] = 0.0
        least_score = (1 - ROUNDING) * favourite_votes - price * sizes[favourite]
        favourites[p] = favourite
        margins[p] = least_score - (second + slack)


class Leaders(NamedTuple):
    """The first two have an entry for each base cluster, and empty ones for K and K + 1."""

    leaders: np.ndarray
    terms: np.ndarray  # the leader's reward less the slack; the slack; the price
    sizes: np.ndarray  # of each cluster: the most that any partition sees
    discounts: np.ndarray  # of each cluster: the most that its unseen members take off its price

    @classmethod
    def of(
        cls, rewards: CsrMatrix, prices: np.ndarray, seen: np.ndarray, partition_of: np.ndarray
    ) -> "Leaders":
        """For rewards that are not negative."""
        leaders, highest = largest_entries(rewards)
        slacks = np.zeros(len(prices))
        _find_slacks(rewards, leaders, prices, seen, partition_of, slacks)
        terms = np.zeros((len(prices) + 2, 3), np.float32)
        terms[:-2, LEAD] = highest - slacks
        terms[:-2, SLACK] = slacks
        terms[:-2, PRICE] = prices
        highest_prices = np.zeros(seen.shape[1])
        np.maximum.at(highest_prices, partition_of, prices)
        sizes = seen.max(axis=1)
        discounts = (sizes[:, None] - seen) @ highest_prices
        return cls(np.pad(leaders, (0, 2)).view(np.uint32), terms, sizes, discounts)

    def favourites(self, rows: Coded) -> tuple[np.ndarray, np.ndarray]:
        """Each row's likely cluster, and a margin.

        If the margin is positive, that cluster's score exceeds both 0 and any other by as much.
        """
        n_rows = len(rows.codes)
        found, margins = np.empty(n_rows, np.int32), np.empty(n_rows)
        codes = read_only(rows.codes)
        bound_rows(n_rows, 3 * codes.size, codes, rows.starts, rows.table, *self, found, margins)
        return found, margins
