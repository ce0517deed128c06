"""What a node gains by joining a cluster, found without forming any pair.

A *node* is a row or a group of rows: a sparse row x of its weights in the base clusters. A pair in
one cluster earns weight * (1 - resolution) from each partition that has it together, and pays
weight * resolution to each that has it apart. So x gains from cluster C

    the sum of x[a] * weight[j] * (N[a, C] - resolution[j] * seen[C, j])

over its base clusters a, where j is the partition of a, N is the table of overlaps, and seen[C, j]
is the weight of the members of C that j labels. We call the first term the reward, and the second
the cost.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .table import Objective, Sparse, Table, entry

NO_CLUSTER = -1


class Offers(NamedTuple):
    """For each node, the best cluster other than its own, and its gain from each of the two."""

    clusters: np.ndarray
    gains: np.ndarray  # -inf with NO_CLUSTER
    own_gains: np.ndarray


@compiled
def _find_offers(
    start: int,
    stop: int,
    nodes: Sparse,
    labels: np.ndarray,
    overlaps: Sparse,
    proposals: Sparse,
    base_sizes: np.ndarray,
    seen: np.ndarray,
    objective: Objective,
    only_better: bool,
    out: Offers,
) -> None:
    n_clusters, n_partitions = seen.shape
    rewards, candidates = np.zeros(n_clusters), np.empty(n_clusters, np.int32)
    node_seen = np.zeros(n_partitions)
    partitions = np.empty(n_partitions, np.int32)  # those that label the node
    prices = np.empty(n_partitions)  # for each of these, the cost of one sample in a cluster
    for x in range(start, stop):
        first, last, own = nodes.starts[x], nodes.starts[x + 1], labels[x]

        # The gain from the rest of its own cluster, and all reward that lies elsewhere.
        own_gain, elsewhere, n_labelling = 0.0, 0.0, 0
        for e in range(first, last):
            a, value = nodes.columns[e], nodes.values[e]
            j = objective.partition_of[a]
            if node_seen[j] == 0:
                partitions[n_labelling] = j
                n_labelling += 1
            node_seen[j] += value
            if own != NO_CLUSTER:
                shared = entry(overlaps, a, own)
                own_gain += value * objective.weights[j] * (shared - value)
                elsewhere += value * objective.weights[j] * (base_sizes[a] - shared)
        for i in range(n_labelling):
            j = partitions[i]
            prices[i] = node_seen[j] * objective.weights[j] * objective.resolutions[j]
            if own != NO_CLUSTER:
                own_gain -= prices[i] * (seen[own, j] - node_seen[j])
            node_seen[j] = 0.0
        out.clusters[x], out.gains[x], out.own_gains[x] = NO_CLUSTER, -np.inf, own_gain
        if only_better and own_gain >= elsewhere:
            continue

        # The rewards of the clusters that its base clusters propose.
        n_candidates = 0
        for e in range(first, last):
            a = nodes.columns[e]
            weight = nodes.values[e] * objective.weights[objective.partition_of[a]]
            for f in range(proposals.starts[a], proposals.starts[a + 1]):
                c, reward = proposals.columns[f], weight * proposals.values[f]
                if rewards[c] == 0 and reward > 0:
                    candidates[n_candidates] = c
                    n_candidates += 1
                rewards[c] += reward

        # The best of them; of equals, the first.
        best, best_gain, best_cost = NO_CLUSTER, -np.inf, 0.0
        to_beat = max(own_gain, 0.0) if only_better else -np.inf
        for t in range(n_candidates):
            c = candidates[t]
            reward = rewards[c]
            rewards[c] = 0.0
            if c == own or reward < max(best_gain, to_beat):
                continue
            cost = 0.0
            for i in range(n_labelling):
                cost += prices[i] * seen[c, partitions[i]]
            gain = reward - cost
            if gain > best_gain or (gain == best_gain and c < best):
                best, best_gain, best_cost = c, gain, cost

        # Its reward in full, also from the base clusters that did not propose it.
        if best != NO_CLUSTER:
            reward = 0.0
            for e in range(first, last):
                a = nodes.columns[e]
                weight = nodes.values[e] * objective.weights[objective.partition_of[a]]
                reward += weight * entry(overlaps, a, best)
            out.clusters[x], out.gains[x] = best, reward - best_cost


@parallel(_find_offers)
def find_offers(
    blocks: np.ndarray,
    done: np.ndarray,
    nodes: Sparse,  # `prange` takes named tuples one by one, but not inside `*arguments`
    labels: np.ndarray,
    overlaps: Sparse,
    proposals: Sparse,
    base_sizes: np.ndarray,
    seen: np.ndarray,
    objective: Objective,
    only_better: bool,
    out: Offers,
) -> None:
    for b in prange(len(blocks)):
        _find_offers(
            blocks[b, 0],
            blocks[b, 1],
            nodes,
            labels,
            overlaps,
            proposals,
            base_sizes,
            seen,
            objective,
            only_better,
            out,
        )
        done[b] = True


def best_offers(
    nodes: Sparse, labels: np.ndarray, table: Table, objective: Objective, only_better: bool = False
) -> Offers:
    """The offers to nodes in the clusters `labels`, or in none if their label is NO_CLUSTER.

    With `only_better`, a node that no other cluster can tempt may get no offer.
    """
    n_nodes = len(labels)
    offers = Offers(np.empty(n_nodes, np.int32), np.empty(n_nodes), np.empty(n_nodes))
    labels = labels.astype(np.int32, copy=False)
    work = 10.0 * len(nodes.values)
    find_offers(n_nodes, work, nodes, labels, *table, objective, only_better, offers)
    return offers
