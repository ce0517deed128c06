"""Moving nodes between clusters for as long as that raises the objective.

In each sweep, every node looks for its best cluster in one frozen table, on all threads. The nodes
that want to move then do so one by one, each only if it still gains after the moves before it. So
the objective only rises, and the threads change nothing.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..._ensemble.counting_kernels import pool_rows
from ..._ensemble.ensemble import Ensemble
from ..._linalg.csr import CsrMatrix, entry, place_of
from ..._runtime.kernels import compiled, inlined
from .offers import Objective, Table, best_offers, with_margins

MOST_SWEEPS = 10  # keeps the time linear; the next round goes on where this one stopped
SETTLED = 0.005  # a sweep that moves no more than this share of the nodes is the last
LEAST_REPAID = 0.5  # a cluster that repays less of its cost in every run is not worth proposing


@inlined
def _add_node(
    nodes: CsrMatrix,
    x: int,
    cluster: int,
    sign: float,
    overlaps: CsrMatrix,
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
    nodes: CsrMatrix,
    x: int,
    cluster: int,
    overlaps: CsrMatrix,
    seen: np.ndarray,
    objective: Objective,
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
    movers: CsrMatrix,
    sources: np.ndarray,
    targets: np.ndarray,
    overlaps: CsrMatrix,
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


def _move(
    candidates: Callable[[np.ndarray, Table], tuple[np.ndarray, sparse.csr_array]],
    overlaps: sparse.csr_array,
    labels: np.ndarray,
    objective: Objective,
) -> np.ndarray:
    """The labels after the moves. `candidates` gives the nodes that may move, by number too."""
    labels = labels.astype(np.int32)
    for _ in range(MOST_SWEEPS):
        table = Table.of(overlaps, objective, LEAST_REPAID)
        asked, nodes = candidates(labels, table)
        offers = best_offers(CsrMatrix.of(nodes), labels[asked], table, objective, only_better=True)
        best_gains = np.maximum(offers.gains, 0)  # a cluster of its own gains 0
        movers = np.flatnonzero(best_gains > offers.own_gains)
        if len(movers) == 0:
            break
        sources, targets = labels[asked[movers]], offers.clusters[movers]
        goes_alone = best_gains[movers] == 0
        n_clusters = overlaps.shape[1] + np.count_nonzero(goes_alone)
        targets[goes_alone] = np.arange(overlaps.shape[1], n_clusters)

        moving = nodes[movers]
        overlaps.resize(overlaps.shape[0], n_clusters)
        overlaps = overlaps + pool_rows(moving, targets, n_clusters).T.tocsr()
        counted_twice, _, seen = with_margins(overlaps, objective)
        _move_in_turn(CsrMatrix.of(moving), sources, targets, counted_twice, seen, objective)
        labels[asked[movers]] = targets
        if np.count_nonzero(targets != sources) <= SETTLED * len(labels):
            break
        overlaps.eliminate_zeros()
    return renumbered(labels)


def undecided_rows(
    rows: Ensemble, labels: np.ndarray, table: Table, objective: Objective
) -> np.ndarray:
    """Those that the bound does not show to be best where they are."""
    favourites, margins = table.leaders(objective).favourites(rows.coded)
    most_from_itself = rows.counts * (objective.weights @ (1 - objective.resolutions))
    return np.flatnonzero((favourites != labels) | (margins <= most_from_itself))


def move_rows(rows: Ensemble, labels: np.ndarray, objective: Objective) -> np.ndarray:
    """The rows' clusters after the moves, numbered from 0."""

    def candidates(labels: np.ndarray, table: Table) -> tuple[np.ndarray, sparse.csr_array]:
        asked = undecided_rows(rows, labels, table, objective)
        return asked, rows.take(asked, rows.counts[asked]).weighted_rows

    return _move(candidates, rows.overlaps(labels, labels.max() + 1), labels, objective)


def move_groups(groups: sparse.csr_array, labels: np.ndarray, objective: Objective) -> np.ndarray:
    """The same for groups of rows, each a row of its weights in the base clusters."""
    every_group = np.arange(len(labels)), groups
    return _move(lambda *_: every_group, pool_rows(groups, labels).T.tocsr(), labels, objective)


def renumbered(labels: np.ndarray) -> np.ndarray:
    """The labels in their order, without gaps."""
    is_used = np.bincount(labels) > 0
    return (np.cumsum(is_used, dtype=np.int32) - 1)[labels]
