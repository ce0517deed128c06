"""The small matrices that the plots show, whatever the number of samples."""

from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.hierarchy import leaves_list
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ._baselines.agglomerative import mean_co_association
from ._ensemble.weighted import Ensemble
from ._estimator import ConsensusEstimator
from ._hclce.estimator import HCLCE
from ._scalable.estimator import ScalableHCLCE
from ._scalable.similarity import similarities

PIXELS = 600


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
        ensemble, labels = model._tree.landmarks, model._tree.labels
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
        return {
            order: matrix.to_scipy()[view.rows][:, view.rows].toarray()
            for order, matrix in model._matrices.items()
        }
    kinds: dict[int | None, tuple[int, ...]] = {1: (1,), 2: (2,), 3: (3,), None: (1, 2, 3)}
    weights, pixels = model._tree.weights, np.ix_(view.rows, view.rows)
    return {
        order: similarities(view.ensemble, weights, orders, projected=True).consensus[pixels]
        for order, orders in kinds.items()
    }
