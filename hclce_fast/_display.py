"""The small matrices that the plots show, whatever the number of samples."""

from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.hierarchy import leaves_list
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ._ensemble.coassociation import mean_co_association
from ._ensemble.weighted import Ensemble
from ._estimator import ConsensusEstimator
from ._hclce.estimator import HCLCE
from ._hclce.rank import Settings
from ._hclce.scale_free import solve_scale_free
from ._runtime.threads import limit_threads
from ._scalable.estimator import ScalableHCLCE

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
            settings = Settings(model.n_clusters_, False, 50, 0)
            solution, _, row_of = solve_scale_free(view.ensemble, [1, 2, 3, 4], True, settings)
        found = solution.structures  # with one base partition, orders 2 and 3 are order 1
        matrices = {d: found.get(d, found[1]).matrix for d in (1, 2, 3)} | {
            None: solution.fused.matrix
        }
        rows = row_of[view.rows]
    return {d: matrix.to_scipy()[rows][:, rows].toarray() for d, matrix in matrices.items()}
