"""Two corrections to average link's cut of the landmarks, and the score of each cut."""

import contextlib

import numpy as np
from scipy import linalg, sparse

from .._ensemble.agreement import partition_nmi, retention
from .._ensemble.weighted import Ensemble, pool_columns
from .._linalg.linkage import average_link, cut
from .similarity import TINY, Similarity

SINKHORN_ROUNDS = 30
RESTART_SPREAD, RESTART_SHARE = 0.2, 0.8  # this share of partitions has k this close to c
STRAY_RATIO = 0.15  # a cluster whose retention is this far below the median is a stray
CUT_SLACK = 1.05
TIE = 1e-5  # of float32 scores and eigenvalues
SUBSET_SHARE = 8  # rows for each eigenvector, from which a partial solver is faster
GAP_FLOOR = 0.03  # added to similarities, so that ratios of tiny ones count for little
CLUSTER_COST = 0.01  # times the root of k, so that where no k stands out a small one wins


def polish(labels: np.ndarray, gram: np.ndarray, counts: np.ndarray, n_rounds: int) -> np.ndarray:
    """Rounds of kernel k-means, which move the landmarks that average link placed too early."""
    rows, n_clusters = np.arange(len(labels)), labels.max() + 1
    for _ in range(n_rounds):
        shares = (counts / np.bincount(labels, counts)[labels]).astype(np.float32)
        to_centres = sparse.csr_array((shares, (labels, rows))) @ gram
        lengths = np.bincount(labels, shares * to_centres[labels, rows])
        scores = to_centres - lengths[:, None] / 2
        moved = np.where(scores.max(axis=0) > scores[labels, rows] + TIE, scores.argmax(0), labels)
        if np.array_equal(moved, labels) or len(np.unique(moved)) < n_clusters:
            break
        labels = moved
    return labels


def _top_eigenvectors(matrix: np.ndarray, n_wanted: int) -> np.ndarray:
    """Those of the `n_wanted` largest eigenvalues, and of any that tie with the last."""
    u = len(matrix)
    if SUBSET_SHARE * n_wanted < u:
        with contextlib.suppress(linalg.LinAlgError):  # this driver can fail on repeated values
            values, vectors = linalg.eigh(matrix, subset_by_index=[u - n_wanted - 1, u - 1])
            if len(values) > n_wanted and values[0] < values[1] - TIE:
                return vectors[:, 1:]
    values, vectors = linalg.eigh(matrix, driver="evd")
    return vectors[:, values >= values[-n_wanted] - TIE]


def spectral_cosines(affinity: np.ndarray, counts: np.ndarray, n_clusters: int) -> np.ndarray:
    """Cosines between the rows of F, for the affinity scaled to be doubly stochastic."""
    weights, scales = counts.astype(np.float32), np.ones(len(counts), np.float32)
    for _ in range(SINKHORN_ROUNDS):
        sums = affinity @ (scales * weights)
        scales = np.sqrt(np.divide(scales, sums, out=np.zeros_like(sums), where=sums > 0))
    scales *= np.sqrt(weights)
    vectors = _top_eigenvectors(affinity * np.outer(scales, scales), n_clusters)
    vectors /= np.maximum(np.linalg.norm(vectors, axis=1), TINY)[:, None]
    return np.maximum(vectors @ vectors.T, 0)


def rebalance(
    labels: np.ndarray,
    sample: Ensemble,
    cells: sparse.csr_array,
    counts: np.ndarray,
    similarity: Similarity,
    n_rounds: int,
) -> np.ndarray:
    """Replace `labels` by a partition of more even sizes, where the ensemble speaks for one.

    It does when the base partitions have about c clusters each, and so vote on their sizes too;
    or when a cluster was spent on strays. A candidate is average link on M times the spectral
    cosines of one similarity. Of those whose normalised cut is not clearly worse, the one that
    agrees best with the base partitions wins.
    """
    n_clusters, widths = labels.max() + 1, sample.widths[sample.widths > 0]
    kept = retention(pool_columns(cells, labels))
    if np.mean(np.abs(widths - n_clusters) <= RESTART_SPREAD * n_clusters) >= RESTART_SHARE:
        sources = [similarity.blend(), similarity.local]
    elif kept.min() < STRAY_RATIO * np.median(kept):
        sources = [similarity.blend()]
    else:
        return labels
    best = -1.0
    for source in sources:
        affinity = spectral_cosines(source, counts, n_clusters) * similarity.consensus
        candidate = cut(average_link(affinity, counts), n_clusters)
        candidate = polish(candidate, similarity.local, counts, n_rounds)
        overlaps = pool_columns(cells, candidate)
        agreement = np.nanmean(partition_nmi(overlaps, sample.partition_of, sample.n_partitions))
        if 1 - retention(overlaps).mean() < CUT_SLACK * (1 - kept.mean()) and agreement > best:
            labels, best = candidate, agreement
    return labels


def cluster_count_scores(merges: np.ndarray, most: int) -> dict[int, float]:
    """For each k from 2: the share of similarity lost between the merge to k and the next."""
    levels = np.append(merges[::-1, 2], 1.0) + GAP_FLOOR
    return {
        k: max(0.0, float(1 - levels[k - 2] / levels[k - 1]) - CLUSTER_COST * k**0.5)
        for k in range(2, min(most, len(levels)) + 1)
    }
