"""Bringing a clustering to a given number of clusters, or to a least size."""

import numpy as np

from .._linalg.csr import CsrMatrix
from .merging import merge_groups
from .moves import renumbered
from .offers import NO_CLUSTER, best_offers
from .search import Search, has_base_cluster, improve, offers_to_join
from .table import Table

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
        search = _absorb_small(search, has_base_cluster(search), most)
    if search.n_clusters < fewest:
        return _split_off_rows(search, fewest)
    if search.n_clusters > most:
        clusters = search.ensemble.pooled(search.labels)
        merged = merge_groups(clusters, search.objective, n_left=most).labels
        return search._replace(labels=merged[search.labels])
    return search
