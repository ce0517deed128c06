"""Cluster one resample at every k: by the default k-means, by one tree, or by a fit for each k."""

import copy
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from sklearn.cluster import AgglomerativeClustering, FeatureAgglomeration, KMeans
from sklearn.utils.extmath import randomized_svd

from .._clusterers import last_step, leading_steps, seeded

K_MEANS_STARTS = 3
K_MEANS_STEPS = 30  # on data without clusters, Lloyd's steps would creep on for hundreds


def check_clusterer(clusterer: Any, features: np.ndarray) -> None:
    """Refuse a clusterer that could not label these samples at a given k."""
    estimator = last_step(seeded(clusterer, 0, "clusterer"))
    _k_parameter(estimator)
    if not hasattr(estimator, "fit_predict") or isinstance(estimator, FeatureAgglomeration):
        raise TypeError(f"clusterer must label samples by fit_predict, and {estimator!r} does not.")
    if getattr(estimator, "distance_threshold", None) is not None:
        raise ValueError("clusterer is cut at each k, so its distance_threshold must be None.")
    if getattr(clusterer, "metric", None) == "correlation":
        constant = np.flatnonzero(np.ptp(features, axis=1) == 0)
        if len(constant):
            raise ValueError(
                f"{len(constant):,} sample(s), such as row {constant[0]}, have the same value in "
                "every feature, so they have no correlation distance."
            )


def _k_parameter(estimator: Any) -> str:
    parameters = estimator.get_params(deep=False) if hasattr(estimator, "get_params") else {}
    for name in ("n_clusters", "n_components"):
        if name in parameters:
            return name
    raise TypeError(
        f"clusterer needs a parameter n_clusters or n_components, and {estimator!r} has neither. "
        "For a clusterer that finds its own k, use BaseClusterings."
    )


def labels_at_each_k(clusterer: Any, features: Any, ks: list[int], seed: int) -> list[np.ndarray]:
    """The earlier steps of a pipeline are fitted once, and so is a hierarchy."""
    if clusterer is None:
        return _guided_k_means(features, ks, seed)
    unfitted = seeded(clusterer, seed)
    for step in leading_steps(unfitted):
        features = step.fit_transform(features)
    estimator = last_step(unfitted)
    if isinstance(estimator, AgglomerativeClustering):
        tree = estimator.set_params(n_clusters=1, compute_full_tree=True).fit(features)
        return [_cut(tree.children_, k) for k in ks]
    name = _k_parameter(estimator)
    return [copy.copy(estimator).set_params(**{name: k}).fit_predict(features) for k in ks]


def _guided_k_means(features: np.ndarray, ks: list[int], seed: int) -> list[np.ndarray]:
    """k-means, started from the best of a few runs on the first k principal components.

    Those components hold the clusters' centres and little of the noise. Started on all features,
    k-means often misses a clear cluster of wide data, and the right k then looks unstable.
    """
    centred = features - features.mean(axis=0)
    n_components = min(ks[-1], *centred.shape)
    _, _, axes = randomized_svd(centred, n_components, random_state=seed)
    components = centred @ axes.T
    found = []
    for k in ks:
        model = KMeans(k, n_init=K_MEANS_STARTS, max_iter=K_MEANS_STEPS, random_state=seed)
        model.fit(components[:, :k])
        if k < centred.shape[1]:
            centres = model.cluster_centers_ @ axes[:k]
            model = KMeans(k, init=centres, max_iter=K_MEANS_STEPS, random_state=seed).fit(centred)
        found.append(model.labels_)
    return found


def _cut(children: np.ndarray, k: int) -> np.ndarray:
    """The cluster of each leaf before the last k - 1 merges. Merge i makes node n_leaves + i."""
    n_leaves = len(children) + 1
    n_merges = n_leaves - k
    n_nodes = n_leaves + n_merges
    parents = np.repeat(np.arange(n_leaves, n_nodes), 2)
    edges = parents, children[:n_merges].ravel()
    forest = sparse.csr_array((np.ones(len(parents)), edges), shape=(n_nodes, n_nodes))
    _, components = connected_components(forest, directed=False)
    return components[:n_leaves]
