"""How often the base partitions put two rows, or two groups of rows, together."""

import numpy as np
from scipy import sparse

from .._runtime.kernels import compiled, parallel
from .ensemble import Ensemble

BLOCK_ROWS = 512
DENSE_SHARE = 3  # a base cluster that meets one group in this many is cheaper in a dense product


@parallel
def co_associate(
    start: int,
    stop: int,
    clusters: np.ndarray,
    member_starts: np.ndarray,
    member_rows: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to `out[p, q]` the weight of each base cluster that holds row p and the member q."""
    for p in range(start, stop):
        for j in range(clusters.shape[1]):
            cluster = clusters[p, j]
            if cluster < len(weights):  # otherwise the label is missing
                weight = weights[cluster]
                for member in range(member_starts[cluster], member_starts[cluster + 1]):
                    out[p, member_rows[member]] += weight


def mean_co_association(
    ensemble: Ensemble, weights: np.ndarray, others: Ensemble | None = None
) -> np.ndarray:
    """H diag(weights) H', over the number of partitions that label both rows, as float32.

    With `others`, which are rows over the same base clusters, the columns stand for those.
    """
    others = ensemble if others is None else others
    members = others.members
    matrix = np.zeros((ensemble.n_rows, others.n_rows), np.float32)
    n_members = np.diff(members.starts)
    work = float(n_members[ensemble.clusters].sum())
    weights = weights.astype(np.float32)
    co_associate(
        ensemble.n_rows, work, ensemble.clusters, members.starts, members.rows, weights, matrix
    )

    labelled, others_labelled = _is_labelled(ensemble), _is_labelled(others)
    if labelled.all() and others_labelled.all():
        matrix /= ensemble.n_partitions
        return matrix
    for first in range(0, len(matrix), BLOCK_ROWS):
        block = slice(first, first + BLOCK_ROWS)
        n_shared = labelled[block] @ others_labelled.T
        matrix[block] /= np.maximum(n_shared, 1)
    return matrix


def _is_labelled(ensemble: Ensemble) -> np.ndarray:
    """1 where a partition labels a row, as float32 so that BLAS can count with it."""
    return (ensemble.clusters < ensemble.n_base_clusters).astype(np.float32)


@compiled
def _add_outer_products(
    rows: np.ndarray, starts: np.ndarray, columns: np.ndarray, values: np.ndarray, out: np.ndarray
) -> None:
    """For some rows v of a CSR matrix, add the upper half of v v': out + out' is their sum."""
    for row in rows:
        last = starts[row + 1]
        for e in range(starts[row], last):
            value, target = values[e], out[columns[e]]
            target[columns[e]] += value * value / 2
            for f in range(e + np.uint64(1), last):
                target[columns[f]] += value * values[f]


def group_products(overlaps: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """T' diag(weights) T as float32, for the `overlaps` T of the base clusters with some groups."""
    n_groups = overlaps.shape[1]
    groups_met = np.diff(overlaps.indptr)  # by each base cluster
    root_weights = np.repeat(np.sqrt(weights), groups_met)
    values = (overlaps.data * root_weights).astype(np.float32)
    is_dense = DENSE_SHARE * groups_met >= n_groups

    halves = np.zeros((n_groups, n_groups), np.float32)
    starts, columns = overlaps.indptr.astype(np.uint64), overlaps.indices.astype(np.uint32)
    _add_outer_products(np.flatnonzero(~is_dense), starts, columns, values, halves)
    products = halves + halves.T

    scaled = sparse.csr_array((values, overlaps.indices, overlaps.indptr), overlaps.shape)
    dense_rows = np.flatnonzero(is_dense)
    for first in range(0, len(dense_rows), BLOCK_ROWS):
        block = scaled[dense_rows[first : first + BLOCK_ROWS]].toarray()
        products += block.T @ block
    return products
