"""Identical rows of an array, found with a hash table."""

from typing import NamedTuple

import numpy as np

from .._runtime.compiling import compiled
from .._runtime.kernels import SLICE_WORK, read_only

ROW_COST = 64  # a row's look-up in the table, in bytes hashed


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
