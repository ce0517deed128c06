"""The last pass, which applies a classifier to blocks of raw labels; and its results."""

from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._ensemble.ensemble import Coded, Ensemble
from .._ensemble.scores import cluster_stability, cluster_support, jaccard_indices, partition_nmi
from .._input.blocks import Block
from .._input.label_index import LabelIndex
from .._input.rows import Rows
from .._runtime.progress import stage
from .._runtime.warnings import warn
from .confidence import Confidence, find_matches


class Classifier(Protocol):
    """Labels rows over an ensemble's K base clusters.

    In those rows K is a missing or unknown label, and K + 1 a base cluster that the coreset lacks.
    """

    @property
    def n_labels(self) -> int: ...

    def label(self, rows: Coded) -> np.ndarray:
        """Each row's label, or -1 if all its labels are missing."""


class Labeller(NamedTuple):
    """A classifier, and the way from a block's raw labels to the base clusters that it knows."""

    label_index: LabelIndex  # of the table as it was given
    columns: np.ndarray  # those that the classifier reads; one may be there several times
    numbers: np.ndarray  # its number for each base cluster of `label_index.select(columns)`
    left_out: np.ndarray  # the columns at chance
    classifier: Classifier

    @classmethod
    def build(
        cls,
        label_index: LabelIndex,
        ensemble: Ensemble,
        classifier: Classifier,
        columns: np.ndarray | None = None,
        left_out: np.ndarray | None = None,
    ) -> "Labeller":
        """The classifier is over `ensemble`, which has `columns` as partitions; by default all."""
        columns = np.arange(ensemble.n_partitions) if columns is None else columns
        left_out = np.empty(0, int) if left_out is None else left_out
        n_known = label_index.widths[columns].sum()
        numbers = np.full(n_known + 1, ensemble.n_base_clusters + 1, np.uint32)
        numbers[ensemble.origin] = np.arange(ensemble.n_base_clusters)
        numbers[n_known] = ensemble.n_base_clusters
        return cls(label_index, columns, numbers, left_out, classifier)

    def coded(self, block: Block) -> Coded:
        """The block's rows, as the classifier reads them."""
        label_index = self.label_index
        if not np.array_equal(self.columns, np.arange(len(block.values))):
            label_index = label_index.select(self.columns)
            block = block.select(self.columns)
        return Coded(block.codes, block.starts, self.numbers[label_index.table(block)])

    def label(self, block: Block, confidence: Confidence | None = None) -> tuple[np.ndarray, ...]:
        """The label of each of the block's rows; and with `confidence`, that too."""
        rows = self.coded(block)
        labels = self.classifier.label(rows)
        if len(self.left_out) and labels.min() < 0:
            # A row that only runs at chance label is a stray, and joins the largest cluster.
            unlabelled = np.flatnonzero(labels < 0)
            clusters = self.label_index.clusters(block, unlabelled)[:, self.left_out]
            has_label = clusters.min(axis=1) < len(self.label_index.sizes)
            labels[unlabelled[has_label]] = 0
        return (labels, confidence.of_rows(rows, labels)) if confidence else (labels,)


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


def results_of(rows: Rows, labeller: Labeller, coreset: Ensemble, found: np.ndarray) -> Results:
    """The last pass with confidences, and the scores of the coreset's labels, `found`."""
    n_clusters = labeller.classifier.n_labels
    with stage("labelling rows"):
        overlaps = coreset.overlaps(found, n_clusters)
        jaccards = jaccard_indices(overlaps, coreset.partition_of, coreset.n_partitions)
        sizes = np.bincount(found, coreset.counts, n_clusters)
        matches = find_matches(coreset, overlaps, jaccards, sizes)
        label_block = partial(labeller.label, confidence=Confidence.of(matches))
        labels, confidence = rows.map(label_block, np.int32, np.float32)
    warn_if_unlabelled(labels)
    return Results(
        labels=labels,
        confidence=confidence,
        n_clusters=n_clusters,
        cluster_stability=cluster_stability(jaccards, coreset.partition_of, coreset.n_partitions),
        cluster_support=cluster_support(overlaps, sizes, coreset.n_partitions),
        partition_quality=partition_nmi(overlaps, coreset.partition_of, coreset.n_partitions),
    )


def warn_if_unlabelled(labels: Any) -> None:
    """Warn about rows that got -1. Lazy labels are not computed for this."""
    if isinstance(labels, np.ndarray) and labels.min() < 0:
        count = np.count_nonzero(labels < 0)
        warn(f"{count:,} sample(s) have no label, or none that the fit has seen, and get -1.")


def warn_if_giant(coreset: Ensemble, found: np.ndarray) -> None:
    """Warn about a cluster with most samples, unless the base partitions have one like it."""
    sizes = np.bincount(found, coreset.counts)
    share = sizes.max() / sizes.sum()
    if share < 0.5 + 0.8 / len(sizes):  # 90% with two clusters, and 58% with ten
        return
    largest = np.zeros(coreset.n_partitions)
    np.maximum.at(largest, coreset.partition_of, coreset.sizes)
    is_used = largest > 0
    usual = np.median(largest[is_used] / coreset.labelled[is_used])
    if usual < 0.75 * share:
        warn(
            f"One cluster holds {share:.1%} of the samples, while the largest cluster of a typical "
            f"base partition holds {usual:.1%}. If that is not what you expect, ask for more "
            "clusters, or set min_cluster_size or method='agreement' in ScalableHCLCE."
        )
