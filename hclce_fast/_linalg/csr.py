"""The sparse matrix that kernels take, and its products."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.kernels import compiled, inlined, parallel

UNSEEN = -1


@parallel
def row_products(
    start: int,
    stop: int,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    other_starts: np.ndarray,
    other_columns: np.ndarray,
    other_values: np.ndarray,
    counts: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[p] = sum over q of counts[q] * matrix[p, q] * other[p, q]."""
    row = np.empty(len(counts))  # row p of the matrix, weighted and dense
    for q in range(len(row)):
        row[q] = 0.0
    for p in range(start, stop):
        for e in range(starts[p], starts[p + 1]):
            row[columns[e]] = values[e] * counts[columns[e]]
        total = 0.0
        for e in range(other_starts[p], other_starts[p + 1]):
            total += other_values[e] * row[other_columns[e]]
        out[p] = total
        for e in range(starts[p], starts[p + 1]):
            row[columns[e]] = 0.0


@compiled
def _scale(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    factors: np.ndarray,
    out: np.ndarray,
) -> None:
    for p in range(len(factors)):
        for e in range(starts[p], starts[p + 1]):
            out[e] = values[e] * factors[p] * factors[columns[e]]


@compiled
def _label_components(
    starts: np.ndarray, columns: np.ndarray, queue: np.ndarray, labels: np.ndarray
) -> None:
    """Breadth-first search, which stops as soon as it has met every row.

    SciPy's `connected_components` adds 5 to 10% to a fit of `HCLCE`, most of it in conversions.
    """
    n_rows = len(labels)
    n_found = n_queued = n_visited = 0
    for first in range(n_rows):
        if labels[first] != UNSEEN:
            continue
        labels[first] = n_found
        queue[n_queued] = first
        n_queued += 1
        while n_visited < n_queued and n_queued < n_rows:
            p = queue[n_visited]
            n_visited += 1
            for e in range(starts[p], starts[p + 1]):
                if labels[columns[e]] == UNSEEN:
                    labels[columns[e]] = n_found
                    queue[n_queued] = columns[e]
                    n_queued += 1
        n_found += 1


def column_type(n_columns: int) -> type:
    """The shortest type for column numbers, which a fitted model holds one of for each entry."""
    return np.uint16 if n_columns <= 2**16 else np.uint32


class CsrMatrix(NamedTuple):
    """CSR arrays, in the types for which kernels are compiled.

    The methods after the constructors need a square, symmetric matrix.
    """

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "CsrMatrix":
        """With signed indices, for kernels that calculate with them."""
        starts = matrix.indptr.astype(np.int64)
        columns = np.require(matrix.indices, np.int32, ["C", "W"])
        values = np.require(matrix.data, np.float64, ["C", "W"])
        return cls(starts, columns, values)

    @classmethod
    def of_rows(cls, clusters: np.ndarray, n_base_clusters: int) -> "CsrMatrix":
        """One node of weight 1 for each row of base clusters. Higher numbers are left out."""
        is_known = clusters < n_base_clusters
        ends = is_known.sum(axis=1).cumsum()
        columns = clusters[is_known].astype(np.int32)
        return cls(np.append(0, ends), columns, np.ones(len(columns)))

    @classmethod
    def compact(cls, matrix: sparse.csr_array) -> "CsrMatrix":
        """With short, unsigned indices, for which Numba adds no check for negative ones."""
        columns = matrix.indices.astype(column_type(matrix.shape[1]))
        return cls(matrix.indptr.astype(np.uint64), columns, matrix.data)

    def to_scipy(self) -> sparse.csr_array:
        index_type = sparse.get_index_dtype(maxval=len(self.values))
        columns = self.columns.astype(index_type)
        starts = self.starts.astype(index_type)
        return sparse.csr_array((self.values, columns, starts), shape=(self.n_rows, self.n_rows))

    @property
    def n_rows(self) -> int:
        return len(self.starts) - 1

    def support(self) -> "CsrMatrix":
        """The matrix with a 1 in place of each entry."""
        return self._replace(values=np.ones_like(self.values))

    def times(self, vectors: np.ndarray) -> np.ndarray:
        return self.to_scipy() @ vectors

    def inner(self, other: "CsrMatrix", counts: np.ndarray) -> float:
        """The trace of the product of the two matrices over all samples."""
        out = np.empty(self.n_rows)
        work = len(self.values) + len(other.values)
        row_products(self.n_rows, work, *self, *other, counts, out)
        return float(counts @ out)

    def scaled(self, factors: np.ndarray) -> "CsrMatrix":
        """diag(factors) @ self @ diag(factors), in float32."""
        values = np.empty(len(self.values), np.float32)
        _scale(*self, factors, values)
        return self._replace(values=values)

    def components(self) -> np.ndarray:
        """Each row's connected component, numbered from 0."""
        labels = np.full(self.n_rows, UNSEEN)
        _label_components(self.starts, self.columns, np.empty_like(labels), labels)
        return labels


@inlined
def place_of(matrix: CsrMatrix, row: int, column: int) -> int:
    """Where `matrix[row, column]` is stored, or -1. By bisection, so columns must be sorted."""
    low = matrix.starts[row]
    size = matrix.starts[row + 1] - low
    while size > 1:
        half = size // 2
        low += half * (matrix.columns[low + half] <= column)
        size -= half
    return low if size and matrix.columns[low] == column else -1


@inlined
def entry(matrix: CsrMatrix, row: int, column: int) -> float:
    """`matrix[row, column]`."""
    place = place_of(matrix, row, column)
    return matrix.values[place] if place >= 0 else 0.0


@compiled
def _find_largest(matrix: CsrMatrix, columns: np.ndarray, values: np.ndarray) -> None:
    for row in range(len(matrix.starts) - 1):
        for e in range(matrix.starts[row], matrix.starts[row + 1]):
            if matrix.values[e] > values[row]:
                columns[row] = matrix.columns[e]
                values[row] = matrix.values[e]


def largest_entries(matrix: CsrMatrix) -> tuple[np.ndarray, np.ndarray]:
    """The column and the value of each row's first largest entry; 0 and 0 if none is positive."""
    n_rows = len(matrix.starts) - 1
    columns, values = np.zeros(n_rows, np.int32), np.zeros(n_rows)
    _find_largest(matrix, columns, values)
    return columns, values
