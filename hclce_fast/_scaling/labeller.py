"""The last pass: a rule over base clusters, applied to blocks of raw labels."""

from typing import NamedTuple, Protocol

import numpy as np

from .._ensemble.coded import Coded
from .._ensemble.ensemble import Ensemble
from .._input.blocks import Block
from .._input.label_index import LabelIndex
from .confidence import Confidence


class Rule(Protocol):
    """Labels rows over an ensemble's K base clusters.

    In those rows K is a missing or unknown label, and K + 1 a base cluster that the ensemble,
    being a sample, lacks.
    """

    @property
    def n_labels(self) -> int: ...

    def label(self, rows: Coded) -> np.ndarray:
        """Each row's label, or -1 if all its labels are missing."""


class Labeller(NamedTuple):
    """A rule, and the way from a block's raw labels to the base clusters that the rule knows."""

    label_index: LabelIndex  # of the table as it was given
    columns: np.ndarray  # those that the rule reads; one may be there several times
    numbers: np.ndarray  # the rule's number for each base cluster of `label_index.select(columns)`
    left_out: np.ndarray  # the columns at chance
    rule: Rule

    @classmethod
    def build(
        cls,
        label_index: LabelIndex,
        ensemble: Ensemble,
        rule: Rule,
        columns: np.ndarray | None = None,
        left_out: np.ndarray | None = None,
    ) -> "Labeller":
        """For a rule over `ensemble`, which has `columns` as its partitions; by default all."""
        columns = np.arange(ensemble.n_partitions) if columns is None else columns
        left_out = np.empty(0, int) if left_out is None else left_out
        n_known = label_index.widths[columns].sum()
        numbers = np.full(n_known + 1, ensemble.n_base_clusters + 1, np.uint32)
        numbers[ensemble.origin] = np.arange(ensemble.n_base_clusters)
        numbers[n_known] = ensemble.n_base_clusters
        return cls(label_index, columns, numbers, left_out, rule)

    def coded(self, block: Block) -> Coded:
        """The block's rows, as the rule reads them."""
        label_index = self.label_index
        if not np.array_equal(self.columns, np.arange(len(block.values))):
            label_index = label_index.select(self.columns)
            block = block.select(self.columns)
        return Coded(block.codes, block.starts, self.numbers[label_index.table(block)])

    def label(self, block: Block, confidence: Confidence | None = None) -> tuple[np.ndarray, ...]:
        """The label of each of the block's rows; and with `confidence`, that too."""
        rows = self.coded(block)
        labels = self.rule.label(rows)
        if len(self.left_out) and labels.min() < 0:
            # A row that only runs at chance label is a stray, and joins the largest cluster.
            unlabelled = np.flatnonzero(labels < 0)
            clusters = self.label_index.clusters(block, unlabelled)[:, self.left_out]
            has_label = clusters.min(axis=1) < len(self.label_index.sizes)
            labels[unlabelled[has_label]] = 0
        return (labels, confidence.of_rows(rows, labels)) if confidence else (labels,)
