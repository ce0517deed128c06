"""The small matrices and trees that the plots show, whatever the number of samples."""

from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.hierarchy import leaves_list
from scipy.spatial.distance import squareform
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._baselines import Baseline
from .._default.scalable import ScalableHCLCE
from .._ensemble.coassociation import mean_co_association
from .._ensemble.ensemble import Ensemble
from .._hclce.evidence import are_factors
from .._hclce.hclce_estimator import HCLCE
from .._linalg.linkage import scipy_linkage

PIXELS = 600
LEAST_BRANCH = 0.25  # of the mean branch of a dendrogram
SEVERAL = -1  # as the cluster of a group that spans several


def checked_model(model: Any, *kinds: type) -> Any:
    """The fitted estimator, or the last step of a pipeline."""
    estimator = model[-1] if isinstance(model, Pipeline) else model
    # The command draws a baseline, which has what an `HCLCE` has but for its orders.
    is_baseline = isinstance(estimator, Baseline) and HCLCE in kinds
    if not (is_baseline or isinstance(estimator, kinds)):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"This plot needs a fitted {names}, got {type(estimator).__name__}.")
    check_is_fitted(estimator)
    return estimator


class Layout(NamedTuple):
    """The ensemble's row at each pixel, in cluster order and in proportion to weight."""

    ensemble: Ensemble
    rows: np.ndarray
    labels: np.ndarray


def layout(model: Any) -> Layout:
    if isinstance(model, ScalableHCLCE):
        ensemble, labels = model._leaves.landmarks, model._leaves.labels
        order = leaves_list(model.linkage_) if len(labels) > 1 else np.zeros(1, int)
    else:
        ensemble, labels = model._clustered.ensemble, model._clustered.labels
        order = np.argsort(labels, kind="stable")
    row_ends = np.cumsum(ensemble.counts[order])
    pixel_centres = (np.arange(PIXELS) + 0.5) / PIXELS * row_ends[-1]
    rows = order[np.searchsorted(row_ends, pixel_centres)]
    return Layout(ensemble, rows, labels[rows])


def co_association(view: Layout) -> np.ndarray:
    """The share of base partitions that put each two pixels together."""
    shown = view.ensemble.take(view.rows, np.ones(PIXELS))
    return mean_co_association(shown, np.ones(shown.n_base_clusters))


def pair_table(weights: np.ndarray, n_partitions: int) -> np.ndarray:
    """The weights of order 2 or 3 as a square, from one for each pair or from their factors."""
    return np.outer(weights, weights) if are_factors(weights, n_partitions) else squareform(weights)


class Branches(NamedTuple):
    """The top of a hierarchy, in SciPy's format."""

    linkage: np.ndarray
    shares: np.ndarray  # of the samples, for each leaf
    clusters: np.ndarray  # for each leaf and then each merge; or SEVERAL


class _Steps(NamedTuple):
    """For each merge of a hierarchy. A group is known by the leaf that leads its heavier side."""

    heavier: np.ndarray
    lighter: np.ndarray
    lighter_share: np.ndarray
    cluster: np.ndarray  # of the union


def _steps(linkage: np.ndarray, leaf_shares: np.ndarray, leaf_clusters: np.ndarray) -> _Steps:
    shares, clusters = leaf_shares.tolist(), leaf_clusters.tolist()
    leaders = list(range(len(shares)))
    light_nodes = []
    for children in linkage[:, :2].astype(int).tolist():
        light, heavy = sorted(children, key=shares.__getitem__)
        shares.append(shares[light] + shares[heavy])
        leaders.append(leaders[heavy])
        clusters.append(clusters[light] if clusters[light] == clusters[heavy] else SEVERAL)
        light_nodes.append(light)
    n_leaves, lights = len(leaf_shares), np.array(light_nodes, int)
    return _Steps(
        heavier=np.array(leaders[n_leaves:], int),
        lighter=np.array(leaders)[lights],
        lighter_share=np.array(shares)[lights],
        cluster=np.array(clusters[n_leaves:], int),
    )


def branches(model: ScalableHCLCE, most: int) -> Branches:
    """Keep the last merges that join two clusters, or two groups that are large enough to show."""
    counts = model._leaves.landmarks.counts
    shares, clusters = counts / counts.sum(), model._leaves.labels.copy()
    steps = _steps(model.linkage_, shares, clusters)
    is_notable = (steps.cluster == SEVERAL) | (steps.lighter_share >= LEAST_BRANCH / most)
    shown = np.flatnonzero(is_notable)[1 - most :]

    for hidden in np.setdiff1d(np.arange(len(is_notable)), shown):
        host = steps.heavier[hidden]
        shares[host] += shares[steps.lighter[hidden]]
        if steps.cluster[hidden] == SEVERAL:
            clusters[host] = SEVERAL

    sides = np.column_stack([steps.heavier[shown], steps.lighter[shown]])
    tips, tip_pairs = np.unique(sides, return_inverse=True)
    similarities = 1 - model.linkage_[shown, 2]
    linkage = scipy_linkage(np.column_stack([tip_pairs.reshape(-1, 2), similarities]))
    return Branches(linkage, shares[tips], np.append(clusters[tips], steps.cluster[shown]))
