"""Item consensus and cluster consensus: means of the consensus matrix over a clustering."""

from typing import Any

import numpy as np

from .._input.values import MissingLabel, named_missing
from .._runtime.limits import require_memory
from .matching import classes_for
from .matrix import EXACT_SAMPLES, ConsensusMatrix

ESTIMATE_MEMBERS = 1_000  # stand for a larger cluster; the standard error is then under 0.016


def members_of(labels: Any, clusters: Any, missing_label: MissingLabel) -> list[np.ndarray]:
    """The samples of each cluster, in the sorted order of the clusters' labels."""
    classes = classes_for(labels, clusters, "clusters")
    missing = [None, *named_missing(missing_label)]
    by_class = np.argsort(classes.codes, kind="stable")
    sizes = np.bincount(classes.codes, minlength=len(classes.labels))
    groups = np.split(by_class, np.cumsum(sizes)[:-1])
    members = {
        label: group
        for label, group in zip(classes.labels, groups, strict=True)
        if len(group) and label not in missing
    }
    if not members:
        raise ValueError("clusters assigns no sample: every entry is missing or -1.")
    numbers_first = sorted(members, key=lambda label: (isinstance(label, str), label))
    return [members[label] for label in numbers_first]


def cluster_means(matrix: ConsensusMatrix, members: list[np.ndarray], seed: int) -> np.ndarray:
    """The mean of M over the pairs in each cluster; NaN for a cluster of one."""
    means = np.full(len(members), np.nan)
    for cluster, samples in enumerate(members):
        total, n_pairs = 0.0, 0
        for values in matrix.pair_values(samples, seed, EXACT_SAMPLES):
            total += values.sum(dtype=float)
            n_pairs += len(values)
        if n_pairs:
            means[cluster] = total / n_pairs
    return means


def item_means(matrix: ConsensusMatrix, members: list[np.ndarray], seed: int) -> np.ndarray:
    """The mean of M between each sample and each cluster's other members; NaN if it has none."""
    require_memory(
        24.0 * matrix.n_samples * len(members),
        f"The item consensus of {matrix.n_samples:,} samples with {len(members):,} clusters",
    )
    ensemble = matrix.ensemble
    is_labelled = ensemble.clusters < ensemble.n_base_clusters
    if is_labelled.all():
        sums = _sums_without_gaps(matrix, members)
    else:
        if matrix.n_samples > EXACT_SAMPLES:
            rng = np.random.default_rng(seed)
            members = [rng.permutation(samples)[:ESTIMATE_MEMBERS] for samples in members]
        sums = _sums_by_strips(matrix, members)

    diagonal = np.count_nonzero(is_labelled, axis=1)[matrix.row_of] > 0  # 1 if any run labels it
    with np.errstate(invalid="ignore"):
        for cluster, samples in enumerate(members):
            others = sums[samples, cluster] - diagonal[samples]
            sums[:, cluster] /= len(samples)
            sums[samples, cluster] = others / (len(samples) - 1)
    return sums


def _sums_without_gaps(matrix: ConsensusMatrix, members: list[np.ndarray]) -> np.ndarray:
    """Every pair then shares all m runs, so the sums are H T / m and no pair is visited."""
    membership = matrix.ensemble.membership
    sums = np.empty((matrix.n_samples, len(members)))
    for cluster, samples in enumerate(members):
        overlaps = membership[matrix.row_of[samples]].sum(axis=0)
        sums[:, cluster] = (membership @ overlaps)[matrix.row_of]
    return sums / matrix.ensemble.n_partitions


def _sums_by_strips(matrix: ConsensusMatrix, members: list[np.ndarray]) -> np.ndarray:
    sizes = np.array([len(samples) for samples in members])
    starts = np.cumsum(sizes) - sizes
    sums = np.empty((matrix.n_samples, len(members)))
    for samples, strip in matrix.strips(np.concatenate(members)):
        sums[samples] = np.add.reduceat(strip, starts, axis=1, dtype=float)
    return sums
