"""Scores for a clustering, against true classes or its ensemble, and for the ensemble itself.

A *run* is one base partition: a column of `labels`. The *consensus matrix* M holds, for each two
samples, the share of runs that put them together, among the runs that label both.
"""

from typing import Any

import numpy as np

from . import _metrics
from ._input.arguments import draw_seed
from ._input.reading import as_table
from ._input.values import MissingLabel
from ._metrics import ConsensusMatrix, sample_positions

__all__ = [
    "accuracy",
    "average_nmi",
    "cluster_consensus",
    "co_association",
    "item_consensus",
    "nmi",
    "pac",
    "pairwise_ari",
]


def accuracy(truth: Any, found: Any) -> float:
    """ACC (Eq. 24): the share of samples that the best one-to-one match of labels gets right.

    Parameters
    ----------
    truth : array-like of shape (n_samples,)
        The true classes, as integers or strings. -1 is a class like any other, and all missing
        values together are one more.
    found : array-like of shape (n_samples,)
        The clusters, under the same rules. Two pandas Series are matched by their indexes.

    Returns
    -------
    float
        From 0 to 1, which means that the two are the same partition.

    Examples
    --------
    >>> from hclce_fast import metrics
    >>> metrics.accuracy(["a", "a", "b", "b"], [1, 1, 1, 0])
    0.75
    """
    return _metrics.matched_share(_metrics.class_table(truth, found))


def nmi(truth: Any, found: Any) -> float:
    """NMI (Eq. 26): the mutual information over the mean of the two entropies.

    Parameters
    ----------
    truth : array-like of shape (n_samples,)
        The true classes, as integers or strings. -1 is a class like any other, and all missing
        values together are one more.
    found : array-like of shape (n_samples,)
        The clusters, under the same rules. Two pandas Series are matched by their indexes.

    Returns
    -------
    float
        From 0 to 1, which means that the two are the same partition.

    Examples
    --------
    >>> from hclce_fast import metrics
    >>> round(metrics.nmi(["a", "a", "b", "b"], [1, 1, 1, 0]), 3)
    0.344
    """
    return _metrics.table_nmi(_metrics.class_table(truth, found))


def average_nmi(labels: Any, found: Any, *, missing_label: MissingLabel = -1) -> float:
    """The mean NMI between `found` and each base partition, which needs no true classes.

    Each partition is compared on the samples that it labels.

    Parameters
    ----------
    labels : table of shape (n_samples, n_partitions)
        The base partitions, in any form that `ScalableHCLCE.fit` takes.
    found : array-like of shape (n_samples,)
        The clustering to score. A pandas Series is matched to a frame by their indexes.
    missing_label : int, str, list or None, default=-1
        The labels of the base partitions that mean "not assigned", as NaN and None always do.

    Returns
    -------
    float
        From 0 to 1, which means that every base partition equals `found`.
    """
    return float(np.nanmean(_metrics.nmi_with_runs(labels, found, missing_label)))


def co_association(
    labels: Any, samples: Any = None, *, missing_label: MissingLabel = -1
) -> np.ndarray:
    """The consensus matrix M. A `MemoryError` gives its size if it cannot be held.

    Parameters
    ----------
    labels : table of shape (n_samples, n_partitions)
        The runs, in any form that `ScalableHCLCE.fit` takes.
    samples : array of positions, boolean mask or slice, optional
        The samples to show, in this order; by default all.
    missing_label : int, str, list or None, default=-1
        The labels that mean "not assigned", as NaN and None always do.

    Returns
    -------
    float32 array of shape (n_selected, n_selected)
        From 0 to 1. It is 0 for two samples that no run labels both of.

    Examples
    --------
    >>> from hclce_fast import metrics
    >>> runs = [[0, 0, 0], [0, 0, None], [0, 1, 1], [1, 1, 1]]
    >>> metrics.co_association(runs, samples=[1, 2]).tolist()
    [[1.0, 0.5], [0.5, 1.0]]
    """
    matrix = ConsensusMatrix.read(labels, missing_label)
    return matrix.among(sample_positions(samples, matrix.n_samples))


def pac(
    labels: Any,
    *,
    lower: float = 0.1,
    upper: float = 0.9,
    missing_label: MissingLabel = -1,
    random_state: Any = 0,
) -> float:
    """The proportion of ambiguous clustering: the share of pairs with `lower` < M <= `upper`.

    It is exact up to 5,000 samples. Past that it is estimated from over a million random pairs,
    with a standard error under 0.003.

    Parameters
    ----------
    labels : table of shape (n_samples, n_partitions)
        The runs, in any form that `ScalableHCLCE.fit` takes.
    lower, upper : float, default=0.1 and 0.9
        The values of M between which a pair is ambiguous.
    missing_label : int, str, list or None, default=-1
        The labels that mean "not assigned", as NaN and None always do.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the estimate.

    Returns
    -------
    float
        From 0, where the runs agree on every pair, to 1.

    Examples
    --------
    >>> from hclce_fast import metrics
    >>> runs = [[0, 0, 0], [0, 0, None], [0, 1, 1], [1, 1, 1]]
    >>> metrics.pac(runs)
    0.5
    """
    if not 0 <= lower < upper <= 1:
        raise ValueError(f"PAC needs 0 <= lower < upper <= 1, got {lower=} and {upper=}.")
    matrix = ConsensusMatrix.read(labels, missing_label)
    return _metrics.pac_of(matrix, lower, upper, draw_seed(random_state))


