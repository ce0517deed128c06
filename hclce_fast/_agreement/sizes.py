"""Bringing a clustering to a given number of clusters, or to a least size."""

import numpy as np

from .._ensemble.pooling import pool_columns, pool_rows
from .merging import merge_groups
from .moves import renumbered
from .offers import NO_CLUSTER, best_offers
from .search import Search, improve
from .table import Sparse, Table

RAISES = 8  # steps in which the resolutions rise to 1, where only unanimous pairs stay together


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


def _absorb_small(search: Search, n_kept: int) -> Search:
    """All but the largest clusters join the best of those; with no overlap, the very largest."""
    by_size = np.argsort(-_sizes(search), kind="stable")
    clusters = pool_rows(search.ensemble.weighted_rows, search.labels)
    table = Table.of(clusters[by_size[:n_kept]].T.tocsr(), search.objective)
    small = Sparse.of(clusters[by_size[n_kept:]])
    outside = np.full(len(by_size) - n_kept, NO_CLUSTER)
    hosts = best_offers(small, outside, table, search.objective).clusters
    numbers = np.empty(len(by_size), np.int32)
    numbers[by_size] = np.append(np.arange(n_kept), np.maximum(hosts, 0))
    return search._replace(labels=numbers[search.labels])


def _split_off_rows(search: Search, n_clusters: int) -> Search:
    """The rows that gain least from their clusters become clusters of their own."""
    rows, labels = search.ensemble.weighted_rows, search.labels.copy()
    table = Table.of(pool_columns(rows.T, labels), search.objective)
    gains = best_offers(Sparse.of(rows), labels, table, search.objective).own_gains
    by_gain = np.argsort(-gains, kind="stable")
    staying = np.unique(labels[by_gain], return_index=True)[1]  # the best row of each cluster
    leaving = np.delete(by_gain, staying)[::-1][: n_clusters - search.n_clusters]
    labels[leaving] = np.arange(search.n_clusters, n_clusters)
    return search._replace(labels=renumbered(labels))


def within_bounds(search: Search, fewest: int, most: int, least_size: float = 0.0) -> Search:
    """From `fewest` to `most` clusters; each of `least_size`, as far as `fewest` allows."""
    search = _raise_resolutions(search, fewest, least_size)
    n_kept = max(fewest, int(np.count_nonzero(_sizes(search) >= least_size)))
    if n_kept < search.n_clusters:
        search = _absorb_small(search, n_kept)
    if search.n_clusters < fewest:
        return _split_off_rows(search, fewest)
    if search.n_clusters > most:
        clusters = pool_rows(search.ensemble.weighted_rows, search.labels)
        merged = merge_groups(clusters, search.objective, n_left=most).labels
        return search._replace(labels=merged[search.labels])
    return search
