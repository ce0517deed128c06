"""How distinct the clusters are."""

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._ensemble.pairs import PairCounts
from .._linalg.csr import CsrMatrix
from .offers import best_offers
from .table import Objective, Table


def leak(ensemble: Ensemble, labels: np.ndarray, pairs: PairCounts) -> float:
    """The pairs that clusters share with their closest neighbour, over those that they hold.

    Both count the pairs that the base partitions have together, beyond chance. Errors at random
    leave it near 0. Where the runs cut a continuum at different places, it is a tenth or more.
    """
    by_chance = pairs.in_partition / np.where(pairs.total > 0, pairs.total, 1)
    objective = Objective(ensemble.partition_of, np.ones(len(by_chance)), by_chance)
    clusters = ensemble.pooled(labels)
    table = Table.of(clusters.T.tocsr(), objective)
    offers = best_offers(CsrMatrix.of(clusters), np.arange(clusters.shape[0]), table, objective)
    shared = np.maximum(offers.gains, 0).sum()
    held = 2 * (pairs.in_both - pairs.expected).sum()  # ordered pairs, as `shared` counts
    return float(shared / held) if held > 0 else 0.0
