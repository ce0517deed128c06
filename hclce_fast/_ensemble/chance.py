"""How well each base partition agrees with any other, which tells those at chance."""

import numpy as np

from .ensemble import ENOUGH_RUNS, Ensemble
from .pairs import count_pairs


def best_agreements(ensemble: Ensemble, enough: float) -> np.ndarray:
    """Each partition's highest ARI with a judge, where both label, or the first that is `enough`.

    It is NaN for a partition whose overlaps with the judges say nothing. Most partitions reach
    `enough` with the first judge, and are then not compared again.
    """
    partitions = np.arange(ensemble.n_partitions)
    best = np.full(ensemble.n_partitions, np.nan)
    for judge in ensemble.spread(ENOUGH_RUNS):
        has_enough = best >= enough  # false for NaN
        is_open = ~has_enough & (ensemble.widths > 0)
        # An open judge is compared with all; any other, with the open partitions alone.
        candidates = partitions if is_open[judge] else partitions[is_open]
        others = candidates[candidates != judge]
        if len(others) == 0:
            break
        aris = count_pairs(ensemble, ensemble.partition(judge), others).ari
        best[others] = np.fmax(best[others], aris)
        best[judge] = np.fmax(best[judge], np.fmax.reduce(aris))
    return best
