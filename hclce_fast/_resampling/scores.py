"""The scores of each k, and the choice among them."""

import numpy as np

from .._metrics.consensus_matrix import ConsensusMatrix, Distribution

Scores = dict[str, np.ndarray]  # the columns of a table with one row for each k

ALL_PAIRS_SAMPLES = 2_000  # past this, visiting every pair would be a large share of a fit
SIGNIFICANCE = 0.01
STABLE_SHARE = 0.1  # of the pairs in the smallest cluster; splitting it at random makes all unsure


def distribution_of(runs: np.ndarray) -> Distribution:
    """The seed is fixed, so that an estimate reads the same pairs at every k."""
    return Distribution.of(ConsensusMatrix.of_runs(runs), seed=0, most_exact=ALL_PAIRS_SAMPLES)


def score_runs(runs: dict[int, np.ndarray]) -> Scores:
    """PAC, delta area and entropy."""
    distributions = [distribution_of(table) for table in runs.values()]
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
        if scores["p_value"].min() >= SIGNIFICANCE:
            return 1
        # The p-value does not rank the k: the nulls vary most at a small k, so it is weak there.
        best = ks[scores["gain"].argmax()]
    else:
        best = ks[scores["pac"].argmin()]
    stable = [k for k, pac in zip(ks, scores["pac"], strict=True) if _is_stable(k, pac, labels[k])]
    return int(max([best, *stable]))


def _is_stable(k: int, pac: float, labels: np.ndarray) -> bool:
    """Whether the ambiguous pairs are few beside the pairs of the smallest cluster."""
    smallest = np.bincount(labels[labels >= 0], minlength=k).min()
    its_pairs = smallest * (smallest - 1) / (len(labels) * (len(labels) - 1))
    return bool(pac < STABLE_SHARE * its_pairs)
