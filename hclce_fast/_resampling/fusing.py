"""From the runs at one k to the labels at that k."""

import warnings

import numpy as np

from .._baselines.agglomerative import eac
from .._default.fit import consensus
from .._linalg.linkage import by_size
from .._metrics.consensus_matrix import ConsensusMatrix
from .scores import ALL_PAIRS_SAMPLES


def fuse(runs: np.ndarray, k: int) -> np.ndarray:
    """Average link on the consensus matrix, as Monti does; for large data, on landmarks.

    Clusters are numbered from the largest on. A sample that is in no run gets -1.
    """
    is_drawn = runs.max(axis=1) >= 0
    labels = np.full(len(runs), -1, np.int32)
    if np.count_nonzero(is_drawn) <= ALL_PAIRS_SAMPLES:
        ensemble = ConsensusMatrix.of_runs(runs[is_drawn]).ensemble
        labels[is_drawn] = by_size(eac(ensemble, k, seed=0), ensemble.counts)
        return labels
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # its advice is on arguments that we set
        # No floor on cluster size, so that the labels are the clusters that were scored.
        labels[is_drawn] = consensus(runs[is_drawn], k, method="linkage", min_cluster_size=1)
    return labels
