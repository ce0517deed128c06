"""The distinct rows of a table with their weights, and the passes that collect them."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._input.label_index import LabelIndex
from .._input.rows import Portion, Rows
from .._runtime.kernels import SLICE_WORK, compiled, read_only
from .._runtime.limits import require_memory
from .ensemble import Ensemble

ROW_COST = 64  # a row's look-up in the table, in bytes hashed
BYTES_PER_LABEL = 40  # of an ensemble, with the tables that the linear methods make of it
HELD_LABELS = 2**25  # collected before the tables so far are merged


class Groups(NamedTuple):
    """The first row of each group of identical rows, in row order, and the group of each row."""

    firsts: np.ndarray
    inverse: np.ndarray


@compiled
def _group_words(
    start: int,
    stop: int,
    words: np.ndarray,
    slots: np.ndarray,
    firsts: np.ndarray,
    inverse: np.ndarray,
    n_groups: int,
) -> int:
    """Add rows to the hash table `slots`, by linear probing. Returns the number of groups so far.

    A slot holds a group, or -1 if it is free. The number of slots is a power of two.
    """
    mask = np.uint64(len(slots) - 1)
    for p in range(start, stop):
        key = np.uint64(0)
        for j in range(words.shape[1]):
            key = (key ^ words[p, j]) * np.uint64(0x9E3779B97F4A7C15)
            key ^= key >> np.uint64(32)
        slot = key & mask
        while True:
            group = slots[slot]
            if group < 0:
                group = n_groups
                slots[slot] = group
                firsts[group] = p
                n_groups += 1
                break
            difference = np.uint32(0)
            for j in range(words.shape[1]):
                difference |= words[p, j] ^ words[firsts[group], j]
            if difference == 0:
                break
            slot = (slot + np.uint64(1)) & mask
        inverse[p] = group
    return n_groups


def group_rows(rows: np.ndarray) -> Groups:
    """Group the identical rows of an integer array."""
    data = np.ascontiguousarray(rows).view(np.uint8)
    padding = -data.shape[1] % 4  # to whole words of four bytes
    if padding:
        data = np.pad(data, ((0, 0), (0, padding)))
    words = read_only(data.view(np.uint32))
    n_slots = 2 ** (len(rows).bit_length() + 1)  # so that under half of them fill
    slots = np.full(n_slots, -1, np.int32)
    firsts = np.empty(len(rows), np.int64)
    inverse = np.empty(len(rows), np.int32)
    n_groups = 0
    step = max(1, SLICE_WORK // (ROW_COST + data.shape[1]))  # so that Ctrl-C works
    for start in range(0, len(rows), step):
        stop = min(start + step, len(rows))
        n_groups = _group_words(start, stop, words, slots, firsts, inverse, n_groups)
    return Groups(firsts[:n_groups], inverse)


class Distinct(NamedTuple):
    """Distinct rows of base clusters, their weights, and each sample's row if wanted."""

    clusters: np.ndarray
    counts: np.ndarray
    inverse: np.ndarray

    def take(self, is_kept: np.ndarray) -> "Distinct":
        """Some of the rows, without the samples' places."""
        rows = slice(None) if is_kept.all() else is_kept  # a slice makes no copy
        return Distinct(self.clusters[rows], self.counts[rows], np.empty(0, np.int32))

    def usable(self, label_index: LabelIndex) -> np.ndarray:
        """Which rows have both a weight and a label."""
        has_label = self.clusters.min(axis=1) < len(label_index.sizes)
        return (self.counts > 0) & has_label

    def ensemble(self, label_index: LabelIndex, grain: float | None = None) -> Ensemble:
        """The usable rows. Unless `grain` is given, a sample weighs 1, or as the lightest row."""
        clusters, counts, _ = self.take(self.usable(label_index))
        grain = grain or float(counts.min(initial=1.0))
        return Ensemble.from_label_index(clusters, counts, label_index, grain)


def stacked(parts: Iterable[Distinct]) -> Distinct:
    """Join tables in order, without the samples' places."""
    first, *others = parts
    if not others:
        return first
    clusters = np.concatenate([part.clusters for part in (first, *others)])
    counts = np.concatenate([part.counts for part in (first, *others)])
    return Distinct(clusters, counts, inverse=np.empty(0, np.int32))


