"""Orders 2 and 3 for very many partitions, where the pair (i, j) weighs w_i w_j.

With order 1's weights w and E = sum of w_i S^i, the sum over all pairs is a square of E, less the
terms with i = j. So it costs what order 1 does. This stands in for Algorithm 1, and is not exact.
"""

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._linalg.tiled import TiledMatrix
from .first_order import sum_shared_clusters
from .strips import Membership, unit_rows

ROUNDING = 1e-4  # a difference below this share of what was taken away is zero
MOST_LISTED = 2_000  # partitions whose pairs' weights are written out


def pair_weights(weights: np.ndarray) -> np.ndarray:
    """Every w_i w_j, scaled to unit length; or w itself, if they would be too many."""
    if len(weights) > MOST_LISTED:
        return weights
    products = np.concatenate([weight * weights[i + 1 :] for i, weight in enumerate(weights)])
    length = np.linalg.norm(products)
    return products / length if length > 0 else products


def are_factors(weights: np.ndarray, n_partitions: int) -> bool:
    """Whether `pair_weights` left w itself. Three partitions also have three pairs."""
    return n_partitions > 3 and len(weights) == n_partitions


def fill_products(order: int, ensemble: Ensemble, weights: np.ndarray, target: TiledMatrix) -> None:
    """Write the S_hat of order 2 or 3 to `target`, given order 1's weights."""
    membership = Membership.of(ensemble)
    counts = ensemble.counts
    by_cluster = weights[ensemble.partition_of]
    first_order = _co_association(by_cluster, membership, target)  # E
    if order == 2:
        first_order *= np.sqrt(counts / counts.sum())
        total = first_order @ first_order.T
        self_weights = by_cluster**2 * ensemble.sizes / counts.sum()
    else:
        total = first_order * first_order
        self_weights = by_cluster**2
    self_pairs = _co_association(self_weights, membership, target)  # the terms with i = j
    total -= self_pairs
    total[total <= ROUNDING * self_pairs] = 0
    target.write(total)
    for s in range(len(target.values)):
        unit_rows(target.values, s, counts)


def _co_association(
    weights: np.ndarray, membership: Membership, scratch: TiledMatrix
) -> np.ndarray:
    """H diag(weights) H' as an ordinary array. It overwrites `scratch`."""
    for s in range(len(scratch.values)):
        sum_shared_clusters(scratch.values, s, weights.astype(np.float32), membership)
    return scratch.dense()
