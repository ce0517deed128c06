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
from scipy import sparse

from ..._linalg.csr import CsrMatrix, entry
from ..._runtime.kernels import Kernel, compiled, inlined
from ..._scaling.leaders import Leaders

# A base cluster proposes only the clusters that it overlaps most. Without this bound, one coarse
# partition would have every row look at every cluster.
PROPOSALS = 8
NO_CLUSTER = -1


class Objective(NamedTuple):
    """A weighted vote of the partitions on each pair, which stands for the sum of their ARIs."""

    partition_of: np.ndarray  # of each base cluster
    weights: np.ndarray  # of each partition
    resolutions: np.ndarray  # of each partition


class Table(NamedTuple):
    overlaps: CsrMatrix  # N[base cluster, cluster], with sorted columns
    proposals: CsrMatrix  # the `PROPOSALS` largest entries of each row of N, and then zeros
    base_sizes: np.ndarray
    seen: np.ndarray  # seen[C, j] is the weight of the members of C that partition j labels

    @classmethod
    def of(cls, overlaps: sparse.csr_array, objective: Objective, floor: float = 0.0) -> "Table":
        """Only overlaps that repay more than the share `floor` of their cost are proposed."""
        entries, base_sizes, seen = with_margins(overlaps, objective)
        starts = np.append(0, np.minimum(np.diff(entries.starts), PROPOSALS).cumsum())
        proposals = CsrMatrix(starts, np.zeros(starts[-1], np.int32), np.zeros(starts[-1]))
        least_shares = floor * objective.resolutions
        _keep_largest(entries, seen, objective.partition_of, least_shares, proposals)
        return cls(entries, proposals, base_sizes, seen)

    def leaders(self, objective: Objective) -> Leaders:
        """The bound on what a row of weight 1 gains from each cluster."""
        weights = objective.weights[objective.partition_of]
        rewards = self.overlaps.values * np.repeat(weights, np.diff(self.overlaps.starts))
        prices = weights * objective.resolutions[objective.partition_of]
        weighted = self.overlaps._replace(values=rewards)
        return Leaders.of(weighted, prices, self.seen, objective.partition_of)


def with_margins(
    overlaps: sparse.csr_array, objective: Objective
) -> tuple[CsrMatrix, np.ndarray, np.ndarray]:
    """The table's `overlaps`, which share their values with the matrix; `base_sizes`; `seen`."""
    overlaps.sort_indices()
    entries = CsrMatrix.of(overlaps)
    n_base_clusters, n_clusters = overlaps.shape
    base_sizes = np.zeros(n_base_clusters)
    seen = np.zeros((n_clusters, len(objective.weights)))
    _add_margins(entries, objective.partition_of, base_sizes, seen)
    return entries, base_sizes, seen


@compiled
def _add_margins(
    overlaps: CsrMatrix, partition_of: np.ndarray, base_sizes: np.ndarray, seen: np.ndarray
) -> None:
    for a in range(len(base_sizes)):
        for e in range(overlaps.starts[a], overlaps.starts[a + 1]):
            base_sizes[a] += overlaps.values[e]
            seen[overlaps.columns[e], partition_of[a]] += overlaps.values[e]


@compiled
def _keep_largest(
    source: CsrMatrix,
    seen: np.ndarray,
    partition_of: np.ndarray,
    least_shares: np.ndarray,
    kept: CsrMatrix,
) -> None:
    """Insertion sort into rows of zeros, which may be too short. Of equals, the first stay."""
    for a in range(len(source.starts) - 1):
        first, last = kept.starts[a], kept.starts[a + 1] - 1
        j = partition_of[a]
        for e in range(source.starts[a], source.starts[a + 1]):
            value = source.values[e]
            if value <= kept.values[last]:
                continue
            if least_shares[j] > 0 and value <= least_shares[j] * seen[source.columns[e], j]:
                continue
            place = last
            while place > first and kept.values[place - 1] < value:
                kept.values[place] = kept.values[place - 1]
                kept.columns[place] = kept.columns[place - 1]
                place -= 1
            kept.values[place] = value
            kept.columns[place] = source.columns[e]


class Offers(NamedTuple):
    """For each node, the best cluster other than its own, and its gain from each of the two."""

    clusters: np.ndarray
    gains: np.ndarray  # -inf with NO_CLUSTER
    own_gains: np.ndarray


class _Scratch(NamedTuple):
    """Working space for one node at a time."""

    node_seen: np.ndarray  # by partition; all zero between two nodes
    partitions: np.ndarray  # those that label the node
    prices: np.ndarray  # for each of these, the cost of one sample in a cluster
    rewards: np.ndarray  # by cluster; all zero between two nodes
    candidates: np.ndarray  # the clusters with a reward


@inlined
def _list_prices(
    nodes: CsrMatrix, x: int, objective: Objective, scratch: _Scratch
) -> tuple[int, float]:
    """Returns how many partitions label node x, and what it gains from its pairs with itself."""
    n_listed, self_gain = 0, 0.0
    for e in range(nodes.starts[x], nodes.starts[x + 1]):
        j, value = objective.partition_of[nodes.columns[e]], nodes.values[e]
        if scratch.node_seen[j] == 0:
            scratch.partitions[n_listed] = j
            n_listed += 1
        scratch.node_seen[j] += value
        self_gain += value * objective.weights[j] * value
    self_cost = 0.0
    for i in range(n_listed):
        j = scratch.partitions[i]
        scratch.prices[i] = scratch.node_seen[j] * objective.weights[j] * objective.resolutions[j]
        self_cost += scratch.prices[i] * scratch.node_seen[j]
        scratch.node_seen[j] = 0.0
    return n_listed, self_gain - self_cost


