"""Rows of base clusters as small codes, the form in which a rule labels them."""

from typing import NamedTuple

import numpy as np

from .._input.blocks import decode


class Coded(NamedTuple):
    """In column j, row p is in the base cluster `table[starts[j] + codes[p, j]]`."""

    codes: np.ndarray
    starts: np.ndarray  # of each column's codes in `table`
    table: np.ndarray  # the base cluster of each code

    @classmethod
    def of(cls, clusters: np.ndarray, absent: int) -> "Coded":
        """From rows of base clusters. In each column, code 0 is `absent`."""
        lowest = clusters.min(axis=0)
        codes = clusters - lowest + np.uint32(1)
        codes *= clusters != absent
        n_codes = codes.max(axis=0).astype(np.int64) + 1
        starts = np.cumsum(n_codes) - n_codes
        shifts = starts + 1 - lowest  # from a base cluster to its place in the table
        table = np.arange(n_codes.sum()) - np.repeat(shifts, n_codes)
        table[starts] = absent
        small_codes = codes.astype(np.min_scalar_type(n_codes.max() - 1))
        return cls(small_codes, starts.astype(np.uint32), table.astype(np.uint32))

    def take(self, rows: np.ndarray) -> "Coded":
        return self._replace(codes=self.codes.take(rows, axis=0))

    def clusters(self) -> np.ndarray:
        """The rows of base clusters."""
        return decode(self.codes, self.starts, self.table)
