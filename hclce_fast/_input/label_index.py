"""Which base clusters there are, how large, and the number of each."""

from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._runtime.limits import require_memory
from .blocks import Block, Values, decode
from .counting import Tally, check_label_count, count_labels, is_int64_range, split_by_type
from .plausibility import (
    agreeing_columns,
    check_signs,
    features_error,
    mostly_distinct,
    warn_if_doubtful,
)
from .rows import Piece, Rows
from .values import MISSING_TEXT, MissingLabel, named_missing


class LabelIndex(NamedTuple):
    """The K base clusters, numbered column by column. The number K stands for "not assigned".

    Within a column come first its integer labels, ascending, and then its other labels.
    """

    integers: list[np.ndarray]
    others: list[dict[Hashable, int]]  # each with its place in the column
    sizes: np.ndarray  # the weight of each base cluster
    starts: np.ndarray  # the first base cluster of each column, and last K

    @classmethod
    def of(cls, tallies: list[Tally]) -> "LabelIndex":
        others, sizes = [], []
        for tally in tallies:
            places = range(len(tally.integers), tally.n_labels)
            others.append(dict(zip(tally.others, places, strict=True)))
            sizes += [tally.integer_sizes, np.fromiter(tally.others.values(), float)]
        starts = np.cumsum([0] + [tally.n_labels for tally in tallies])
        return cls([tally.integers for tally in tallies], others, np.concatenate(sizes), starts)

    @property
    def widths(self) -> np.ndarray:
        """The number of clusters in each column."""
        return np.diff(self.starts)

    @property
    def partition_of(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.integers)), self.widths)

    def select(self, columns: np.ndarray) -> "LabelIndex":
        """The index of a table of these columns, which may repeat."""
        sizes = np.split(self.sizes, self.starts[1:-1])
        return LabelIndex(
            [self.integers[j] for j in columns],
            [self.others[j] for j in columns],
            np.concatenate([sizes[j] for j in columns]),
            np.append(0, self.widths[columns].cumsum()),
        )

    def table(self, block: Block) -> np.ndarray:
        """The base cluster of each of the block's codes, laid out as `block.starts` says."""
        code_starts = block.starts
        table = np.full(code_starts[-1], len(self.sizes), np.uint32)
        if all(map(is_int64_range, block.values)):
            self._look_up_ranges(block.values, code_starts, table)
            return table
        for j, values in enumerate(block.values):
            self._look_up(j, values, table[code_starts[j] : code_starts[j + 1]])
        return table

    def _look_up_ranges(self, ranges: Any, code_starts: np.ndarray, out: np.ndarray) -> None:
        """`_look_up` for all columns at once, in the usual case that a code is label - lowest."""
        lengths = np.array([len(integers) for integers in self.integers])
        columns = np.repeat(np.arange(len(lengths)), lengths)
        n_others_before = self.starts[:-1] - (lengths.cumsum() - lengths)
        numbers = np.arange(len(columns)) + n_others_before[columns]
        labels = np.concatenate(self.integers)
        lowest = np.array([values.start for values in ranges])[columns]
        beyond = np.array([values.stop for values in ranges])[columns]
        is_present = (lowest <= labels) & (labels < beyond)
        places = code_starts[columns] + (labels - lowest)
        out[places[is_present]] = numbers[is_present]

    def _look_up(self, j: int, values: Values, out: np.ndarray) -> None:
        """Write the numbers of those values that column j has."""
        integers = self.integers[j]
        others = self.others[j]
        first = self.starts[j]
        # A model stored by 0.2.0 may know a label by its spelling, such as "01".
        labels = split_by_type(values, spelled=others)
        if len(integers):
            places = integers.searchsorted(labels.integers)
            is_known = integers.take(places, mode="clip") == labels.integers
            out[labels.integer_codes] = np.where(is_known, first + places, len(self.sizes))
        for code, label in labels.others.items():
            if label in others:
                out[code] = first + others[label]

    def clusters(self, block: Block, rows: np.ndarray | slice) -> np.ndarray:
        """The base clusters of some of the block's rows."""
        return decode(block.codes[rows], block.starts, self.table(block))


def _piece_clusters(label_index: LabelIndex, columns: np.ndarray, piece: Piece) -> np.ndarray:
    return label_index.clusters(piece.block, slice(None))[:, columns]


def _stacked(parts: Any) -> np.ndarray:
    return np.concatenate(list(parts))


def _refuse_features(rows: Rows, label_index: LabelIndex) -> None:
    """Raise if most columns are mostly distinct, and do not agree on the labels that repeat."""
    n_rows = rows.shape[0]
    widths = label_index.widths
    suspects = np.flatnonzero(mostly_distinct(widths, n_rows))
    if 2 * len(suspects) <= len(widths):
        return
    if np.median(widths[suspects]) == n_rows:  # no repeats to agree on
        raise features_error()
    require_memory(8.0 * n_rows * len(suspects), "Telling these columns from features")
    clusters = rows.reduce(partial(_piece_clusters, label_index, suspects), _stacked)
    agrees = agreeing_columns(clusters, missing=len(label_index.sizes))
    if agrees.mean() < 0.5:
        raise features_error()


def index_labels(rows: Rows, names: list[Any], missing_label: MissingLabel = -1) -> LabelIndex:
    """Count the labels of all rows, and refuse a table that is no ensemble."""
    named = named_missing(missing_label)
    counted = count_labels(rows)
    tallies = [tally.without({*MISSING_TEXT, *named}) for tally in counted]
    label_index = LabelIndex.of(tallies)
    n_base_clusters = len(label_index.sizes)
    check_label_count(n_base_clusters)
    if n_base_clusters == 0:
        raise ValueError("No sample has a label: every entry is missing, -1 or of zero weight.")
    _refuse_features(rows, label_index)
    check_signs(counted, tallies, names)
    warn_if_doubtful(tallies, named)
    return label_index