@inlined
def _cost(cluster: int, seen: np.ndarray, scratch: _Scratch, n_listed: int) -> float:
    cost = 0.0
    for i in range(n_listed):
        cost += scratch.prices[i] * seen[cluster, scratch.partitions[i]]
    return cost


@inlined
def _reward(
    nodes: CsrMatrix, x: int, cluster: int, overlaps: CsrMatrix, objective: Objective
) -> float:
    reward = 0.0
    for e in range(nodes.starts[x], nodes.starts[x + 1]):
        a = nodes.columns[e]
        weight = nodes.values[e] * objective.weights[objective.partition_of[a]]
        reward += weight * entry(overlaps, a, cluster)
    return reward


@inlined
def _all_rewards(nodes: CsrMatrix, x: int, base_sizes: np.ndarray, objective: Objective) -> float:
    total = 0.0
    for e in range(nodes.starts[x], nodes.starts[x + 1]):
        a = nodes.columns[e]
        total += nodes.values[e] * objective.weights[objective.partition_of[a]] * base_sizes[a]
    return total


@inlined
def _list_candidates(
    nodes: CsrMatrix, x: int, proposals: CsrMatrix, objective: Objective, scratch: _Scratch
) -> int:
    """Add up the rewards of the clusters that the node's base clusters propose; count those."""
    n_candidates = 0
    for e in range(nodes.starts[x], nodes.starts[x + 1]):
        a = nodes.columns[e]
        weight = nodes.values[e] * objective.weights[objective.partition_of[a]]
        for f in range(proposals.starts[a], proposals.starts[a + 1]):
            cluster, reward = proposals.columns[f], weight * proposals.values[f]
            if reward <= 0:
                break
            if scratch.rewards[cluster] == 0:
                scratch.candidates[n_candidates] = cluster
                n_candidates += 1
            scratch.rewards[cluster] += reward
    return n_candidates


@inlined
def _best_candidate(
    own: int, to_beat: float, seen: np.ndarray, scratch: _Scratch, n_listed: int, n_candidates: int
) -> int:
    """The one with the highest gain, but for `own`; of equals, the first. Clears the rewards."""
    best, best_gain = NO_CLUSTER, -np.inf
    for t in range(n_candidates):
        cluster = scratch.candidates[t]
        reward = scratch.rewards[cluster]
        scratch.rewards[cluster] = 0.0
        if cluster == own or reward < max(best_gain, to_beat):
            continue
        gain = reward - _cost(cluster, seen, scratch, n_listed)
        if gain > best_gain or (gain == best_gain and cluster < best):
            best, best_gain = cluster, gain
    return best


@inlined
def _offer_to_each(
    start: int,
    stop: int,
    nodes: CsrMatrix,
    labels: np.ndarray,
    table: Table,
    objective: Objective,
    only_better: bool,
    scratch: _Scratch,
    out: Offers,
) -> None:
    for x in range(start, stop):
        own = labels[x]
        n_listed, self_gain = _list_prices(nodes, x, objective, scratch)
        own_reward, own_gain = 0.0, 0.0
        if own != NO_CLUSTER:
            own_reward = _reward(nodes, x, own, table.overlaps, objective)
            own_gain = own_reward - _cost(own, table.seen, scratch, n_listed) - self_gain
        out.clusters[x], out.gains[x], out.own_gains[x] = NO_CLUSTER, -np.inf, own_gain
        if (
            only_better
            and own_gain >= _all_rewards(nodes, x, table.base_sizes, objective) - own_reward
        ):
            continue

        n_candidates = _list_candidates(nodes, x, table.proposals, objective, scratch)
        to_beat = max(own_gain, 0.0) if only_better else -np.inf
        best = _best_candidate(own, to_beat, table.seen, scratch, n_listed, n_candidates)
        if best != NO_CLUSTER:
            # In full, also from the base clusters that did not propose it.
            reward = _reward(nodes, x, best, table.overlaps, objective)
            out.clusters[x], out.gains[x] = (
                best,
                reward - _cost(best, table.seen, scratch, n_listed),
            )


@compiled
def _find_offers(
    start: int,
    stop: int,
    nodes: CsrMatrix,
    labels: np.ndarray,
    overlaps: CsrMatrix,
    proposals: CsrMatrix,
    base_sizes: np.ndarray,
    seen: np.ndarray,
    objective: Objective,
    only_better: bool,
    out: Offers,
) -> None:
    n_clusters, n_partitions = seen.shape
    scratch = _Scratch(
        np.zeros(n_partitions),
        np.empty(n_partitions, np.int32),
        np.empty(n_partitions),
        np.zeros(n_clusters),
        np.empty(n_clusters, np.int32),
    )
    table = Table(overlaps, proposals, base_sizes, seen)
    _offer_to_each(start, stop, nodes, labels, table, objective, only_better, scratch, out)


def _find_offers_in_blocks(
    blocks: np.ndarray,
    done: np.ndarray,
    nodes: CsrMatrix,  # `prange` takes named tuples one by one, but not inside `*arguments`
    labels: np.ndarray,
    overlaps: CsrMatrix,
    proposals: CsrMatrix,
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


find_offers = Kernel(_find_offers, _find_offers_in_blocks)


def best_offers(
    nodes: CsrMatrix,
    labels: np.ndarray,
    table: Table,
    objective: Objective,
    only_better: bool = False,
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
