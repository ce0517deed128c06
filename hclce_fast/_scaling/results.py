"""What every method returns: the labels of all rows, their confidence, and scores."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._ensemble.scores import cluster_stability, cluster_support, jaccard_indices, partition_nmi
from .._input.rows import Rows
from .._runtime.progress import stage
from .._runtime.warnings import warn
from .confidence import Confidence
from .labeller import Labeller


class Results(NamedTuple):
    """The estimators keep each of these as an attribute of the same name, with a trailing "_"."""

    labels: Any
    confidence: Any
    n_clusters: int
    cluster_stability: np.ndarray
    cluster_support: np.ndarray
    partition_quality: np.ndarray


def label_all(rows: Rows, labeller: Labeller) -> Any:
    """The last pass, for the labels alone."""
    with stage("labelling rows"):
        (labels,) = rows.map(labeller.label, np.int32)
    warn_if_unlabelled(labels)
    return labels


def results_of(rows: Rows, labeller: Labeller, sample: Ensemble, found: np.ndarray) -> Results:
    """The last pass with confidences, and the scores of the sample's labels, `found`."""
    n_clusters = labeller.rule.n_labels
    with stage("labelling rows"):
        overlaps = sample.overlaps(found, n_clusters)
        jaccards = jaccard_indices(overlaps, sample.partition_of, sample.n_partitions)
        label_block = partial(labeller.label, confidence=Confidence.of(jaccards))
        labels, confidence = rows.map(label_block, np.int32, np.float32)
    warn_if_unlabelled(labels)
    sizes = np.bincount(found, sample.counts)
    return Results(
        labels=labels,
        confidence=confidence,
        n_clusters=n_clusters,
        cluster_stability=cluster_stability(jaccards, sample.partition_of, sample.n_partitions),
        cluster_support=cluster_support(overlaps, sizes, sample.n_partitions),
        partition_quality=partition_nmi(overlaps, sample.partition_of, sample.n_partitions),
    )


def warn_if_unlabelled(labels: Any) -> None:
    """Warn about rows that got -1. Lazy labels are not computed for this."""
    if isinstance(labels, np.ndarray) and labels.min() < 0:
        count = np.count_nonzero(labels < 0)
        warn(f"{count:,} sample(s) have no label, or none that the fit has seen, and get -1.")


def warn_if_giant(sample: Ensemble, found: np.ndarray) -> None:
    """Warn about a cluster with most samples, unless the base partitions have one like it."""
    sizes = np.bincount(found, sample.counts)
    share = sizes.max() / sizes.sum()
    if share < 0.5 + 0.8 / len(sizes):  # 90% with two clusters, and 58% with ten
        return
    largest = np.zeros(sample.n_partitions)
    np.maximum.at(largest, sample.partition_of, sample.sizes)
    is_used = largest > 0
    usual = np.median(largest[is_used] / sample.labelled[is_used])
    if usual < 0.75 * share:
        warn(
            f"One cluster holds {share:.1%} of the samples, while the largest cluster of a typical "
            f"base partition holds {usual:.1%}. If that is not what you expect, ask for more "
            "clusters, or set min_cluster_size or method='agreement' in ScalableHCLCE."
        )
