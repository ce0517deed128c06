"""Rows that keep a given label, whatever a classifier would make of their scores."""

from typing import NamedTuple

import numpy as np

from .._ensemble.ensemble import Coded
from .._runtime.kernels import parallel, read_only


@parallel
def find_pins(
    start: int,
    stop: int,
    codes: np.ndarray,
    starts: np.ndarray,
    keys: np.ndarray,
    row_keys: np.ndarray,
    labels: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add up each row's key from `keys`, which are by code, and relabel the row if it is pinned."""
    for p in range(start, stop):
        key = np.uint64(0)
        for j in range(codes.shape[1]):
            key += keys[starts[j] + codes[p, j]]
        low, size = 0, len(row_keys)
        while size > 1:  # bisection without branches
            half = size // 2
            low += half * (row_keys[low + half] <= key)
            size -= half
        if row_keys[low] == key:
            out[p] = labels[low]


class Pins(NamedTuple):
    """A row's key is the sum of a random 64-bit number for each of its base clusters."""

    keys: np.ndarray = np.empty(0, np.uint64)  # by base cluster, then for K and K + 1
    row_keys: np.ndarray = np.empty(0, np.uint64)  # ascending
    labels: np.ndarray = np.empty(0, np.int32)

    @classmethod
    def of(cls, clusters: np.ndarray, labels: np.ndarray, n_base_clusters: int) -> "Pins":
        """Pin these rows of base clusters to these labels."""
        if len(labels) == 0:
            return cls()
        keys = np.random.default_rng(0).integers(1, 2**64, n_base_clusters + 2, np.uint64)
        keys[n_base_clusters] = 0  # a missing label
        return cls.by_key(keys, keys[clusters].sum(axis=1), labels)

    @classmethod
    def by_key(cls, keys: np.ndarray, row_keys: np.ndarray, labels: np.ndarray) -> "Pins":
        order = np.argsort(row_keys)
        return cls(keys, row_keys[order], labels[order].astype(np.int32))

    def apply(self, rows: Coded, labels: np.ndarray) -> np.ndarray:
        """Overwrite the int32 `labels` of the rows that are pinned, and return them."""
        if len(self.labels):
            # Unpickled arrays may be read-only, and a kernel is compiled once for each kind.
            pinned = read_only(self.row_keys), read_only(self.labels)
            codes, keys = read_only(rows.codes), self.keys[rows.table]
            find_pins(len(labels), codes.size, codes, rows.starts, keys, *pinned, labels)
        return labels
