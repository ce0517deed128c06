"""A few rows that stand for all the others; and once they are clustered, the one for any row."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._ensemble.counting_kernels import pool_rows
from .._ensemble.ensemble import ENOUGH_RUNS, Ensemble
from .._input.blocks import Block
from .._runtime.kernels import compiled, parallel
from .._runtime.limits import require_memory
from .labeller import Labeller
from .profiles import Profiles

BYTES_PER_PAIR = 24  # of landmarks, in the matrices that are made of them
TILE_ROWS = 256  # compared at a time
BATCH_SHARE = 0.2  # each batch adds this share to the landmarks so far
LEAST_CHANCE = 0.1  # a row whose labels all lie in a landmark's is at distance 0, and may be needed
LEAST_SHARE = 1e-15  # of the total weight, that a row of the coreset is given
NO_MATCH = 255  # a landmark's missing label; a row's is 0, and the bytes between are base clusters


class Landmarks(NamedTuple):
    """Each landmark is a row of the coreset, and stands for its cell: the rows around it."""

    coreset: Ensemble  # its weights sum to 1
    total: float  # the weight of all rows
    rows: np.ndarray
    nearest: np.ndarray  # the cell of each row of the coreset
    ensemble: Ensemble  # the landmarks, each with the weight of its cell
    cells: sparse.csr_array  # the weight that each base cluster has in each cell

    @property
    def unit(self) -> float:
        """The share of one sample: of a weight of 1, or of the lightest row if that is less."""
        return min(1 / self.total, self.coreset.counts.min())


@parallel
def find_nearest(
    start: int,
    stop: int,
    tiles: np.ndarray,
    landmarks: np.ndarray,
    first: int,
    best: np.ndarray,
    nearest: np.ndarray,
) -> None:
    """Update each row's `nearest` landmark, and in `best` the labels that it shares with it.

    `tiles[s, j, t]` is the byte of row t of tile s in partition j. `landmarks` are numbered from
    `first`.
    """
    _, m, width = tiles.shape
    agreed = np.empty(width, np.int16)
    for s in range(start, stop):
        for k in range(len(landmarks)):
            for t in range(width):
                agreed[t] = 0
            for j in range(0, m, 4):  # m is padded; four bytes are added up before they widen
                a, b = landmarks[k, j], landmarks[k, j + 1]
                c, d = landmarks[k, j + 2], landmarks[k, j + 3]
                for t in range(width):
                    pair = np.uint8(tiles[s, j, t] == a) + np.uint8(tiles[s, j + 1, t] == b)
                    other = np.uint8(tiles[s, j + 2, t] == c) + np.uint8(tiles[s, j + 3, t] == d)
                    agreed[t] += np.uint8(pair + other)
            for t in range(width):  # no branches, so that the loop is vectorised
                is_nearer = agreed[t] > best[s, t]
                nearest[s, t] += (first + k - nearest[s, t]) * is_nearer
                best[s, t] = agreed[t] if agreed[t] > best[s, t] else best[s, t]


@compiled
def _add_up_chances(
    weights: np.ndarray, n_labels: np.ndarray, most_shared: np.ndarray, totals: np.ndarray
) -> None:
    """The running sum of weight times squared distance."""
    total = 0.0
    for p in range(len(weights)):
        distance = n_labels[p] - most_shared[p]
        total += weights[p] * (distance * distance + LEAST_CHANCE)
        totals[p] = total


def _as_bytes(ensemble: Ensemble) -> np.ndarray:
    """The rows as bytes, with 0 for missing, padded to whole tiles and to groups of four columns.

    Two clusters of a partition with over 254 may pass for one here, and only here.
    """
    cluster_bytes = 1 + np.arange(ensemble.n_base_clusters) % (NO_MATCH - 1)
    byte_of = np.append(cluster_bytes, 0).astype(np.uint8)
    extra_rows = -ensemble.n_rows % TILE_ROWS
    extra_columns = -ensemble.n_partitions % 4
    padding = (0, extra_rows), (0, extra_columns)
    return np.pad(byte_of.take(ensemble.clusters), padding)


def _draw(ensemble: Ensemble, n_landmarks: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The landmarks' rows, and the nearest landmark of each row.

    They are drawn in growing batches, with a chance of weight times squared distance to the nearest
    so far. The distance counts a row's labels that the landmark does not share.
    """
    n_rows = ensemble.n_rows
    table = _as_bytes(ensemble)
    tiles = table.reshape(-1, TILE_ROWS, table.shape[1]).swapaxes(1, 2).copy()
    n_labels = (tiles > 0).sum(axis=1, dtype=np.int16).ravel()[:n_rows]
    most_shared = np.full((len(tiles), TILE_ROWS), -1, np.int16)
    nearest = np.zeros(most_shared.shape, np.int32)

    rng = np.random.default_rng(seed)
    rows = np.empty(0, np.int64)
    undrawn_weights = ensemble.counts.copy()
    totals = np.cumsum(ensemble.counts)  # the running sum of the rows' chances
    while len(rows) < n_landmarks:
        size = min(1 + int(BATCH_SHARE * len(rows)), n_landmarks - len(rows))
        targets = (1 - rng.random(size)) * totals[-1]  # never 0, which could draw a row again
        batch = np.unique(np.searchsorted(totals, targets))
        drawn = np.where(table[batch] > 0, table[batch], np.uint8(NO_MATCH))
        work = table.size * len(batch) / 8
        find_nearest(len(tiles), work, tiles, drawn, len(rows), most_shared, nearest)
        rows = np.append(rows, batch)
        undrawn_weights[batch] = 0.0
        _add_up_chances(undrawn_weights, n_labels, most_shared.ravel(), totals)
    return rows, nearest.ravel()[:n_rows]


