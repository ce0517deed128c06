"""The published method from start to end, on the distinct rows.

Names follow the paper: S_hat is an order's weighted evidence, M^d and M are the doubly stochastic
matrices learned from it, F is their embedding, and lambda the penalty that cuts M into c
components. Each row stands for `counts` samples (s in the docstrings).
"""

from typing import NamedTuple

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._linalg.csr import CsrMatrix
from .._linalg.linkage import by_size
from .._linalg.spectrum import indicators
from .._linalg.tiled import TiledMatrix
from .._runtime.limits import require_memory
from .._runtime.progress import stage
from .fusion import flat_form, fuse
from .orders import WEIGHT_TOLERANCE, Weighting, evidence_of, learn_weights
from .products import fill_products, pair_weights
from .rank import ROUGH_TOLERANCE, Settings, Structure, learn_structure

BYTES_PER_PAIR = 6  # the float32 target, its bounds, and the sparse matrices at their usual fill


class Solution(NamedTuple):
    """What the three algorithms learned."""

    weightings: dict[int, Weighting]  # Algorithm 1, by order
    structures: dict[int, Structure]  # Algorithm 2, by order
    fused: Structure  # Algorithm 3
    fusion_weights: np.ndarray


def check_memory(n_rows: int) -> None:
    """Refuse a number of distinct rows whose dense array cannot be held."""
    require_memory(
        float(BYTES_PER_PAIR * n_rows**2),
        f"HCLCE on {n_rows:,} distinct rows",
        "With n_landmarks=500 (on the command line, --landmarks 500), or with ScalableHCLCE, "
        "memory is linear in the number of samples.",
    )


def solve(ensemble: Ensemble, orders: list[int], flat: bool, settings: Settings) -> Solution:
    """Algorithms 1 and 2 for each order, then Algorithm 3. With `flat`, it fuses `flat_form`s."""
    counts = ensemble.counts
    target = TiledMatrix(
        counts
    )  # the one dense array: each order's S_hat in turn, then Eq. 8's sum
    weightings: dict[int, Weighting] = {}
    structures: dict[int, Structure] = {}
    guess = None  # the latest F, from which the next search refines its own
    for order in _possible_orders(orders, ensemble.n_partitions):
        with stage(f"order {order}"):
            if order == 4:
                structures[order] = _unanimous(counts, settings.n_clusters)
                continue
            weightings[order] = _weigh(order, ensemble, weightings.get(1), target, settings)
            structures[order] = learn_structure(target, settings, guess)
            guess = structures[order].embedding
    if len(structures) == 1:
        [only] = structures.values()
        return Solution(weightings, structures, only, np.ones(1))
    with stage("fusion"):
        parts = [
            flat_form(structure.labels, counts) if flat and order != 4 else structure.matrix
            for order, structure in structures.items()
        ]
        fused, fusion_weights = fuse(parts, target, settings, guess)
    return Solution(weightings, structures, fused, fusion_weights)


def _possible_orders(orders: list[int], n_partitions: int) -> list[int]:
    """The orders, without 2 and 3 if there is no pair of partitions."""
    if n_partitions > 1:
        return orders
    unpaired = [order for order in orders if order not in (2, 3)]
    if not unpaired:
        raise ValueError("Orders 2 and 3 need two base partitions, got n_features=1.")
    return unpaired


def _weigh(
    order: int,
    ensemble: Ensemble,
    first_order: Weighting | None,
    target: TiledMatrix,
    settings: Settings,
) -> Weighting:
    """An order's weights, by Algorithm 1 or from order 1's. Its S_hat is left in `target`."""
    tolerance = ROUGH_TOLERANCE if settings.rough else WEIGHT_TOLERANCE
    if order == 1 or ensemble.n_partitions <= settings.max_paired:
        return learn_weights(evidence_of(order, ensemble), target, tolerance)
    if first_order is None:
        first_order = learn_weights(evidence_of(1, ensemble), target, tolerance)
    fill_products(order, ensemble, first_order.weights, target)
    return first_order._replace(weights=pair_weights(first_order.weights))


def _unanimous(counts: np.ndarray, n_clusters: int) -> Structure:
    """Order 4 in closed form: M^4 is 1/s inside each group of s equal samples, for every lambda.

    Its clusters are the c - 1 largest groups, and the rest pooled.
    """
    ranks = by_size(np.arange(len(counts)), counts)
    labels = np.minimum(ranks, n_clusters - 1)
    matrix = CsrMatrix.diagonal(1 / counts)
    return Structure(matrix, labels, indicators(labels, counts), n_iter=0, converged=True)
