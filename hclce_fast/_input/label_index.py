"""Which base clusters there are, how large, the number of each, and whether they are plausible."""

import shlex
from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._runtime.limits import require_memory
from .._runtime.warnings import warn
from .blocks import Block, Values, contingency, decode
from .counting import Tally, check_label_count, count_labels, is_int64_range, split_by_type
from .rows import Portion, Rows
from .values import FEATURES_HINT, MISSING_TEXT, MissingLabel, looks_missing, named_missing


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

    def labels(self, column: int) -> list[Hashable]:
        """The labels of a column's base clusters, in their order."""
        return [*self.integers[column].tolist(), *self.others[column]]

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
        """`_look_up` for all columns at once, in the usual case that a code is label - lowest.

        With 200 columns, `predict` on a few hundred rows then takes a third of the time.
        """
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


def _portion_clusters(label_index: LabelIndex, columns: np.ndarray, portion: Portion) -> np.ndarray:
    return label_index.clusters(portion.block, slice(None))[:, columns]


def _stacked(parts: Any) -> np.ndarray:
    return np.concatenate(list(parts))


def _look_like_features(rows: Rows, label_index: LabelIndex) -> bool:
    """Whether most columns are mostly distinct, and do not agree on the labels that repeat."""
    n_rows = rows.shape[0]
    widths = label_index.widths
    suspects = np.flatnonzero(widths > DISTINCT_SHARE * n_rows)
    if n_rows < DISTINCT_ROWS or 2 * len(suspects) <= len(widths):
        return False
    if np.median(widths[suspects]) == n_rows:  # no repeats to agree on
        return True
    require_memory(8.0 * n_rows * len(suspects), "Telling these columns from features")
    clusters = rows.reduce(partial(_portion_clusters, label_index, suspects), _stacked)
    agrees = agreeing_columns(clusters, missing=len(label_index.sizes))
    return bool(agrees.mean() < 0.5)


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
    if _look_like_features(rows, label_index):
        raise ValueError(
            "Nearly all values in most columns are distinct, and the columns do not agree on any "
            f"that repeat, so they look like features or ids. {FEATURES_HINT}"
        )
    _check_signs(counted, tallies, names)
    _warn_if_doubtful(tallies, named)
    return label_index


DISTINCT_SHARE = 0.75  # a column with more different labels than this a row may be a feature
DISTINCT_ROWS = 30  # a shorter column is never taken for one
SHARED_REPEATS = 0.1  # the equal values of two features coincide far less than this


def _shared_repeats(first: np.ndarray, second: np.ndarray) -> float:
    """Dice's coefficient of the pairs of samples that have equal codes in each of two columns."""
    table = contingency(first - first.min(), second - second.min())
    sizes = table.data, table.sum(axis=1), table.sum(axis=0)
    in_both, in_first, in_second = (size @ (size - 1) / 2 for size in sizes)
    return 2 * in_both / max(1, in_first + in_second)


def agreeing_columns(codes: np.ndarray, missing: Any) -> np.ndarray:
    """Which of some mostly distinct columns repeat a label where a neighbouring column does.

    Runs that link records do so; features and ids do not. `missing` is the code of no label.
    """
    n_columns = codes.shape[1]
    is_labelled = codes != missing
    agrees = np.zeros(n_columns, bool)
    if n_columns == 1:
        return agrees
    for j in range(n_columns):
        neighbour = (j + 1) % n_columns
        in_both = is_labelled[:, j] & is_labelled[:, neighbour]
        first, second = codes[in_both, j], codes[in_both, neighbour]
        if len(first) and _shared_repeats(first, second) >= SHARED_REPEATS:
            agrees[[j, neighbour]] = True
    return agrees


def _check_signs(counted: list[Tally], labelled: list[Tally], names: list[Any]) -> None:
    """Doubt columns of -1 and +1. `labelled` is `counted` without the missing labels."""
    signs = [
        name
        for name, every, kept in zip(names, counted, labelled, strict=True)
        if kept.n_labels == 1 and 1 in kept and -1 in every
    ]
    if not signs:
        return
    message = (
        f"Only -1 and +1 occur in the column(s) {signs!s:.200}, and -1 means 'not assigned'. "
        "If -1 is a cluster, pass missing_label=None (on the command line, --keep-minus-one); "
        "if not, write NaN in its place."
    )
    if len(signs) == sum(tally.n_labels > 0 for tally in labelled):
        raise ValueError(message)
    warn(message)


def _warn_if_doubtful(labelled: list[Tally], named: list[Hashable]) -> None:
    """Warn about clusters whose label suggests that their samples have nothing in common."""
    words = dict.fromkeys(label for tally in labelled for label in tally.others)
    doubtful = list(filter(looks_missing, words))
    names_a_word = any(isinstance(label, str) for label in named)
    if names_a_word and any(-1 in tally for tally in labelled):
        doubtful.append(-1)  # naming a word replaced the default, perhaps by oversight
    if doubtful:
        flags = " ".join(f"--missing-label={shlex.quote(str(label))}" for label in doubtful)
        warn(
            f"The label(s) {doubtful} count as clusters, which draws their samples together. If "
            f"they mean 'not assigned', pass missing_label={named + doubtful} (on the command "
            f"line, {flags})."
        )
