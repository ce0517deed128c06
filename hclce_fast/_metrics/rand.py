"""The adjusted Rand index between every two runs."""

import numpy as np
from scipy import sparse

from .._ensemble.ensemble import Ensemble
from .._ensemble.pairs import PairCounts
from .._runtime.limits import require_memory


def _pairs_in(sizes: sparse.csr_array) -> sparse.csr_array:
    return (sizes.power(2) - sizes) / 2


def ari_between_runs(ensemble: Ensemble) -> np.ndarray:
    """Each two runs are compared on the samples that both label; NaN if those are under 2."""
    n_runs = ensemble.n_partitions
    require_memory(64.0 * n_runs**2, f"Comparing every two of {n_runs:,} runs")
    run_of = sparse.eye_array(n_runs, format="csr")[ensemble.partition_of]
    intersections = ensemble.intersections()  # the contingency tables of all pairs of runs
    margins = intersections @ run_of  # a base cluster's size among the samples that a run labels

    n_shared = (run_of.T @ margins).toarray()
    together_in_first = (run_of.T @ _pairs_in(margins)).toarray()
    pairs = PairCounts(
        total=n_shared * (n_shared - 1) / 2,
        in_partition=together_in_first,
        in_clustering=together_in_first.T,
        in_both=(run_of.T @ _pairs_in(intersections) @ run_of).toarray(),
    )
    ari = pairs.ari
    are_equal = 2 * pairs.in_both == pairs.in_partition + pairs.in_clustering
    ari[are_equal] = 1.0  # also if both have all pairs together, or none
    ari[pairs.total == 0] = np.nan
    return ari
