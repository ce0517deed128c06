"""Scores for a clustering: against true classes, or against the ensemble itself."""

from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from ._ensemble.scores import partition_nmi
from ._input.blocks import pack
from ._input.containers import as_table, as_vector, open_rows
from ._input.frames import column_names, unwrap
from ._input.ids import in_order_of
from ._input.label_index import LabelIndex, index_labels
from ._input.rows import Piece
from ._input.values import MissingLabel, canonical, is_missing

__all__ = ["accuracy", "average_nmi", "nmi"]

_DENSE_CELLS = 2**22  # a larger table of matches is solved as a sparse graph


def _classes(labels: Any, name: str) -> tuple[np.ndarray, list[Any]]:
    """Codes from 0 and the label of each. Here -1 is a class, and so are all missing values."""
    codes, (values,) = pack(as_vector(labels, name)[:, None])
    seen: dict[Any, int] = {}
    classes = [None if is_missing(value) else value for value in map(canonical, [*values, None])]
    numbers = np.array([seen.setdefault(value, len(seen)) for value in classes])
    return numbers[codes[:, 0]], list(seen)


def _contingency(truth: Any, found: Any) -> sparse.csr_array:
    found = in_order_of(unwrap(truth), unwrap(found), "truth and found")
    rows, columns = _classes(truth, "truth")[0], _classes(found, "found")[0]
    if len(rows) != len(columns):
        raise ValueError(f"truth has {len(rows)} samples and found has {len(columns)}.")
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)))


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
    table = _contingency(truth, found)
    if table.shape[0] * table.shape[1] <= _DENSE_CELLS:
        dense = table.toarray()
        return float(dense[linear_sum_assignment(dense, maximize=True)].sum() / dense.sum())
    # Each class also gets a private column, worth nothing, so that a full matching exists.
    graph = sparse.hstack([table, sparse.eye_array(table.shape[0])], format="csr")
    graph.data += graph.indices < table.shape[1]
    matched = graph[min_weight_full_bipartite_matching(graph, maximize=True)].sum()
    return float((matched - table.shape[0]) / table.sum())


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
    table = _contingency(truth, found)
    return float(partition_nmi(table, np.zeros(table.shape[0], int), 1)[0])


def _count_overlaps(
    label_index: LabelIndex, found: np.ndarray, shape: tuple[int, int], piece: Piece
) -> sparse.csr_array:
    clusters = label_index.clusters(piece.block, slice(None))
    own = np.repeat(found[piece.first_row :][: len(clusters)], clusters.shape[1])
    return sparse.csr_array((np.ones(clusters.size), (clusters.ravel(), own)), shape=shape)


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
    table = as_table(labels)
    columns, values = _classes(in_order_of(table, unwrap(found), "labels and found"), "found")
    if len(columns) != table.shape[0]:
        raise ValueError(f"labels has {table.shape[0]} samples and found has {len(columns)}.")
    rows = open_rows(table)
    label_index = index_labels(rows, column_names(table), missing_label)
    shape = len(label_index.sizes) + 1, len(values)
    overlaps = rows.reduce(
        partial(_count_overlaps, label_index, columns, shape), partial(reduce, add)
    )
    return float(np.nanmean(partition_nmi(overlaps[:-1], label_index.partition_of, table.shape[1])))
