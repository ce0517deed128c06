"""The published method from start to end, on the distinct rows."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._linalg.csr import CsrMatrix, column_type
from .._linalg.linkage import by_size
from .._linalg.spectrum import indicators
from .._linalg.tiled import TiledMatrix
from .._runtime.limits import require_memory
from .._runtime.progress import stage
from .fusion import Fusion, flat_form
from .orders import TOLERANCE, Weighting, evidence_of, learn_weights
from .products import fill_products, pair_weights
from .rank import ROUGH_TOLERANCE, Problem, Settings, Structure, learn_structure

BYTES_PER_PAIR = 6  # the float32 target, its bounds, and the sparse matrices at their usual fill


class Solution(NamedTuple):
    weightings: dict[int, Weighting]
    structures: dict[int, Structure]
    fused: Structure
    fusion_weights: np.ndarray


def check_memory(n_rows: int) -> None:
    """Refuse a number of distinct rows whose dense array cannot be held."""
    require_memory(
        float(BYTES_PER_PAIR * n_rows**2),
        f"HCLCE on {n_rows:,} distinct rows",
        "With n_landmarks=500 (on the command line, --landmarks 500), or with ScalableHCLCE, "
        "memory is linear in the number of samples.",
    )


def _weigh(
    order: int, ensemble: Ensemble, first: Weighting | None, target: TiledMatrix, settings: Settings
) -> tuple[Weighting, Callable[[], object]]:
    """Leave an order's S_hat in `target`. Returns its weights, and a call that writes it again."""
    tolerance = ROUGH_TOLERANCE if settings.rough else TOLERANCE
    if order == 1 or ensemble.n_partitions <= settings.max_paired:
        evidence = evidence_of(order, ensemble)
        weighting = learn_weights(evidence, target, tolerance)
        return weighting, partial(evidence.sweep, weighting.weights, target.values)
    first = first or learn_weights(evidence_of(1, ensemble), target, tolerance)
    fill = partial(fill_products, order, ensemble, first.weights, target)
    fill()
    return first._replace(weights=pair_weights(first.weights)), fill


def _unanimous(counts: np.ndarray, n_clusters: int) -> Structure:
    """Order 4 in closed form. Its clusters are the c - 1 largest groups, and the rest pooled."""
    rows = np.arange(len(counts))
    labels = np.minimum(by_size(rows, counts), n_clusters - 1)
    starts = np.arange(len(rows) + 1, dtype=np.uint64)
    matrix = CsrMatrix(starts, rows.astype(column_type(len(rows))), 1 / counts)
    return Structure(matrix, labels, indicators(labels, counts), 0, True)


def solve(ensemble: Ensemble, orders: list[int], flat: bool, settings: Settings) -> Solution:
    """Algorithms 1 and 2 for each order, then Algorithm 3."""
    counts = ensemble.counts
    if ensemble.n_partitions == 1:
        orders = [order for order in orders if order not in (2, 3)]
        if not orders:
            raise ValueError("Orders 2 and 3 need two base partitions, got n_features=1.")
    target = TiledMatrix(counts)
    weightings: dict[int, Weighting] = {}
    structures = {}
    guess = None
    for order in orders:
        with stage(f"order {order}"):
            if order == 4:
                structures[order] = _unanimous(counts, settings.n_clusters)
                continue
            weightings[order], fill = _weigh(order, ensemble, weightings.get(1), target, settings)
            structures[order] = learn_structure(Problem(target, fill, settings), guess)
            guess = structures[order].embedding
    if len(orders) == 1:
        return Solution(weightings, structures, structures[orders[0]], np.ones(1))
    with stage("fusion"):
        parts = [
            flat_form(structure.labels, counts) if flat and order != 4 else structure.matrix
            for order, structure in structures.items()
        ]
        fusion = Fusion(target, parts, settings)
        return Solution(weightings, structures, learn_structure(fusion, guess), fusion.weights)
