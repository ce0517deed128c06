"""The published method on landmarks, rescaled so that the number of samples does not matter."""

import numpy as np

from .._ensemble.ensemble import Ensemble
from .method import Solution, solve
from .rank import Settings

# Rows of S_hat sum to about sqrt(n) while M keeps a mass of 1, so M thins out as n grows. The
# landmarks therefore always weigh the same. A total of 1,000 is as accurate, and moves more with
# the seed.
TOTAL_WEIGHT = 300.0
CLUSTER_WEIGHT = 2.5  # the least for each cluster, as a component of M needs a mass over 1
MAX_PAIRED = 128  # partitions; past that, learning a weight for every pair takes seconds


def solve_scale_free(
    landmarks: Ensemble, orders: list[int], flat: bool, settings: Settings
) -> tuple[Solution, Ensemble, np.ndarray]:
    """Algorithms 1 to 3; the rescaled and reordered rows they ran on; and each landmark's row."""
    total = max(TOTAL_WEIGHT, CLUSTER_WEIGHT * settings.n_clusters)
    order = landmarks.neighbourly_order()
    counts = landmarks.counts[order] * (total / landmarks.counts.sum())
    ensemble = landmarks.take(order, counts).without_empty_clusters()
    solution = solve(ensemble, orders, flat, settings._replace(max_paired=MAX_PAIRED))
    row_of = np.argsort(order)
    return solution, ensemble, row_of
