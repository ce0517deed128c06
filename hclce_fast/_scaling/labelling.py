"""The last pass: label every row by the consensus cluster whose profile it is closest to."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._ensemble.ensemble import Ensemble, pack_clusters
from .._input.blocks import Block
from .._input.label_index import LabelIndex
from .._runtime.kernels import read_only
from .._runtime.lanes import LANES, aligned_zeros, padded
from .._runtime.limits import require_memory
from .row_kernels import LEAST_SUPPORT, find_pins, label_rows

SETTLE_ROUNDS = 3  # they sharpen the borders that landmarks only sketch; more gain nothing
GATHERED = 2**22  # scores: a block with more, most of them for unused codes, is recoded
SPECK_SHARE = 0.1  # of the usual size: a base cluster below that lends its members less support


def _support(ensemble: Ensemble, table: sparse.coo_array, label_sizes: np.ndarray) -> np.ndarray:
    """1 for each base cluster, and less for a speck beside both its partition and its cluster."""
    home = np.bincount(table.row, table.data * label_sizes[table.col], table.shape[0])
    usual = np.minimum(home / ensemble.sizes, ensemble.usual_sizes[ensemble.partition_of])
    return np.minimum(1, ensemble.sizes / (SPECK_SHARE * usual))


class Profiles(NamedTuple):
    """A rule that labels rows over an ensemble's K base clusters.

    A row adds up the `scores` of its base clusters: one column for each label, then its support.
    It takes the label with the highest sum - support * offset. Its cosine to a label's profile is
    in proportion to sum * scale, and its confidence is (1 - best other / own) * support / m.

    `scores` has two more rows: K is a missing or unknown label, and K + 1 a base cluster that the
    ensemble, being a sample, lacks. Pinned rows keep a label against their scores; they are known
    by their key, the sum of a random 64-bit number for each of their base clusters.
    """

    scores: np.ndarray
    offsets: np.ndarray
    scales: np.ndarray
    keys: np.ndarray = np.empty(0, np.uint64)
    pin_keys: np.ndarray = np.empty(0, np.uint64)  # ascending
    pin_labels: np.ndarray = np.empty(0, np.int32)

    @property
    def n_labels(self) -> int:
        return len(self.offsets)

    @classmethod
    def holding(cls, table: sparse.coo_array, values: np.ndarray, support: Any = 1) -> "Profiles":
        """The rule of the highest sum of `values`, which lie where `table` has entries."""
        n_clusters, n_labels = table.shape
        shape = n_clusters + 2, n_labels + LANES - n_labels % LANES
        require_memory(8.0 * shape[0] * shape[1], f"The profiles of {n_labels:,} clusters")
        scores = np.zeros(shape, np.float32)
        scores[table.row, table.col] = values
        scores[:-2, n_labels] = np.maximum(support, LEAST_SUPPORT)
        scores[-1, n_labels] = LEAST_SUPPORT
        return cls(scores, np.zeros(n_labels, np.float32), np.ones(n_labels, np.float32))

    @classmethod
    def by_cosine(cls, overlaps: sparse.csr_array, weights: np.ndarray) -> "Profiles":
        """By the cosine to each column of T = `overlaps`, base cluster a weighing `weights[a]`."""
        table = (overlaps / overlaps.max()).tocoo()
        weighted = weights[table.row] / weights.max() * table.data
        norms = np.sqrt(np.bincount(table.col, weighted * table.data, table.shape[1]))
        return cls.holding(table, weighted / np.where(norms > 0, norms, 1)[table.col])

    @classmethod
    def by_distance(
        cls, ensemble: Ensemble, labels: np.ndarray, chi_square: bool = True
    ) -> "Profiles":
        """By the distance to the mean row of each cluster: chi-square, or else Euclidean.

        Unlike a cosine, it does not let a small cluster take rows that share only a few labels.
        """
        label_sizes, sizes = np.bincount(labels, ensemble.counts), ensemble.sizes
        table, total = ensemble.overlaps(labels, len(label_sizes)).tocoo(), label_sizes.sum()
        means = table.data / label_sizes[table.col]
        weighted = means * (total / sizes[table.row]) if chi_square else means
        squares = np.bincount(table.col, weighted * means)
        support = _support(ensemble, table, label_sizes)
        offsets = squares / (2 * support @ (sizes / total))  # a row with few labels is not far off
        offsets, scales = np.array([offsets, squares**-0.5], np.float32)
        return cls.holding(table, weighted, support)._replace(offsets=offsets, scales=scales)

    def pinned(self, clusters: np.ndarray, labels: np.ndarray) -> "Profiles":
        """The same rule, except that these rows get these labels."""
        wrong = self.label(*pack_clusters(clusters, len(self.scores) - 2))[0] != labels
        keys = np.random.default_rng(0).integers(1, 2**64, len(self.scores), np.uint64)
        keys[-2] = 0
        return self.with_pins(keys, keys[clusters[wrong]].sum(axis=1), labels[wrong])

    def with_pins(self, keys: np.ndarray, row_keys: np.ndarray, labels: np.ndarray) -> "Profiles":
        """`pinned`, for rows that are known by their keys."""
        order = np.argsort(row_keys)
        pin_labels = labels[order].astype(np.int32)
        return self._replace(keys=keys, pin_keys=row_keys[order], pin_labels=pin_labels)

    def label(
        self, codes: np.ndarray, starts: np.ndarray, table: np.ndarray, confident: bool = False
    ) -> tuple[np.ndarray, ...]:
        """The labels of the rows of base clusters `table[starts + codes]`; confidences if asked."""
        if len(table) > max(2 * len(self.scores), GATHERED // self.scores.shape[1]):
            codes = table[codes + starts[: codes.shape[1]]]
            starts, table = np.zeros_like(starts), np.arange(len(self.scores))
        n, rows = len(codes), (read_only(codes), starts)
        labels, confidence = np.empty(n, np.int32), np.empty(n * confident, np.float32)
        forced = np.empty(n if len(self.pin_keys) else 0, np.int32)
        if len(forced):  # copies, as unpickled arrays may be read-only, and compile once more
            pins = self.keys[table], self.pin_keys.copy(), self.pin_labels.copy()
            find_pins(n, codes.size, *rows, *pins, forced)
        groups = self.scores.reshape(len(self.scores), -1, LANES).swapaxes(0, 1)
        scores = aligned_zeros((len(groups), len(table) * LANES))
        groups.take(table, axis=1, out=scores.reshape(len(groups), -1, LANES), mode="clip")
        rule = scores, self.n_labels, padded(self.offsets, np.inf), padded(self.scales), forced
        label_rows(n, codes.size * (0.5 + len(groups) / 2), *rows, *rule, labels, confidence)
        return (labels, confidence) if confident else (labels,)


def settle(
    sample: Ensemble, labels: np.ndarray, landmark_rows: np.ndarray, least: float = 0.0
) -> tuple[Profiles, np.ndarray]:
    """A few rounds of k-means from the sample's `labels`: the rule, and the labels that it gives.

    A round is undone if it leaves a cluster without a landmark, or shrinks one below `least`.
    """
    n_labels, rule = labels.max() + 1, None
    for _ in range(SETTLE_ROUNDS):
        candidate = Profiles.by_distance(sample, labels)
        moved = candidate.label(*sample.packed)[0]
        before, after = (np.bincount(x, sample.counts, n_labels) for x in (labels, moved))
        shrunk = (after < np.minimum(before, least)).any()
        if shrunk or len(np.unique(moved[landmark_rows])) < n_labels:
            return rule or candidate, labels
        rule, labels = candidate, moved
    return candidate, labels


class Labeller(NamedTuple):
    """`Profiles` for blocks of raw labels."""

    label_index: LabelIndex
    numbers: np.ndarray  # the row of the profiles for each number of the label index
    profiles: Profiles

    @classmethod
    def build(cls, label_index: LabelIndex, ensemble: Ensemble, profiles: Profiles) -> "Labeller":
        numbers = np.full(len(label_index.sizes) + 1, ensemble.n_base_clusters + 1, np.uint32)
        numbers[ensemble.origin] = np.arange(ensemble.n_base_clusters)
        numbers[-1] = ensemble.n_base_clusters
        return cls(label_index, numbers, profiles)

    def table(self, block: Block) -> np.ndarray:
        return self.numbers[self.label_index.table(block)]

    def label(self, block: Block, confident: bool = False) -> tuple[np.ndarray, ...]:
        return self.profiles.label(block.codes, block.starts, self.table(block), confident)
