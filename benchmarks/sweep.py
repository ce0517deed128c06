"""How often a method is far behind on planted ensembles that some method solves."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from sklearn.metrics import adjusted_rand_score

from hclce_fast import baselines, consensus
from hclce_fast._runtime.threads import limit_threads

from .planted import Planted, planted, shared_errors
from .tables import Row, Table

SOLVED, BEHIND = 0.9, 0.1  # ARI
MOST_SPECTRAL = 100  # clusters: past this HBGF takes longer than all the rest
AUTO = 'default, "auto"'
METHODS = {
    "default": consensus,
    AUTO: lambda labels, k: consensus(labels),
    'method="agreement"': partial(consensus, method="agreement"),
    'method="linkage"': partial(consensus, method="linkage"),
    "EAC": baselines.eac,
    "LWEA": baselines.lwea,
    "HBGF": baselines.hbgf,
}


def scores(make: Callable[[int], Planted], seed: int) -> list[float]:
    """Each method's ARI; 0 if it refuses the ensemble, and NaN if it is not run."""
    warnings.simplefilter("ignore")
    case, found = make(seed), []
    for name, method in METHODS.items():
        is_too_slow = name == "HBGF" and case.n_clusters > MOST_SPECTRAL
        has_no_right_k = name == AUTO and case.description.endswith("sweep")
        if is_too_slow or has_no_right_k:
            found.append(np.nan)
            continue
        try:
            with limit_threads(1):  # the processes fill the cores
                labels = method(case.labels, case.n_clusters)
        except ValueError:
            found.append(0.0)
        else:
            found.append(adjusted_rand_score(case.truth, labels))
    return found


def summarise(aris: np.ndarray, seeds: Sequence[int]) -> Iterator[Row]:
    """From a row of `scores` for each seed."""
    best = np.nanmax(aris, axis=1)
    for name, own in zip(METHODS, aris.T, strict=True):
        is_counted = (best > SOLVED) & ~np.isnan(own)
        behind = np.array(seeds)[is_counted & (own < best - BEHIND)]
        yield {
            "method": name,
            "solvable": np.count_nonzero(is_counted),
            "mean ARI": own[is_counted].mean() if is_counted.any() else np.nan,
            f"{BEHIND} behind": len(behind),
            "first seeds": " ".join(map(str, behind[:5])),
        }


def sweep(*, first_seed: int = 3_000, planted_ensembles: int = 420) -> Iterator[Table]:
    """The defaults were chosen on the seeds below 2,420."""
    seeds = range(first_seed, first_seed + planted_ensembles)
    for title, make in {"Independent errors": planted, "Shared errors": shared_errors}.items():
        with ProcessPoolExecutor(min(len(seeds), os.cpu_count() or 1)) as pool:
            aris = np.array(list(pool.map(partial(scores, make), seeds)))
        yield Table(title, list(summarise(aris, seeds)))
