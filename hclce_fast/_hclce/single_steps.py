"""Two steps of the method as functions on dense matrices."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_array

from .._ensemble.distinct import merge_equal_rows
from .._input.frames import column_names
from .._input.label_index import index_labels
from .._input.reading import as_table, open_rows
from .._input.values import MissingLabel
from .._runtime.limits import require_memory
from .._runtime.threads import limit_threads
from .._runtime.warnings import warn
from .algorithms import EVIDENCE, learn_weights
from .projection import Projection, project
from .tiled import TiledMatrix

SCALE_STEP = 4.0


def order_matrix(
    labels: Any, order: int, *, missing_label: MissingLabel = -1
) -> tuple[np.ndarray, np.ndarray]:
    """Algorithm 1 for one order: the dense n x n matrix S_hat, and the weights.

    Each row of S_hat has unit length (Eq. 10), or is zero if the sample has no evidence. Order 4
    is the Hadamard product of all S^i, unscaled.

    Parameters
    ----------
    labels : table of shape (n_samples, n_partitions)
        The base partitions, as for `HCLCE.fit`.
    order : {1, 2, 3, 4}
        Co-association, cluster intersections, agreement of two partitions, or agreement of all.
    missing_label : label, list of labels or None, default=-1
        What means "not assigned", as NaN and None always do.

    Returns
    -------
    matrix : array of shape (n_samples, n_samples)
    weights : array
        One for each partition in order 1; one for each pair in orders 2 and 3, as
        `itertools.combinations` lists them; and the single weight 1 in order 4.
    """
    if isinstance(order, bool) or order not in (1, 2, 3, 4):
        raise ValueError(f"order must be 1, 2, 3 or 4, got {order!r}.")
    table = as_table(labels)
    n, m = table.shape
    if m == 1 and order in (2, 3):
        raise ValueError(f"Order {order} needs at least two base partitions, got one.")
    require_memory(16.0 * n * n, f"A dense matrix of {n:,} samples")
    with limit_threads(None):
        rows = open_rows(table)
        label_index = index_labels(rows, column_names(table), missing_label)
        ensemble, row_of = merge_equal_rows(rows, label_index, lambda n_rows: None)
        sample_pairs = np.ix_(row_of, row_of)
        if order == 4:
            is_complete = ensemble.clusters.max(axis=1) < ensemble.n_base_clusters
            matrix, weights = np.diag(is_complete)[sample_pairs], np.ones(1)
        else:
            target = TiledMatrix(ensemble.counts)
            weights, _, converged = learn_weights(EVIDENCE[order](ensemble), target)
            if not converged:
                warn(f"The weights of order {order} did not converge.", ConvergenceWarning)
            matrix = target.dense()[sample_pairs]
    has_no_label = row_of < 0
    matrix[has_no_label] = 0
    matrix[:, has_no_label] = 0
    return matrix.astype(float), weights


def project_doubly_stochastic(matrix: Any) -> np.ndarray:
    """The symmetric doubly stochastic matrix nearest to a square matrix, in the Frobenius norm.

    Parameters
    ----------
    matrix : array of shape (n, n)
        Finite values of any sign. It need not be symmetric.

    Returns
    -------
    array of shape (n, n)
        Symmetric and non-negative, with rows that sum to 1.
    """
    matrix = check_array(matrix, dtype=np.float64, input_name="matrix")
    n = len(matrix)
    if matrix.shape != (n, n):
        raise ValueError(f"matrix must be square, got the shape {matrix.shape}.")
    require_memory(64.0 * n * n, f"The projection of a matrix of {n:,} rows")
    values = matrix / 2 + matrix.T / 2
    means = values.mean(axis=1)
    values -= np.add.outer(means, means) - means.mean()  # a shift changes nothing but rounding
    with limit_threads(None):
        result = _project_in_steps(values)
    if not result.converged:
        warn(
            "The row sums are not within 1e-6 of 1: the entries are too large.", ConvergenceWarning
        )
    return result.matrix.to_scipy().toarray()


def _project_in_steps(values: np.ndarray) -> Projection:
    """Project a symmetric matrix, which is overwritten.

    With large entries this is nearly an assignment problem, on which Newton crawls from a cold
    start. So the matrix is scaled down, and back up in steps, each started from the last.
    """
    spread = max(np.ptp(values), 1.0)
    n_steps = int(np.ceil(np.log(spread) / np.log(SCALE_STEP)))
    values *= SCALE_STEP**-n_steps
    no_points = np.empty((len(values), 0))
    target = TiledMatrix(np.ones(len(values)), float)
    target.write(values)
    target.symmetrise()
    result = project(target, no_points)
    for _ in range(n_steps):
        target.symmetrise(SCALE_STEP)
        start = result._replace(shift=SCALE_STEP * result.shift)
        result = project(target, no_points, start)
    return result
