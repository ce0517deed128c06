"""The classic consensus methods, on the same input layer as the estimators.

Each returns int32 labels, with the largest cluster first and -1 for a row without labels.
Identical rows are merged, so u below counts the distinct rows. A quadratic method raises
`MemoryError` before it starts on what will not fit. The methods that partition a graph may leave a
cluster empty, and then warn. All take the same arguments.

Parameters
----------
labels : table of shape (n_samples, n_partitions)
    The base partitions, as for `ScalableHCLCE.fit`. -1 means "not assigned".
n_clusters : int
    The number of clusters.
random_state : int, RandomState, Generator or None, default=None
    Seeds the methods that draw at random.
"""

from typing import Any

import numpy as np

from ._baselines import Baseline

__all__ = ["cspa", "eac", "hbgf", "hgpa", "lwea", "lwgp", "mcla"]


def eac(labels: Any, n_clusters: int, *, random_state: Any = None) -> np.ndarray:
    """Evidence accumulation (Fred and Jain, 2005): average link on the co-association matrix.

    Quadratic, at 4 u^2 bytes. It draws nothing at random.
    """
    return Baseline("eac", n_clusters, random_state=random_state).labels_only(labels)


def cspa(labels: Any, n_clusters: int, *, random_state: Any = None) -> np.ndarray:
    """CSPA (Strehl and Ghosh, 2002): METIS cuts the co-association graph into equal parts.

    Quadratic, at up to 72 u^2 bytes. Needs the `baselines` extra.
    """
    return Baseline("cspa", n_clusters, random_state=random_state).labels_only(labels)


def hgpa(labels: Any, n_clusters: int, *, random_state: Any = None) -> np.ndarray:
    """HGPA (Strehl and Ghosh, 2002): equal parts that split few base clusters, by Mt-KaHyPar.

    A base cluster costs one less than the number of parts that it spans, which is what recursive
    bisection adds up. Needs the `baselines` extra.
    """
    return Baseline("hgpa", n_clusters, random_state=random_state).labels_only(labels)


def mcla(labels: Any, n_clusters: int, *, random_state: Any = None) -> np.ndarray:
    """MCLA (Strehl and Ghosh, 2002): METIS groups the base clusters, which compete for each row.

    Linear in u, and quadratic in the number of base clusters. Needs the `baselines` extra.
    """
    return Baseline("mcla", n_clusters, random_state=random_state).labels_only(labels)


def hbgf(labels: Any, n_clusters: int, *, random_state: Any = None) -> np.ndarray:
    """HBGF (Fern and Brodley, 2004): a spectral cut of the graph of samples and base clusters.

    Linear in u, and quadratic in `n_clusters`. With hundreds of clusters, the eigenvectors come
    from a randomised SVD, and k-means makes fewer than its ten starts.
    """
    return Baseline("hbgf", n_clusters, random_state=random_state).labels_only(labels)


def lwea(labels: Any, n_clusters: int, *, random_state: Any = None) -> np.ndarray:
    """LWEA (Huang, Wang and Lai, 2018): `eac` with base clusters weighted by reliability.

    The weight is the ensemble-driven cluster index (ECI) at theta = 0.4, which falls as the other
    partitions split a cluster. Quadratic, at 4 u^2 bytes. It draws nothing at random.
    """
    return Baseline("lwea", n_clusters, random_state=random_state).labels_only(labels)


def lwgp(labels: Any, n_clusters: int, *, random_state: Any = None) -> np.ndarray:
    """LWGP (Huang, Wang and Lai, 2018): `hbgf` with base clusters weighted as in `lwea`.

    It costs what `hbgf` does.
    """
    return Baseline("lwgp", n_clusters, random_state=random_state).labels_only(labels)
