"""How often the base partitions put two rows, or two groups of rows, together."""

from typing import Any

import numpy as np
from numba import prange
from scipy import sparse

from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .ensemble import Ensemble

BLOCK_ROWS = 512
DENSE_SHARE = 32  # a base cluster that meets one group in this many is cheaper in a dense product


@compiled
def _co_associate(
    start: int,
    stop: int,
    clusters: np.ndarray,
    member_starts: np.ndarray,
    member_rows: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add H diag(weights) H' to `out`."""
    for p in range(start, stop):
        for j in range(clusters.shape[1]):
            a = clusters[p, j]
            if a < len(weights):
                weight = weights[a]
                for e in range(member_starts[a], member_starts[a + 1]):
                    out[p, member_rows[e]] += weight


@parallel(_co_associate)
def co_associate(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _co_associate(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


def mean_co_association(ensemble: Ensemble, weights: np.ndarray) -> np.ndarray:
    """H diag(weights) H', over the number of partitions that label both rows, as float32."""
    matrix = np.zeros((ensemble.n_rows,) * 2, np.float32)
    work = float((np.diff(ensemble.members.starts).astype(float) ** 2).sum())
    arguments = ensemble.clusters, *ensemble.members, weights.astype(np.float32), matrix
    co_associate(ensemble.n_rows, work, *arguments)
    labelled = (ensemble.clusters < ensemble.n_base_clusters).astype(np.float32)
    if labelled.all():
        matrix /= ensemble.n_partitions
    else:
        for first in range(0, len(matrix), BLOCK_ROWS):
            part = slice(first, first + BLOCK_ROWS)
            matrix[part] /= np.maximum(labelled[part] @ labelled.T, 1)
    return matrix


def group_products(overlaps: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """T' diag(weights) T as float32, for the `overlaps` T of the base clusters with some groups."""
    lengths, n_groups = np.diff(overlaps.indptr), overlaps.shape[1]
    values = (overlaps.data * np.repeat(np.sqrt(weights), lengths)).astype(np.float32)
    table = sparse.csr_array((values, overlaps.indices, overlaps.indptr), overlaps.shape)
    is_wide = DENSE_SHARE * lengths >= n_groups
    narrow, wide = table[~is_wide], np.flatnonzero(is_wide)
    products = (narrow.T @ narrow).toarray("C")
    for first in range(0, len(wide), BLOCK_ROWS):
        part = table[wide[first : first + BLOCK_ROWS]].toarray()
        products += part.T @ part
    return products
