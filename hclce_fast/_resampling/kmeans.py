"""The default clusterer: k-means in principal components, for many resamples and k in one kernel.

Each fit starts from the best of a few runs on the first k components, which hold the clusters'
centres and little of the noise. Started on all features, k-means often misses a clear cluster of
wide data, and the right k then looks unstable.

A resample is held twice: as `points`, with a row for each sample, and as `tiles`, in which
`tiles[t, f]` has feature f of `LANES` samples.
"""

from typing import Any

import numpy as np

from .._runtime import lanes
from .._runtime.kernels import compiled, inlined, parallel
from .._runtime.lanes import LANES

STARTS = 3
STEPS = 30  # on data without clusters, Lloyd's steps would creep on for hundreds
AT_ONCE = 4  # centres that a tile is compared with, and so the candidates of k-means++


def principal_components(features: np.ndarray) -> np.ndarray:
    """The samples in at most n columns of falling variance, with distances in the same ratios."""
    centred = features - features.mean(axis=0, dtype=float)
    centred /= max(centred.max(), -centred.min()) or 1.0  # so that no square overflows
    if centred.shape[1] <= len(centred):
        components = centred @ np.linalg.eigh(centred.T @ centred).eigenvectors
    else:
        squares, directions = np.linalg.eigh(centred @ centred.T)
        components = directions * np.sqrt(np.maximum(squares, 0))
    return components[:, ::-1].astype(np.float32, order="C")


@inlined
def _plus_square(total: Any, difference: Any) -> Any:
    return lanes.multiply_add(difference, difference, total)


@inlined
def _distances(tiles: np.ndarray, t: int, centres: np.ndarray, c: int, n_features: int) -> Any:
    """The squared distances of tile t to four centres from c on. Four sums keep the CPU busy."""
    first = second = third = fourth = lanes.repeat(np.float32(0))
    for f in range(n_features):
        values = lanes.load(tiles, (t, f, 0))
        first = _plus_square(first, values - centres[c, f])
        second = _plus_square(second, values - centres[c + 1, f])
        third = _plus_square(third, values - centres[c + 2, f])
        fourth = _plus_square(fourth, values - centres[c + 3, f])
    return first, second, third, fourth


@inlined
def _nearest_centres(tiles: np.ndarray, t: int, centres: np.ndarray, n_features: int) -> Any:
    least = nearest = lanes.repeat(np.float32(np.inf))
    for c in range(0, len(centres), AT_ONCE):
        distances = _distances(tiles, t, centres, c, n_features)
        for offset in range(AT_ONCE):
            is_nearer = lanes.above(least, distances[offset])
            least = lanes.where(is_nearer, distances[offset], least)
            nearest = lanes.where(is_nearer, np.float32(c + offset), nearest)
    return nearest


