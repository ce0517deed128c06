"""Exactly c clusters from an M with more or fewer components, when no lambda gave c."""

import numpy as np
from scipy import sparse

from .._linalg.csr import CsrMatrix
from .._linalg.linkage import average_link, cut
from .._linalg.projection import Projection
from .._linalg.spectrum import indicators, lowest_eigenvectors


def merge_components(
    components: np.ndarray, denser: CsrMatrix, counts: np.ndarray, n_clusters: int
) -> np.ndarray:
    """Each row's cluster, after average link on a `denser` M, in which the components touch."""
    sizes = np.bincount(components, counts)
    rows = np.arange(len(components))
    means = sparse.csr_array((counts / sizes[components], (components, rows)))
    between = (means @ denser.to_scipy() @ means.T).astype(np.float32).toarray()
    symmetric = np.maximum(between, between.T)  # rounding may differ across the diagonal
    merges = average_link(symmetric, sizes)
    return cut(merges, n_clusters)[components]


def split_components(
    found: Projection, counts: np.ndarray, n_clusters: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's cluster, and F. A split cuts at its mean the cluster in which F varies most."""
    embedding = lowest_eigenvectors(found.matrix, counts, n_clusters, seed)
    weights = counts[:, None]
    labels = found.components.copy()
    for new_label in range(found.n_components, n_clusters):
        basis = indicators(labels, counts)
        deviations = embedding - basis @ (basis.T @ (weights * embedding))
        spread = (basis > 0).T @ (weights * deviations**2)  # by cluster and by column of F
        cluster, column = np.unravel_index(spread.argmax(), spread.shape)
        labels[(labels == cluster) & (deviations[:, column] > 0)] = new_label
    return labels, embedding
