"""A block of rows of any type, packed into small codes that mean something in that block alone.

Packing needs no knowledge of other blocks, so it runs wherever a block lives. A `LabelIndex` then
maps each block's codes to the base clusters that all blocks share.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from .._runtime.compiling import compiled
from .._runtime.kernels import read_only

Values = Sequence[Hashable | None]


class Column(NamedTuple):
    """One packed column, in which row p has the label `values[codes[p]]`."""

    codes: np.ndarray
    values: Values


class Block(NamedTuple):
    """Row p has the label `values[j][codes[p, j]]` in column j; one code further is "missing"."""

    codes: np.ndarray
    values: list[Values]

    @classmethod
    def of_columns(cls, columns: list[Column]) -> "Block":
        values = [column.values for column in columns]
        n_rows = len(columns[0].codes)
        by_column = np.empty((len(columns), n_rows), code_type(values))
        for j, column in enumerate(columns):
            by_column[j] = column.codes
        return cls(np.ascontiguousarray(by_column.T), values)

    @property
    def starts(self) -> np.ndarray:
        """Where each column begins in a flat table with one entry for every code."""
        n_codes = [len(values) + 1 for values in self.values]
        return np.cumsum([0, *n_codes]).astype(np.uint32)

    def select(self, columns: np.ndarray) -> "Block":
        """The same rows in these columns, which may repeat."""
        return Block(self.codes.take(columns, axis=1), [self.values[j] for j in columns])


def code_type(values: list[Values]) -> np.dtype:
    """The smallest type for the codes of columns with these values, and for "missing"."""
    return np.min_scalar_type(max(map(len, values)))


@compiled
def _decode(codes: np.ndarray, starts: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    for p in range(len(codes)):
        for j in range(codes.shape[1]):
            out[p, j] = table[starts[j] + codes[p, j]]


def decode(codes: np.ndarray, starts: np.ndarray, table: np.ndarray) -> np.ndarray:
    """`table[starts + codes]` as uint32, without the index array of eight bytes a label."""
    out = np.empty(codes.shape, np.uint32)
    _decode(read_only(np.ascontiguousarray(codes)), starts, table.astype(np.uint32), out)
    return out


class CodedTable:
    """A table that is packed already, with the same `values` for all of its rows."""

    def __init__(self, codes: np.ndarray, values: Sequence[Values], run_names: list[str]) -> None:
        self.codes = codes
        self.values = list(values)
        self.run_names = run_names
        self.shape = codes.shape

    def __getitem__(self, rows: slice) -> "CodedTable":
        return CodedTable(self.codes[rows], self.values, self.run_names)
