"""The last pass: label every row by the consensus cluster whose profile it is closest to."""

from typing import Any, NamedTuple

import numpy as np
from numba import prange
from scipy import sparse

from .._input.blocks import Block
from .._input.label_index import LabelIndex
from .._runtime.compiling import compiled
from .._runtime.kernels import parallel, read_only
from .._runtime.lanes import (
    LANES,
    above,
    aligned,
    first_lane,
    larger,
    largest,
    load,
    repeat,
    store,
    where,
)
from .._runtime.limits import require_memory
from .weighted import Ensemble, pack_clusters

SMOOTHING = 0.05


@compiled
def _label_rows(
    start: int,
    stop: int,
    codes: np.ndarray,
    starts: np.ndarray,
    table: np.ndarray,
    scores: np.ndarray,
    n_labels: int,
    cosines: int,
    keys: np.ndarray,
    pin_keys: np.ndarray,
    pin_labels: np.ndarray,
    labels: np.ndarray,
    confidence: np.ndarray,
) -> None:
    """Each row's best label by the first `n_labels` scores, unless the row is pinned.

    Its confidence is 1 - best other / own, by the scores from the column `cosines` on.
    """
    rows, total = np.empty(codes.shape[1], np.intp), np.zeros(scores.shape[1] + LANES, np.float32)
    mask, zero = np.uint64(len(pin_keys) - 1), np.float32(0)
    counted = np.zeros(len(total), np.float32)  # 1 in the lanes that hold a label's score
    for k in range(n_labels):
        counted[k] = 1
    for p in range(start, stop):
        key, lanes = np.uint64(0), repeat(zero)
        for j in range(len(rows)):
            row = rows[j] = table[starts[j] + codes[p, j]]
            key, lanes = key + keys[row], lanes + load(scores, (row, 0))
        store(total, 0, lanes)
        for first in range(LANES, scores.shape[1], LANES):
            lanes = repeat(zero)
            for j in range(len(rows)):
                lanes += load(scores, (rows[j], first))
            store(total, first, lanes)
        label, best = 0, zero
        for first in range(0, n_labels, LANES):
            lanes = load(total, first) * load(counted, first)
            top = largest(lanes)
            if top > best:
                label, best = first + first_lane(~above(top, lanes)), top
        slot = key & mask
        while pin_keys[slot] != key and pin_keys[slot] != 0:
            slot = (slot + np.uint64(1)) & mask
        if key != 0 and pin_keys[slot] == key:
            label = pin_labels[slot]
        others = repeat(zero)
        for first in range(0, n_labels, LANES):
            lanes = load(total, cosines + first) * load(counted, first)
            bit = (first <= label < first + LANES) << (label % LANES)
            others = larger(where(bit, zero, lanes), others)
        own, other = total[cosines + label], largest(others)
        labels[p] = label if key != 0 else -1
        confidence[p] = 1 - other / own if own > other else 0


@parallel(_label_rows)
def label_rows(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _label_rows(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


class Profiles(NamedTuple):
    """A rule that labels rows over an ensemble's K base clusters.

    Tables have two more rows, of zero scores: K is a missing or unknown label, and K + 1 a base
    cluster that the ensemble, being a sample, lacks. A row's key is the sum of its clusters' random
    64-bit keys. Pins are a hash table of the keys of rows that keep a label against their scores.
    """

    scores: np.ndarray
    n_labels: int
    cosines: int  # the first column of the scores that confidence is taken from
    keys: np.ndarray
    pin_keys: np.ndarray
    pin_labels: np.ndarray

    @classmethod
    def by_cosine(cls, overlaps: sparse.csr_array, weights: np.ndarray) -> "Profiles":
        """Score by the cosine to each column of T = `overlaps`, base cluster a weighing omega_a."""
        table = (overlaps / overlaps.max()).tocoo()
        weighted = weights[table.row] / weights.max() * table.data
        norms = np.sqrt(np.bincount(table.col, weighted * table.data, table.shape[1]))
        return cls._holding(table, weighted / np.where(norms > 0, norms, 1)[table.col])

    @classmethod
    def by_likelihood(cls, overlaps: sparse.csr_array) -> "Profiles":
        """Score by the log-likelihood of a latent class model, less a constant for each row."""
        table = (overlaps / overlaps.sum()).tocoo()
        expected = table.sum(axis=1)[table.row] * table.sum(axis=0)[table.col]
        return cls._holding(table, np.log1p(table.data / (SMOOTHING * expected)))

    @classmethod
    def _holding(cls, table: sparse.coo_array, values: np.ndarray) -> "Profiles":
        n_clusters, n_labels = table.shape
        shape = n_clusters + 2, n_labels + -n_labels % LANES
        require_memory(4.0 * shape[0] * shape[1], f"The profiles of {n_labels:,} clusters")
        scores = np.zeros(shape, np.float32)
        scores[table.row, table.col] = values
        keys = np.random.default_rng(0).integers(1, 2**64, shape[0], np.uint64)
        keys[n_clusters] = 0
        return cls(scores, n_labels, 0, keys, np.zeros(1, np.uint64), np.zeros(1, np.int32))

    def with_confidence_of(self, cosines: "Profiles") -> "Profiles":
        """The same labels. Margins of the cosine mark errors better than those of likelihood."""
        c = self.n_labels
        scores = np.zeros((len(self.scores), 2 * c + -2 * c % LANES), np.float32)
        scores[:, :c], scores[:, c : 2 * c] = self.scores[:, :c], cosines.scores[:, :c]
        return self._replace(scores=scores, cosines=c)

    def pinned(self, clusters: np.ndarray, labels: np.ndarray) -> "Profiles":
        """The same rule, except that these rows get these labels."""
        wrong = self.label(*pack_clusters(clusters, len(self.scores) - 2))[0] != labels
        size = 16 << int(wrong.sum()).bit_length()
        pin_keys, pin_labels = np.zeros(size, np.uint64), np.zeros(size, np.int32)
        for key, label in zip(self.keys[clusters[wrong]].sum(axis=1), labels[wrong], strict=True):
            slot = int(key) % size
            while pin_keys[slot]:
                slot = (slot + 1) % size
            pin_keys[slot], pin_labels[slot] = key, label
        return self._replace(pin_keys=pin_keys, pin_labels=pin_labels)

    def label(
        self, codes: np.ndarray, starts: np.ndarray, table: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Labels and confidences of the rows whose base clusters are `table[starts + codes]`."""
        labels, confidence = np.empty(len(codes), np.int32), np.empty(len(codes), np.float32)
        work = codes.size * (2 + self.scores.shape[1] / 8)
        # Unpickled arrays may be read-only, which would compile the kernel once more.
        parts: list[Any] = [np.require(x, requirements="W") if np.ndim(x) else x for x in self]
        scores, *rule = parts
        rows = read_only(codes), starts, table
        label_rows(len(codes), work, *rows, aligned(scores), *rule, labels, confidence)
        return labels, confidence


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

    def label(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        return self.profiles.label(block.codes, block.starts, self.table(block))
