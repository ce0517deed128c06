"""The small matrices and trees that the plots show, whatever the number of samples."""

from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.hierarchy import leaves_list
from scipy.spatial.distance import squareform
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ._default.estimator import ScalableHCLCE
from ._default.method import solve_published
from ._ensemble.coassociation import mean_co_association
from ._ensemble.ensemble import Ensemble
from ._estimator import ConsensusEstimator
from ._hclce.estimator import HCLCE
from ._hclce.products import are_factors
from ._linalg.linkage import scipy_linkage
from ._runtime.threads import limit_threads

PIXELS = 600
LEAST_BRANCH = 0.25  # of the mean branch of a dendrogram


def fitted(model: Any, *kinds: type) -> Any:
    """The fitted estimator, or the last step of a pipeline."""
    model = model[-1] if isinstance(model, Pipeline) else model
    if not isinstance(model, kinds or ConsensusEstimator):
        names = " or ".join(kind.__name__ for kind in kinds or (ScalableHCLCE, HCLCE))
        raise TypeError(f"This plot needs a fitted {names}, got {type(model).__name__}.")
    check_is_fitted(model)
    return model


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
        ensemble, labels = model._clustered
        order = np.argsort(labels, kind="stable")
    ends = np.cumsum(ensemble.counts[order])
    rows = order[np.searchsorted(ends, (np.arange(PIXELS) + 0.5) / PIXELS * ends[-1])]
    return Layout(ensemble, rows, labels[rows])


def agreement(view: Layout) -> np.ndarray:
    """The share of base partitions that put each two pixels together."""
    shown = view.ensemble.take(view.rows, np.ones(PIXELS))
    return mean_co_association(shown, np.ones(shown.n_base_clusters))


def order_matrices(model: Any, view: Layout) -> dict[int | None, np.ndarray]:
    """Each M^d, and under None the fused M."""
    if isinstance(model, HCLCE):
        matrices, rows = model._matrices, view.rows
    else:
        with limit_threads(model.n_jobs):
            solution, row_of = solve_published(view.ensemble, model.n_clusters_, 0, rough=False)
        found = solution.structures  # with one base partition, orders 2 and 3 are order 1
        matrices = {d: found.get(d, found[1]).matrix for d in (1, 2, 3)} | {
            None: solution.fused.matrix
        }
        rows = row_of[view.rows]
    return {d: matrix.to_scipy()[rows][:, rows].toarray() for d, matrix in matrices.items()}


def pair_table(weights: np.ndarray, n_partitions: int) -> np.ndarray:
    """The weights of order 2 or 3 as a square, from one for each pair or from their factors."""
    return np.outer(weights, weights) if are_factors(weights, n_partitions) else squareform(weights)


class Branches(NamedTuple):
    """The top of a hierarchy, in SciPy's format."""

    linkage: np.ndarray
    shares: np.ndarray  # of the samples, for each leaf
    clusters: np.ndarray  # for each leaf and then each merge; -1 if it spans several


def branches(model: ScalableHCLCE, most: int) -> Branches:
    """Keep the last merges that join two clusters, or two groups that are no specks."""
    leaves, children = model._leaves, model.linkage_[:, :2].astype(int).tolist()
    shares, clusters = leaves.landmarks.counts.copy(), leaves.labels.tolist()
    sizes, leaders, steps = shares.tolist(), list(range(len(shares))), []
    for pair in children:
        light, heavy = sorted(pair, key=sizes.__getitem__)
        sizes.append(sizes[light] + sizes[heavy])
        leaders.append(leaders[heavy])
        clusters.append(clusters[light] if clusters[light] == clusters[heavy] else -1)
        counts = clusters[-1] < 0 or sizes[light] >= LEAST_BRANCH / most
        steps.append((leaders[heavy], leaders[light], counts))
    merges, nodes = np.array(steps, int).reshape(-1, 3), np.array(clusters)
    shown = np.flatnonzero(merges[:, 2])[1 - most :]
    labels, joined = nodes[: len(shares)], nodes[len(shares) :]
    for step in np.setdiff1d(np.arange(len(merges)), shown):
        kept, folded = merges[step, :2]
        shares[kept] += shares[folded]
        labels[kept] = min(labels[kept], joined[step])
    tips, pairs = np.unique(merges[shown, :2], return_inverse=True)
    linkage = scipy_linkage(np.column_stack([pairs.reshape(-1, 2), 1 - model.linkage_[shown, 2]]))
    return Branches(linkage, shares[tips], np.append(labels[tips], joined[shown]))
