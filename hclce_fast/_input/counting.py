"""The first pass: the weight of every code in a block, and so of every label in every column."""

import sys
from collections.abc import Container, Hashable, Iterable
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from .._runtime.kernels import inlined, parallel, read_only
from .._runtime.limits import MAX_BASE_CLUSTERS
from .blocks import Values
from .rows import WIDE, Portion, Rows
from .values import FEATURES_HINT, canonical

INT64 = range(-(2**63), 2**63)


class ValuesByType(NamedTuple):
    """A block's values of one column: the integers as an array, since they may be millions."""

    integer_codes: np.ndarray | slice
    integers: np.ndarray
    others: dict[int, Hashable]  # by code


def is_int64_range(values: Values) -> TypeGuard[range]:
    return isinstance(values, range) and values.start in INT64 and values.stop in INT64


def split_by_type(values: Values, spelled: Container[Hashable] = ()) -> ValuesByType:
    """Part the integers from the other labels. Text is made canonical, unless in `spelled`."""
    if is_int64_range(values):
        whole_range = np.arange(values.start, values.stop, dtype=np.int64)
        return ValuesByType(slice(len(values)), whole_range, others={})
    integers, others = {}, {}
    for code, value in enumerate(values):
        label = canonical(value) if isinstance(value, str) and value not in spelled else value
        if isinstance(label, int) and label in INT64:
            integers[code] = label
        elif label is not None:
            others[code] = label
    integer_codes = np.fromiter(integers.keys(), np.int64)
    return ValuesByType(integer_codes, np.fromiter(integers.values(), np.int64), others)


class Tally(NamedTuple):
    """The labels of one column that have any weight, and their weights."""

    integers: np.ndarray  # ascending
    integer_sizes: np.ndarray
    others: dict[Hashable, float]

    @property
    def n_labels(self) -> int:
        return len(self.integers) + len(self.others)

    def __contains__(self, label: Any) -> bool:
        if isinstance(label, int) and label in INT64:
            return label in self.integers
        return label in self.others

    def without(self, labels: set[Hashable]) -> "Tally":
        is_kept = np.ones(len(self.integers), bool)
        for label in labels:
            if isinstance(label, int) and label in INT64:
                is_kept &= self.integers != label
        others = {label: size for label, size in self.others.items() if label not in labels}
        return Tally(self.integers[is_kept], self.integer_sizes[is_kept], others)

    def plus(self, other: "Tally") -> "Tally":
        others = dict(self.others)
        for label, size in other.others.items():
            others[label] = others.get(label, 0.0) + size
        if np.array_equal(self.integers, other.integers):
            return Tally(self.integers, self.integer_sizes + other.integer_sizes, others)
        integers = np.concatenate([self.integers, other.integers])
        sizes = np.concatenate([self.integer_sizes, other.integer_sizes])
        return Tally(*_added_up(integers, sizes), others)