@compiled
def _plus_plus(points: np.ndarray, tiles: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Greedy k-means++ on the first k components, with a row of uniform `draws` for each centre."""
    k = len(draws)
    n_features = min(k, points.shape[1])
    centres = np.full((k + -k % AT_ONCE, n_features), np.inf, np.float32)  # the spare attract none
    candidates = np.empty((AT_ONCE, n_features), np.float32)
    to_nearest = np.zeros(len(tiles) * LANES, np.float32)
    to_nearest[: len(points)] = 1e30  # all the same, and further than any centre
    with_candidate = np.empty((AT_ONCE, len(to_nearest)), np.float32)
    for c in range(k):
        cumulative = np.cumsum(to_nearest)
        for i in range(AT_ONCE):
            p = np.searchsorted(cumulative, draws[c, i if c else 0] * cumulative[-1])
            for f in range(n_features):
                candidates[i, f] = points[p, f]
        inertias = np.zeros(AT_ONCE)
        for t in range(len(tiles)):
            before = lanes.load(to_nearest, t * LANES)
            distances = _distances(tiles, t, candidates, 0, n_features)
            for i in range(AT_ONCE):
                after = lanes.where(lanes.above(before, distances[i]), distances[i], before)
                lanes.store(with_candidate, (i, t * LANES), after)
                inertias[i] += lanes.lane_sum(after)
        best = inertias.argmin()
        to_nearest = with_candidate[best].copy()
        for f in range(n_features):
            centres[c, f] = candidates[best, f]
    return centres


@compiled
def _lloyd(points: np.ndarray, tiles: np.ndarray, start: np.ndarray, n_features: int) -> Any:
    """Lloyd's steps on the first `n_features`, from centres that may have fewer.

    Returns the sum of squares between the clusters, their centres, and the labels as floats.
    """
    centres = np.full((len(start), n_features), np.inf, np.float32)
    sums, sizes = np.zeros((len(start) + 1, n_features)), np.zeros(len(start) + 1)
    labels = np.full(len(tiles) * LANES, len(start), np.float32)  # all begin in a spare cluster
    before = np.empty(LANES, np.float32)
    for step in range(STEPS):
        current = centres if step else start
        is_settled = True
        for t in range(len(tiles)):
            old = lanes.load(labels, t * LANES)
            new = _nearest_centres(tiles, t, current, current.shape[1])
            moved = np.int64(lanes.above(old, new) | lanes.above(new, old))
            lanes.store(before, 0, old)
            lanes.store(labels, t * LANES, new)
            while moved:
                lane = lanes.first_lane(moved)
                moved &= moved - 1
                p = t * LANES + lane
                if p < len(points):
                    _move(points, p, int(before[lane]), int(labels[p]), sums, sizes)
                    is_settled = False
        if is_settled:
            break
        between = 0.0
        for c in range(len(centres)):
            if sizes[c]:  # an empty cluster keeps its centre
                for f in range(n_features):
                    centres[c, f] = sums[c, f] / sizes[c]
                    between += sums[c, f] ** 2 / sizes[c]
    return between, centres, labels


@inlined
def _move(
    points: np.ndarray, p: int, old: int, new: int, sums: np.ndarray, sizes: np.ndarray
) -> None:
    sizes[old] -= 1
    sizes[new] += 1
    for f in range(sums.shape[1]):
        sums[old, f] -= points[p, f]
    for f in range(sums.shape[1]):  # as two loops, so that each is vectorised
        sums[new, f] += points[p, f]


@parallel
def k_means(
    start: int,
    stop: int,
    tables: np.ndarray,
    rows: np.ndarray,
    ks: np.ndarray,
    draws: np.ndarray,
    runs: np.ndarray,
) -> None:
    """Fill `runs[table, k, resample]`. An item is one resample of one table of components."""
    n_rows, n_features = rows.shape[1], tables.shape[2]
    n_tiles = (n_rows + LANES - 1) // LANES
    points = np.empty((n_rows, n_features), np.float32)
    tiles = lanes.lane_table(n_tiles * n_features).reshape(n_tiles, n_features, LANES)
    tiles[-1] = 0
    for item in range(start, stop):
        table, resample = divmod(item, len(rows))
        for p, row in enumerate(rows[resample]):
            for f in range(n_features):
                points[p, f] = tiles[p // LANES, f, p % LANES] = tables[table, row, f]
        for place, k in enumerate(ks):
            most_between = -1.0
            for attempt in range(STARTS):
                seeds = _plus_plus(points, tiles, draws[resample, attempt, :k])
                between, centres, _ = _lloyd(points, tiles, seeds, seeds.shape[1])
                if between > most_between:
                    most_between, best_centres = between, centres
            _, _, labels = _lloyd(points, tiles, best_centres, n_features)
            for p, row in enumerate(rows[resample]):
                runs[table, place, resample, row] = labels[p]


def fill_runs(
    tables: np.ndarray, rows: np.ndarray, ks: list[int], rng: np.random.Generator, runs: np.ndarray
) -> None:
    """Cluster each row of `rows`, a resample, in each of the `tables` of components."""
    draws = rng.random((len(rows), STARTS, ks[-1], AT_ONCE))
    work = len(tables) * rows.size * sum(ks) * (STEPS + tables.shape[2] / 10)
    k_means(len(tables) * len(rows), work, tables, rows, np.array(ks), draws, runs)
