"""Moving nodes between clusters for as long as that raises the objective.

In each sweep, every node looks for its best cluster in one frozen table, on all threads. The nodes
that want to move then do so one by one, each only if it still gains after the moves before it. So
the objective only rises, and the threads change nothing.
"""

import numpy as np
from scipy import sparse

from .._ensemble.pooling import pool_rows
from .._runtime.compiling import compiled
from .._runtime.lanes import inlined
from .offers import best_offers
from .table import Objective, Sparse, Table, entry, place_of

MOST_SWEEPS = 10  # keeps the time linear; the next round goes on where this one stopped


@inlined
def _add_node(
    nodes: Sparse,
    x: int,
    cluster: int,
    sign: float,
    overlaps: Sparse,
    seen: np.ndarray,
    objective: Objective,
) -> None:
    """Put node x into a cluster, or take it out if `sign` is -1."""
    for e in range(nodes.starts[x], nodes.starts[x + 1]):
        a, change = nodes.columns[e], sign * nodes.values[e]
        place = place_of(overlaps, a, cluster)
        if place >= 0:  # rounding may have dropped an entry of next to no weight
            overlaps.values[place] += change
        seen[cluster, objective.partition_of[a]] += change


@inlined
def _gain(
    nodes: Sparse, x: int, cluster: int, overlaps: Sparse, seen: np.ndarray, objective: Objective
) -> float:
    gain = 0.0
    for e in range(nodes.starts[x], nodes.starts[x + 1]):
        a = nodes.columns[e]
        j = objective.partition_of[a]
        expected = objective.resolutions[j] * seen[cluster, j]
        gain += nodes.values[e] * objective.weights[j] * (entry(overlaps, a, cluster) - expected)
    return gain


@compiled
def _move_in_turn(
    movers: Sparse,
    sources: np.ndarray,
    targets: np.ndarray,
    overlaps: Sparse,
    seen: np.ndarray,
    objective: Objective,
) -> None:
    """On entry the tables count each mover twice, so that they have a place for every move.

    A mover that no longer gains gets its source as its target.
    """
    for x in range(len(sources)):
        _add_node(movers, x, targets[x], -1.0, overlaps, seen, objective)
    for x in range(len(sources)):
        _add_node(movers, x, sources[x], -1.0, overlaps, seen, objective)
        by_staying = _gain(movers, x, sources[x], overlaps, seen, objective)
        by_moving = _gain(movers, x, targets[x], overlaps, seen, objective)
        if by_moving <= by_staying:
            targets[x] = sources[x]
        _add_node(movers, x, targets[x], 1.0, overlaps, seen, objective)


def move_nodes(nodes: sparse.csr_array, labels: np.ndarray, objective: Objective) -> np.ndarray:
    """The nodes' clusters after the moves, numbered from 0."""
    labels = labels.astype(np.int32)
    node_arrays = Sparse.of(nodes)
    overlaps = pool_rows(nodes, labels).T.tocsr()
    for _ in range(MOST_SWEEPS):
        table = Table.of(overlaps, objective)
        offers = best_offers(node_arrays, labels, table, objective, only_better=True)
        best_gains = np.maximum(offers.gains, 0)  # a cluster of its own gains 0
        movers = np.flatnonzero(best_gains > offers.own_gains)
        if len(movers) == 0:
            break
        sources, targets = labels[movers], offers.clusters[movers]
        goes_alone = best_gains[movers] == 0
        n_clusters = overlaps.shape[1] + np.count_nonzero(goes_alone)
        targets[goes_alone] = np.arange(overlaps.shape[1], n_clusters)

        moving = nodes[movers]
        overlaps.resize(overlaps.shape[0], n_clusters)
        overlaps = overlaps + pool_rows(moving, targets, n_clusters).T.tocsr()
        twice = Table.of(overlaps, objective)  # it shares its values with `overlaps`
        _move_in_turn(Sparse.of(moving), sources, targets, twice.overlaps, twice.seen, objective)
        labels[movers] = targets
        overlaps.eliminate_zeros()
    return renumbered(labels)


def renumbered(labels: np.ndarray) -> np.ndarray:
    """The labels in their order, without gaps."""
    is_used = np.bincount(labels) > 0
    return (np.cumsum(is_used, dtype=np.int32) - 1)[labels]
