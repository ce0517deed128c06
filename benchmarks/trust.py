"""How far a result of the default can be trusted: the `confidence` and `stability` reports."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix
from tqdm import tqdm

from hclce_fast import ScalableHCLCE, consensus

from .pools import load_pools, named_pools
from .tables import Row, Table

LARGE_POOLS = "LR", "LS", "MNIST", "PD", "Shuttle_mixed", "Texture", "USPS"
N_SEEDS = 4


def errors(clusters: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Whether each sample is wrong, under the best matching of clusters to classes."""
    cluster_codes = np.unique(clusters, return_inverse=True)[1]
    class_codes = np.unique(truth, return_inverse=True)[1]
    table = contingency_matrix(cluster_codes, class_codes)
    is_match = np.zeros(table.shape, bool)
    is_match[linear_sum_assignment(table, maximize=True)] = True
    return ~is_match[cluster_codes, class_codes]


def error_rates(is_wrong: np.ndarray, confidences: np.ndarray) -> tuple[float, float]:
    """Those of the least confident tenth, and of the rest.

    Samples that tie at the border count for both in proportion, as files may be sorted by class.
    """
    tenth = len(is_wrong) / 10
    border = np.sort(confidences)[int(tenth)]
    is_below = confidences < border
    is_tied = confidences == border
    tied_share = (tenth - is_below.sum()) / is_tied.sum()
    in_tenth = is_below + tied_share * is_tied
    return np.average(is_wrong, weights=in_tenth), np.average(is_wrong, weights=1 - in_tenth)


def summarise(rates: list[tuple[float, float]]) -> Row:
    """An ensemble without errors has no ratio. With errors in its tenth alone, that is infinite."""
    tenths, rests = np.transpose(rates)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = tenths / rests
        ratio_of_means = tenths.mean() / rests.mean()
    ratios = ratios[~np.isnan(ratios)]
    return {
        "ensembles": len(rates),
        "least confident tenth": tenths.mean(),
        "rest": rests.mean(),
        "ratio of means": ratio_of_means,
        "median ratio": np.median(ratios) if len(ratios) else np.nan,
    }


def confidence(folders: Sequence[Path], *, ensembles: int = 10) -> list[Table]:
    """The error rate of the least confident tenth of the samples against the rest, by `method_`.

    Each fit is told the number of classes. Errors are counted under the best matching of clusters
    to classes. The median ratio leaves out the ensembles that have no error.
    """
    pools = [pool for folder in folders for pool in load_pools(folder)]
    by_method = defaultdict(list)
    for pool in tqdm(pools, unit="pool"):
        for labels in pool.ensembles(ensembles):
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                model = ScalableHCLCE(pool.n_classes).fit(labels)
            is_wrong = errors(model.labels_, pool.truth)
            by_method[model.method_].append(error_rates(is_wrong, model.confidence_))
    groups = dict(sorted(by_method.items()))
    groups["all"] = [pair for rates in by_method.values() for pair in rates]
    rows = [{"method": method, **summarise(rates)} for method, rates in groups.items()]
    return [Table("Error rates by confidence", rows)]


def _agreement_of_seeds(labels: np.ndarray, n_clusters: int) -> float:
    found = [consensus(labels, n_clusters, random_state=seed) for seed in range(N_SEEDS)]
    return np.mean([adjusted_rand_score(*pair) for pair in combinations(found, 2)])


def stability(
    folder: Path, *, pools: Sequence[str] = LARGE_POOLS, ensembles: int = 10
) -> list[Table]:
    """The mean ARI between four seeds, on the first ensemble of each pool and on all."""
    rows = []
    for pool in tqdm(named_pools(folder, pools), unit="pool"):
        scores = [_agreement_of_seeds(one, pool.n_classes) for one in pool.ensembles(ensembles)]
        rows.append({"pool": pool.name, "first": scores[0], "all": np.mean(scores)})
    means = {column: np.mean([row[column] for row in rows]) for column in ("first", "all")}
    return [Table("ARI between seeds", [*rows, {"pool": "**mean**", **means}])]