def item_consensus(
    labels: Any, clusters: Any, *, missing_label: MissingLabel = -1, random_state: Any = 0
) -> np.ndarray:
    """The mean of M between each sample and the other members of each cluster.

    Divide each row by its sum for a soft membership. The result is exact up to 5,000 samples, and
    at any size if no label is missing. Otherwise 1,000 random members stand for a larger cluster,
    with a standard error under 0.016.

    Parameters
    ----------
    labels : table of shape (n_samples, n_partitions)
        The runs, in any form that `ScalableHCLCE.fit` takes.
    clusters : array-like of shape (n_samples,)
        A clustering. A sample with a missing label is in no cluster. A pandas Series is matched
        to a frame by their indexes.
    missing_label : int, str, list or None, default=-1
        The labels that mean "not assigned", as NaN and None always do.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the estimate.

    Returns
    -------
    array of shape (n_samples, n_clusters)
        The columns are in the sorted order of the clusters' labels. A sample that is alone in its
        cluster has NaN there.

    Examples
    --------
    >>> from hclce_fast import metrics
    >>> runs = [[0, 0, 0], [0, 0, None], [0, 1, 1], [1, 1, 1]]
    >>> metrics.item_consensus(runs, ["a", "a", "b", "b"]).round(2).tolist()
    [[1.0, 0.17], [1.0, 0.25], [0.42, 0.67], [0.0, 0.67]]
    """
    table = as_table(labels)
    members = _metrics.members_of(table, clusters, missing_label)
    matrix = ConsensusMatrix.read(table, missing_label)
    return _metrics.item_means(matrix, members, draw_seed(random_state))


def cluster_consensus(
    labels: Any, clusters: Any, *, missing_label: MissingLabel = -1, random_state: Any = 0
) -> np.ndarray:
    """The mean of M over the pairs inside each cluster.

    It is exact for a cluster of up to 5,000 samples. Past that it is estimated as `pac` is, with
    a standard error under 0.003.

    Parameters
    ----------
    labels : table of shape (n_samples, n_partitions)
        The runs, in any form that `ScalableHCLCE.fit` takes.
    clusters : array-like of shape (n_samples,)
        A clustering. A sample with a missing label is in no cluster. A pandas Series is matched
        to a frame by their indexes.
    missing_label : int, str, list or None, default=-1
        The labels that mean "not assigned", as NaN and None always do.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the estimate.

    Returns
    -------
    array of shape (n_clusters,)
        In the sorted order of the clusters' labels; NaN for a cluster of one sample.

    Examples
    --------
    >>> from hclce_fast import metrics
    >>> runs = [[0, 0, 0], [0, 0, None], [0, 1, 1], [1, 1, 1]]
    >>> metrics.cluster_consensus(runs, ["a", "a", "b", "b"]).round(2).tolist()
    [1.0, 0.67]
    """
    table = as_table(labels)
    members = _metrics.members_of(table, clusters, missing_label)
    matrix = ConsensusMatrix.read(table, missing_label)
    return _metrics.cluster_means(matrix, members, draw_seed(random_state))


def pairwise_ari(labels: Any, *, missing_label: MissingLabel = -1) -> np.ndarray:
    """The adjusted Rand index between every two runs, on the samples that both label.

    Copies have 1, and a run that is unrelated to the others has a row near 0. It is exact at any
    size.

    Parameters
    ----------
    labels : table of shape (n_samples, n_partitions)
        The runs, in any form that `ScalableHCLCE.fit` takes.
    missing_label : int, str, list or None, default=-1
        The labels that mean "not assigned", as NaN and None always do.

    Returns
    -------
    array of shape (n_partitions, n_partitions)
        NaN for two runs that share fewer than two samples.

    Examples
    --------
    >>> from hclce_fast import metrics
    >>> runs = [[0, 0, 0], [0, 0, None], [0, 1, 1], [1, 1, 1]]
    >>> metrics.pairwise_ari(runs)[1].round(2).tolist()
    [0.0, 1.0, 1.0]
    """
    return _metrics.ari_between_runs(ConsensusMatrix.read(labels, missing_label).ensemble)
