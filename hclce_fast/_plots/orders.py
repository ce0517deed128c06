"""The matrices of the paper's method at the pixels of a picture."""

from typing import Any

import numpy as np

from .._default.by_landmarks import solve_published
from .._default.plan import MOST_PUBLISHED
from .._hclce.hclce_estimator import HCLCE
from .._linalg.csr import CsrMatrix
from .._runtime.threads import limit_threads
from .views import Layout

Matrices = dict[int | None, np.ndarray]  # each M^d, and under None the fused M


def _at_pixels(matrices: dict[int | None, CsrMatrix], rows: np.ndarray) -> Matrices:
    return {order: m.to_scipy()[rows][:, rows].toarray() for order, m in matrices.items()}


def _solved_anew(view: Layout) -> Matrices:
    """Run the paper's method on the rows that are shown, each weighing its number of pixels."""
    rows, row_of_pixel, n_pixels = np.unique(view.rows, return_inverse=True, return_counts=True)
    shown = view.ensemble.take(rows, n_pixels.astype(float))
    n_clusters = min(len(np.unique(view.labels)), MOST_PUBLISHED)
    solution, places = solve_published(shown, n_clusters, seed=0, rough=True)
    structures = solution.structures
    # With one base partition, orders 2 and 3 are order 1.
    matrices: dict[int | None, CsrMatrix] = {
        order: structures.get(order, structures[1]).matrix for order in (1, 2, 3)
    }
    matrices[None] = solution.fused.matrix
    return _at_pixels(matrices, places[row_of_pixel])


def order_matrices(model: Any, view: Layout) -> Matrices:
    """Those that an `HCLCE` has kept. The default keeps none, and may have run another method."""
    if isinstance(model, HCLCE):
        return _at_pixels(model._matrices, view.rows)
    with limit_threads(model.n_jobs):
        return _solved_anew(view)
