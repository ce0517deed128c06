"""The scores of each k, and the choice among them."""

import numpy as np

from .._metrics.distribution import Distribution
from .._metrics.matrix import ConsensusMatrix

Scores = dict[str, np.ndarray]  # the columns of a table with one row for each k

SIGNIFICANCE = 0.01
STABLE_SHARE = 0.1  # of the pairs in the smallest cluster; splitting it at random makes all unsure


def score_runs(runs: dict[int, np.ndarray]) -> Scores:
    """PAC, delta area and entropy."""
    matrices = [ConsensusMatrix.of_runs(table) for table in runs.values()]
    distributions = [Distribution.of(matrix, seed=0) for matrix in matrices]
    return {
        "pac": np.array([distribution.pac() for distribution in distributions]),
        "delta_area": _delta_area([distribution.area() for distribution in distributions]),
        "entropy": np.array([distribution.entropy() for distribution in distributions]),
    }


def _delta_area(areas: list[float]) -> np.ndarray:
    """The first area, and then the relative growth from each k to the next."""
    with np.errstate(invalid="ignore", divide="ignore"):
        growth = np.diff(areas) / areas[:-1]
    return np.append(areas[0], growth)


def choose_k(scores: Scores, labels: dict[int, np.ndarray], was_tested: bool) -> int:
    """The best k, or a larger one that is stable too; 1 if no k beats the null.

    Clear clusters often merge in a stable way, so several k can be perfect. The largest of them
    is the one that keeps the clusters apart.
    """
    ks = scores["k"]
    if was_tested:
        significant = scores["p_value"] < SIGNIFICANCE
        if not significant.any():
            return 1
        best = ks[significant][scores["gain"][significant].argmax()]
    else:
        best = ks[scores["pac"].argmin()]
    stable = [k for k, pac in zip(ks, scores["pac"], strict=True) if _is_stable(k, pac, labels[k])]
    return int(max([best, *stable]))


def _is_stable(k: int, pac: float, labels: np.ndarray) -> bool:
    """Whether the ambiguous pairs are few beside the pairs of the smallest cluster."""
    smallest = np.bincount(labels[labels >= 0], minlength=k).min()
    its_pairs = smallest * (smallest - 1) / (len(labels) * (len(labels) - 1))
    return bool(pac < STABLE_SHARE * its_pairs)
