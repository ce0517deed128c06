"""The adjusted Rand index between every two runs."""

import numpy as np
from scipy import sparse

from .._ensemble.ensemble import Ensemble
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
    all_pairs = n_shared * (n_shared - 1) / 2
    together_in_both = (run_of.T @ _pairs_in(intersections) @ run_of).toarray()
    together_in_first = (run_of.T @ _pairs_in(margins)).toarray()
    together_in_second = together_in_first.T

    with np.errstate(invalid="ignore", divide="ignore"):
        expected = together_in_first * together_in_second / all_pairs
        most = (together_in_first + together_in_second) / 2
        ari = (together_in_both - expected) / (most - expected)
    ari[together_in_both == most] = 1.0  # equal partitions, which may have given 0 / 0
    ari[all_pairs == 0] = np.nan
    return ari
