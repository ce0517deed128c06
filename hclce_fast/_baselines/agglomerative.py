"""EAC and LWEA: average link on a co-association matrix."""

import numpy as np

from .._ensemble.reliability import reliability
from .._ensemble.weighted import Ensemble
from .._linalg.linkage import average_link, cut
from .._scalable.similarity import co_association

BLOCK_ROWS = 512


def mean_co_association(ensemble: Ensemble, weights: np.ndarray) -> np.ndarray:
    """H diag(weights) H', over the number of partitions that label both rows."""
    matrix = co_association(ensemble, weights)
    labelled = (ensemble.clusters < ensemble.n_base_clusters).astype(np.float32)
    if labelled.all():
        matrix /= ensemble.n_partitions
    else:
        for first in range(0, len(matrix), BLOCK_ROWS):
            part = slice(first, first + BLOCK_ROWS)
            matrix[part] /= np.maximum(labelled[part] @ labelled.T, 1)
    return matrix


def _agglomerate(ensemble: Ensemble, weights: np.ndarray, n_clusters: int) -> np.ndarray:
    return cut(average_link(mean_co_association(ensemble, weights), ensemble.counts), n_clusters)


def eac(ensemble: Ensemble, n_clusters: int, seed: int) -> np.ndarray:
    return _agglomerate(ensemble, np.ones(ensemble.n_base_clusters), n_clusters)


def lwea(ensemble: Ensemble, n_clusters: int, seed: int) -> np.ndarray:
    return _agglomerate(ensemble, reliability(ensemble), n_clusters)
