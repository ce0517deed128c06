"""The first pass: the weight of every label in every column."""

from collections.abc import Container, Hashable, Iterable
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from .._runtime.limits import MAX_BASE_CLUSTERS
from .blocks import Values
from .histogram import code_sizes
from .rows import Piece, Rows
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


def _count_piece(piece: Piece) -> list[Tally]:
    sizes = code_sizes(piece)
    firsts = piece.block.starts[:-1].tolist()
    return [
        _tally(values, sizes[first:])
        for values, first in zip(piece.block.values, firsts, strict=True)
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
    return rows.reduce(_count_piece, _add_tallies)
