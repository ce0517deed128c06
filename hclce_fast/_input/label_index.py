"""The first pass: which base clusters there are, and how large."""

import shlex
from collections.abc import Hashable, Iterable
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numba import prange

from .._runtime.compiling import compiled
from .._runtime.kernels import parallel, read_only
from .._runtime.limits import MAX_BASE_CLUSTERS
from .._runtime.warnings import warn
from .blocks import Block
from .rows import Piece, Rows
from .values import (
    FEATURES_HINT,
    MISSING_TEXT,
    MissingLabel,
    canonical,
    looks_missing,
    named_missing,
)

COUNT_SLOTS = 8
COUNT_ROWS = 512  # that stay in the cache while their columns are counted
DISTINCT_SHARE, DISTINCT_ROWS = 0.75, 30  # such a column, at least this long, is no clustering

Sizes = list[dict[Hashable, float]]  # for each column, the weight of each label


def _label_of(value: Hashable | None) -> Hashable | None:
    """The canonical label of one of a block's values, of which only text has several spellings."""
    return canonical(value) if isinstance(value, str) else value


class LabelIndex(NamedTuple):
    """The K base clusters, numbered column by column. The number K stands for "not assigned"."""

    numbers: list[dict[Hashable, int]]
    sizes: np.ndarray
    starts: np.ndarray

    @property
    def partition_of(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.numbers)), np.diff(self.starts))

    def table(self, block: Block) -> np.ndarray:
        """The base cluster of each of the block's codes, laid out as `block.starts` says."""
        absent = len(self.sizes)
        table: list[int] = []
        for numbers, values in zip(self.numbers, block.values, strict=True):
            if not isinstance(values, range):
                # A model stored by 0.2.0 may know a label by its spelling, such as "01".
                values = [value if value in numbers else _label_of(value) for value in values]
            table += map(numbers.get, values, repeat(absent))
            table.append(absent)
        return np.array(table, np.uint32)

    def clusters(self, block: Block, rows: np.ndarray | slice) -> np.ndarray:
        """The base clusters of some of the block's rows."""
        return self.table(block)[block.codes[rows] + block.starts[:-1]]


@compiled
def _count_codes(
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
        total, last = totals[slot], (slot + 1) * n_rows // len(totals)
        for first in range(slot * n_rows // len(totals), last, COUNT_ROWS):
            rows, own = codes[first : min(first + COUNT_ROWS, last)], weights[first:]
            # Four columns at a time keep their tables in registers, and their writes apart.
            for j in range(0, n_columns - 3, 4):
                a, b = total[starts[j] :], total[starts[j + 1] :]
                c, d = total[starts[j + 2] :], total[starts[j + 3] :]
                for p in range(len(rows)):
                    weight = own[p] if len(own) else 1.0
                    w, x, y, z = rows[p, j], rows[p, j + 1], rows[p, j + 2], rows[p, j + 3]
                    a[w] += weight
                    b[x] += weight
                    c[y] += weight
                    d[z] += weight
            for p in range(len(rows)):
                for j in range(n_columns & ~3, n_columns):
                    total[starts[j] + rows[p, j]] += own[p] if len(own) else 1.0


@parallel(_count_codes)
def count_codes(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _count_codes(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


def _count_piece(missing: set[Hashable], piece: Piece) -> Sizes:
    codes, starts = read_only(piece.block.codes), piece.block.starts
    totals = np.zeros(
        (COUNT_SLOTS if COUNT_SLOTS * int(starts[-1]) < codes.size else 1, starts[-1])
    )
    count_codes(len(totals), codes.size, codes, starts, piece.weights, totals)
    total = totals.sum(axis=0)
    _check_size(np.count_nonzero(total) - 2 * codes.shape[1])
    sizes: Sizes = []
    for values, first in zip(piece.block.values, starts.tolist(), strict=False):
        column: dict[Hashable, float] = {}
        for value, size in zip(values, total[first : first + len(values)].tolist(), strict=True):
            if size and value is not None:
                label = _label_of(value)
                column[label] = column.get(label, 0.0) + size
        for label in missing.intersection(column):
            if column.pop(label) and label == -1:
                column[-1] = 0.0  # kept, so that a column of only -1 and +1 shows
        sizes.append(column)
    return sizes


def _check_size(n_clusters: int) -> None:
    if n_clusters > MAX_BASE_CLUSTERS:
        raise ValueError(
            f"The columns hold more than {MAX_BASE_CLUSTERS:,} different labels in all, which is "
            f"the limit. Are some of them ids or features? {FEATURES_HINT}"
        )


def _merge_sizes(parts: Iterable[Sizes]) -> Sizes:
    total: Sizes = []
    for part in parts:
        total = total or [{} for _ in part]
        for column, addition in zip(total, part, strict=True):
            for value, size in addition.items():
                column[value] = column.get(value, 0.0) + size
        _check_size(sum(map(len, total)) - len(total))
    return total


def _check_columns(sizes: Sizes, n_rows: int, names: list[Any]) -> None:
    widths = np.array([sum(map(bool, column.values())) for column in sizes])
    _check_size(int(widths.sum()))
    if not widths.any():
        raise ValueError("No sample has a label: every entry is missing, -1 or of zero weight.")
    if n_rows >= DISTINCT_ROWS and np.mean(widths > DISTINCT_SHARE * n_rows) > 0.5:
        raise ValueError(
            "Nearly all values in most columns are distinct, so they look like features or ids. "
            + FEATURES_HINT
        )
    signs = [
        name
        for name, column in zip(names, sizes, strict=True)
        if len(column) == 2 and column.get(-1) == 0 and 1 in column
    ]
    if signs:
        message = (
            f"Only -1 and +1 occur in the column(s) {signs!s:.200}, and -1 means 'not assigned'. "
            "If -1 is a cluster, pass missing_label=None (on the command line, --keep-minus-one); "
            "if not, write NaN in its place."
        )
        if len(signs) == np.count_nonzero(widths):
            raise ValueError(message)
        warn(message)


def _warn_if_doubtful(sizes: Sizes, named: list[Hashable]) -> None:
    """Warn about clusters whose label suggests that their samples have nothing in common."""
    labels = dict.fromkeys(label for column in sizes for label in column)
    doubtful = list(filter(looks_missing, labels))
    if -1 in labels and -1 not in named and any(isinstance(label, str) for label in named):
        doubtful.append(-1)  # naming a word replaced the default, perhaps by oversight
    if doubtful:
        flags = " ".join(f"--missing-label={shlex.quote(str(label))}" for label in doubtful)
        warn(
            f"The label(s) {doubtful} count as clusters, which draws their samples together. If "
            f"they mean 'not assigned', pass missing_label={named + doubtful} (on the command "
            f"line, {flags})."
        )


def index_labels(rows: Rows, names: list[Any], missing_label: MissingLabel = -1) -> LabelIndex:
    """Count the labels of all rows, and refuse a table that is no ensemble."""
    named = named_missing(missing_label)
    sizes = rows.reduce(partial(_count_piece, {*MISSING_TEXT, *named}), _merge_sizes)
    _check_columns(sizes, rows.shape[0], names)
    _warn_if_doubtful(sizes, named)
    numbers, flat, starts = [], [], [0]
    for column in sizes:
        present = [value for value, size in column.items() if size]
        numbers.append({value: number for number, value in enumerate(present, starts[-1])})
        flat += [column[value] for value in present]
        starts.append(len(flat))
    return LabelIndex(numbers, np.array(flat), np.array(starts))