def choose_landmarks(coreset: Ensemble, n_landmarks: int, seed: int) -> Landmarks:
    """Draw `n_landmarks` of the coreset's rows, or take all if it has no more."""
    n_landmarks = min(n_landmarks, coreset.n_rows)
    require_memory(BYTES_PER_PAIR * n_landmarks**2, f"Clustering {n_landmarks:,} landmarks")
    total = coreset.counts.sum()
    shares = np.maximum(coreset.counts / total, LEAST_SHARE)
    scaled = replace(coreset, counts=shares, grain=coreset.grain / total)
    if n_landmarks == scaled.n_rows:
        rows = nearest = np.arange(n_landmarks)
    else:
        rows, nearest = _draw(scaled.thinned(ENOUGH_RUNS), n_landmarks, seed)
        nearest[rows] = np.arange(n_landmarks)  # even in a tie, a landmark is in its own cell
    cell_weights = np.bincount(nearest, shares)
    return Landmarks(
        coreset=scaled,
        total=total,
        rows=rows,
        nearest=nearest,
        ensemble=scaled.take(rows, cell_weights),
        cells=scaled.overlaps(nearest, n_landmarks),
    )


class ClusterLeaves(NamedTuple):
    """The leaves of one cluster, and the classifier that chooses among them."""

    leaves: np.ndarray
    classifier: Profiles


def _name_leaves(
    labeller: Labeller, by_cluster: list[ClusterLeaves], names: np.ndarray, block: Block
) -> tuple[np.ndarray]:
    (labels,) = labeller.label(block)
    coded = labeller.coded(block)
    order = np.argsort(labels, kind="stable")
    bounds = np.searchsorted(labels[order], np.arange(len(by_cluster) + 1))
    found = np.full(len(labels), -1, np.int32)
    for label, cluster in enumerate(by_cluster):
        members = order[bounds[label] : bounds[label + 1]]
        places = cluster.classifier.label(coded.take(members))
        found[members] = names[cluster.leaves[places]]
    return (found,)


class Leaves(NamedTuple):
    """A row's leaf is the landmark of its own cluster whose cell is closest to it."""

    landmarks: Ensemble
    labels: np.ndarray  # the cluster of each
    cells: sparse.csr_array  # the weight that each base cluster has in each cell
    weights: np.ndarray  # of the base clusters, in the cosine

    @classmethod
    def of(cls, landmarks: Landmarks, labels: np.ndarray) -> "Leaves":
        return cls(landmarks.ensemble, labels, landmarks.cells, 1 / landmarks.coreset.sizes)

    def under(self, wide: Ensemble) -> "Leaves":
        """The same leaves, as the rows of `wide`, whose further partitions count for nothing."""
        places = np.flatnonzero(np.isin(wide.origin, self.landmarks.origin))
        weights = np.bincount(places, self.weights, wide.n_base_clusters)
        return Leaves(wide, self.labels, pool_rows(self.cells, places, len(weights)), weights)

    def finder(self, labeller: Labeller, names: np.ndarray) -> partial[tuple[np.ndarray]]:
        """A block function that gives each row `names[its leaf]`."""
        cells = self.cells.tocsc()
        by_cluster = []
        for label in range(labeller.classifier.n_labels):
            leaves = np.flatnonzero(self.labels == label)
            classifier = Profiles.by_cosine(cells[:, leaves].tocsr(), self.weights)
            pinned = classifier.pinned(self.landmarks.clusters[leaves], np.arange(len(leaves)))
            by_cluster.append(ClusterLeaves(leaves, pinned))
        return partial(_name_leaves, labeller, by_cluster, names)