def merge_rows(parts: Iterable[Distinct]) -> Distinct:
    """Join tables in order, and merge their identical rows."""
    parts = list(parts)
    clusters, counts, _ = stacked(parts)
    groups = group_rows(clusters)
    merged_counts = np.bincount(groups.inverse, counts, len(groups.firsts))
    part_ends = np.cumsum([len(part.counts) for part in parts])
    by_part = np.split(groups.inverse, part_ends[:-1])
    inverses = [merged[part.inverse] for merged, part in zip(by_part, parts, strict=True)]
    if len(groups.firsts) < len(clusters):
        clusters = clusters.take(groups.firsts, axis=0)
    return Distinct(clusters, merged_counts, np.concatenate(inverses))


def _portion_rows(label_index: LabelIndex, portion: Portion) -> Distinct:
    groups = group_rows(portion.block.codes)
    weights = portion.weights if len(portion.weights) else None
    counts = np.bincount(groups.inverse, weights).astype(float)
    return Distinct(label_index.clusters(portion.block, groups.firsts), counts, groups.inverse)


def _weighted_portion_rows(label_index: LabelIndex, portion: Portion) -> Distinct:
    """The portion's rows of positive weight. Some may yet be equal, as -1 and NaN are."""
    by_codes = _portion_rows(label_index, portion)
    return by_codes.take(by_codes.counts > 0)


def _merge_few(most: int, parts: Iterable[Distinct | None]) -> Distinct | None:
    """Merge the parts, but give up with None as soon as they have more than `most` rows."""
    held: list[Distinct] = []
    for part in parts:
        if part is None:
            return None
        held.append(part)
        if sum(len(other.counts) for other in held) > most:
            held = [merge_rows(held)]
            if len(held[0].counts) > most:
                return None
    return merge_rows(held)


def _merge_checked(check: Callable[[int], None], parts: Iterable[Distinct]) -> Distinct:
    """Merge whenever the labels held have doubled, which keeps the total work linear."""
    held: list[Distinct] = []
    for part in parts:
        held.append(part)
        n_labels = sum(other.clusters.size for other in held)
        if n_labels > 2 * held[0].clusters.size + HELD_LABELS:
            held = [merge_rows(held)]
            check(int(np.count_nonzero(held[0].counts)))
    return merge_rows(held)


def all_distinct_rows(
    rows: Rows, label_index: LabelIndex, check: Callable[[int], None]
) -> Distinct:
    """One pass for every distinct row, with the row of each sample.

    `check` sees the number of distinct rows as it grows, and may raise before memory runs out.
    """
    return rows.reduce(partial(_portion_rows, label_index), partial(_merge_checked, check))


def few_distinct_rows(rows: Rows, label_index: LabelIndex, most: int) -> Distinct | None:
    """One pass for the distinct rows of positive weight, or None if there are more than `most`."""
    return rows.reduce(partial(_weighted_portion_rows, label_index), partial(_merge_few, most))


def select_partitions(
    ensemble: Ensemble, label_index: LabelIndex, columns: np.ndarray
) -> tuple[Ensemble, np.ndarray]:
    """The ensemble of these partitions, which may repeat; and each row's row in it, or -1."""
    rows = np.arange(ensemble.n_rows)
    if np.array_equal(columns, np.arange(ensemble.n_partitions)):
        return ensemble, rows
    require_memory(BYTES_PER_LABEL * len(rows) * len(columns), "Repeating the weighted partitions")
    selected = label_index.select(columns)
    chosen = ensemble.clusters[:, columns]
    shifts = selected.starts[:-1] - label_index.starts[columns]
    renumbered = ensemble.origin.take(chosen, mode="clip") + shifts
    clusters = np.where(chosen < ensemble.n_base_clusters, renumbered, len(selected.sizes))
    distinct = merge_rows([Distinct(clusters.astype(np.uint32), ensemble.counts, rows)])
    is_usable = distinct.usable(selected)
    row_of = np.where(is_usable, is_usable.cumsum() - 1, -1)
    return distinct.ensemble(selected, ensemble.grain), row_of[distinct.inverse]


def merge_equal_rows(
    rows: Rows, label_index: LabelIndex, check: Callable[[int], None]
) -> tuple[Ensemble, np.ndarray]:
    """The usable distinct rows, similar ones together, and each sample's row among them or -1."""
    distinct = all_distinct_rows(rows, label_index, check)
    ensemble = distinct.ensemble(label_index)
    check(ensemble.n_rows)
    order = ensemble.neighbourly_order()
    row_of = np.full(len(distinct.counts), -1, np.int32)
    row_of[np.flatnonzero(distinct.usable(label_index))[order]] = np.arange(len(order))
    return ensemble.take(order, ensemble.counts[order]), row_of[distinct.inverse]
