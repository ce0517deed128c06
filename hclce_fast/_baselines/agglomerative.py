"""EAC and LWEA: average link on a co-association matrix."""

import numpy as np

from .._ensemble.coassociation import mean_co_association
from .._ensemble.ensemble import Ensemble
from .._ensemble.reliability import reliability
from .._linalg.linkage import average_link, cut


def _agglomerate(ensemble: Ensemble, weights: np.ndarray, n_clusters: int) -> np.ndarray:
    similarity = mean_co_association(ensemble, weights)
    tree = average_link(similarity, ensemble.counts)
    return cut(tree, n_clusters)


def eac(ensemble: Ensemble, n_clusters: int, seed: int) -> np.ndarray:
    return _agglomerate(ensemble, np.ones(ensemble.n_base_clusters), n_clusters)


def lwea(ensemble: Ensemble, n_clusters: int, seed: int) -> np.ndarray:
    return _agglomerate(ensemble, reliability(ensemble), n_clusters)