def _added_up(integers: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each integer once, in ascending order, and the sum of its sizes."""
    order = np.argsort(integers, kind="stable")  # linear, for a few sorted runs
    ascending = integers[order]
    is_first = np.ones(len(ascending), bool)
    is_first[1:] = ascending[1:] != ascending[:-1]
    return ascending[is_first], np.add.reduceat(sizes[order], np.flatnonzero(is_first))


def _tally(values: Values, sizes_by_code: np.ndarray) -> Tally:
    labels = split_by_type(values)
    all_sizes = sizes_by_code[labels.integer_codes]
    is_present = all_sizes > 0
    integers = labels.integers[is_present]
    sizes = all_sizes[is_present]
    if not isinstance(values, range):  # they may be out of order, or repeat as 1 and "1" do
        integers, sizes = _added_up(integers, sizes)
    others: dict[Hashable, float] = {}
    for code, label in labels.others.items():
        if sizes_by_code[code]:
            others[label] = others.get(label, 0.0) + float(sizes_by_code[code])
    return Tally(integers, sizes, others)


def _count_portion(portion: Portion) -> list[Tally]:
    sizes = code_sizes(portion)
    firsts = portion.block.starts[:-1].tolist()
    return [
        _tally(values, sizes[first:])
        for values, first in zip(portion.block.values, firsts, strict=True)
    ]


def check_label_count(n_labels: int) -> None:
    if n_labels > MAX_BASE_CLUSTERS:
        raise ValueError(
            f"The columns hold more than {MAX_BASE_CLUSTERS:,} different labels in all, which is "
            f"the limit. Are some of them ids or features? {FEATURES_HINT}"
        )


def _add_tallies(parts: Iterable[list[Tally]]) -> list[Tally]:
    total: list[Tally] = []
    for part in parts:
        total = list(map(Tally.plus, total, part)) if total else part
        # One label in each column may yet turn out to mean "missing".
        check_label_count(sum(tally.n_labels - 1 for tally in total))
    return total


def count_labels(rows: Rows) -> list[Tally]:
    """One pass for the tally of each column."""
    return rows.reduce(_count_portion, _add_tallies)


COUNT_SLOTS = 8  # shares of the rows, each with totals of its own
COUNT_ROWS = 512  # that stay in the cache while their columns are counted
ROWS_PER_ENTRY = 2  # of a table of pairs of codes: with fewer, summing it costs what it saved


@parallel
def count_codes(
    start: int,
    stop: int,
    codes: np.ndarray,
    starts: np.ndarray,
    weights: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Add up the weight of every code; each row of `totals` takes its own share of the rows."""
    n_rows, n_columns = codes.shape
    for slot in range(start, stop):
        total = totals[slot]
        last = (slot + 1) * n_rows // len(totals)
        for p in range(slot * n_rows // len(totals), last):
            weight = weights[p] if len(weights) else 1.0  # they are empty if all are 1
            for j in range(n_columns):
                total[starts[j] + codes[p, j]] += weight


@inlined
def _count_pairs_in(rows: np.ndarray, tables: np.ndarray) -> None:
    """`rows` has two byte codes in each entry. Table j counts the entries of its column j."""
    n_pairs = len(tables)
    for j in range(0, n_pairs - 1, 2):  # two tables at a time keep their writes apart
        left, right = tables[j], tables[j + 1]
        for p in range(len(rows)):
            x, y = rows[p, j], rows[p, j + 1]
            left[x] += 1
            right[y] += 1
    for j in range(n_pairs - n_pairs % 2, n_pairs):
        for p in range(len(rows)):
            tables[j, rows[p, j]] += 1


@parallel
def count_code_pairs(
    start: int, stop: int, pairs: np.ndarray, starts: np.ndarray, side: int, totals: np.ndarray
) -> None:
    """`count_codes` for bytes of weight 1, with one update for the codes of two columns.

    That takes two fifths off this pass for 20 runs of ten clusters.
    """
    n_rows, n_pairs = pairs.shape
    tables = np.zeros((n_pairs, side * 256), np.uint32)
    for slot in range(start, stop):
        last = (slot + 1) * n_rows // len(totals)
        for first in range(slot * n_rows // len(totals), last, COUNT_ROWS):
            _count_pairs_in(pairs[first : min(first + COUNT_ROWS, last)], tables)
        for j in range(n_pairs):
            low_start, high_start, end = starts[2 * j], starts[2 * j + 1], starts[2 * j + 2]
            for high in range(end - high_start):
                for low in range(high_start - low_start):
                    totals[slot, low_start + low] += tables[j, 256 * high + low]
                    totals[slot, high_start + high] += tables[j, 256 * high + low]
                    tables[j, 256 * high + low] = 0


def _suits_pairs(codes: np.ndarray, side: int) -> bool:
    """Whether two codes can be read as one uint16, and the rows are worth a table of pairs."""
    are_bytes = codes.itemsize == 1 and side <= 256 and sys.byteorder == "little"
    are_aligned = codes.flags.c_contiguous and codes.ctypes.data % 2 == 0
    are_paired = codes.shape[1] % 2 == 0 and codes.shape[1] <= WIDE  # else they pass the cache
    are_many = len(codes) >= ROWS_PER_ENTRY * COUNT_SLOTS * side**2
    return are_bytes and are_aligned and are_paired and are_many


def code_sizes(portion: Portion) -> np.ndarray:
    """The weight of every code, laid out as the block's `starts` say."""
    codes = read_only(portion.block.codes)
    starts = portion.block.starts
    n_codes = int(starts[-1])
    side = int(np.diff(starts).max())  # the most codes that a column has
    n_slots = COUNT_SLOTS if COUNT_SLOTS * n_codes < codes.size else 1
    totals = np.zeros((n_slots, n_codes))
    if len(portion.weights) == 0 and _suits_pairs(codes, side):
        count_code_pairs(n_slots, codes.size, codes.view(np.uint16), starts, side, totals)
    else:
        count_codes(n_slots, codes.size, codes, starts, portion.weights, totals)
    return totals.sum(axis=0)
