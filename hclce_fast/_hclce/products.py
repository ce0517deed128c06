"""Orders 2 and 3 for very many partitions, where the pair (i, j) weighs w_i w_j.

With order 1's weights w and E = sum of w_i S^i, the sum over all pairs is a square of E, less the
terms with i = j. So it costs what order 1 does. This stands in for Algorithm 1, and is not exact.
"""

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._linalg.tiled import TiledMatrix
from .first_order import Membership, co_associate, unit_rows

ROUNDING = 1e-4  # a difference below this share of what was taken away is zero
MOST_LISTED = 2_000  # partitions whose pairs' weights are written out


def pair_weights(weights: np.ndarray) -> np.ndarray:
    """Every w_i w_j, scaled to unit length; or w itself, if they would be too many."""
    if len(weights) > MOST_LISTED:
        return weights
    products = np.concatenate([weight * weights[i + 1 :] for i, weight in enumerate(weights)])
    return products / (np.linalg.norm(products) or 1.0)


def are_factors(weights: np.ndarray, n_partitions: int) -> bool:
    """Whether `pair_weights` left w itself. Three partitions also have three pairs."""
    return len(weights) == n_partitions > 3


def fill_products(order: int, ensemble: Ensemble, weights: np.ndarray, target: TiledMatrix) -> None:
    """Write the S_hat of order 2 or 3."""
    membership, counts = Membership.of(ensemble), ensemble.counts

    def co_association(cluster_weights: np.ndarray) -> np.ndarray:
        for s in range(len(target.values)):
            co_associate(target.values, s, cluster_weights.astype(np.float32), membership)
        return target.dense()

    by_cluster = weights[ensemble.partition_of]
    first = co_association(by_cluster)
    if order == 2:
        first *= np.sqrt(counts / counts.sum())
        total = first @ first.T
        repeated = co_association(by_cluster**2 * ensemble.sizes / counts.sum())
    else:
        total, repeated = first * first, co_association(by_cluster**2)
    total -= repeated
    target.write(total * (total > ROUNDING * repeated))
    for s in range(len(target.values)):
        unit_rows(target.values, s, counts)
