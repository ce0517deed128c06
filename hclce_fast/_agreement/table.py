"""The sparse table of overlaps between base clusters and clusters, as the kernels see it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._linalg.csr import CsrMatrix as Sparse
from .._runtime.compiling import compiled
from .._runtime.lanes import inlined

# A base cluster proposes only the clusters that it overlaps most. Without this bound, one coarse
# partition would have every row look at every cluster.
PROPOSALS = 8


class Objective(NamedTuple):
    """The sum of ARIs, linearised at some clustering."""

    partition_of: np.ndarray  # of each base cluster
    weights: np.ndarray  # of each partition
    resolutions: np.ndarray  # of each partition


class Table(NamedTuple):
    overlaps: Sparse  # N[base cluster, cluster], with sorted columns
    proposals: Sparse  # the `PROPOSALS` largest entries of each row of N
    base_sizes: np.ndarray
    seen: np.ndarray  # seen[C, j] is the weight of the members of C that partition j labels

    @classmethod
    def of(cls, overlaps: sparse.csr_array, objective: Objective) -> "Table":
        overlaps.sort_indices()
        entries = Sparse.of(overlaps)
        n_base_clusters, n_clusters = overlaps.shape
        base_sizes = np.zeros(n_base_clusters)
        seen = np.zeros((n_clusters, len(objective.weights)))
        _add_margins(entries, objective.partition_of, base_sizes, seen)
        return cls(entries, _largest_entries(entries), base_sizes, seen)


@inlined
def place_of(matrix: Sparse, row: int, column: int) -> int:
    """Where `matrix[row, column]` is stored, or -1. By bisection."""
    low = matrix.starts[row]
    size = matrix.starts[row + 1] - low
    while size > 1:
        half = size // 2
        low += half * (matrix.columns[low + half] <= column)
        size -= half
    return low if size and matrix.columns[low] == column else -1


@inlined
def entry(matrix: Sparse, row: int, column: int) -> float:
    """`matrix[row, column]`."""
    place = place_of(matrix, row, column)
    return matrix.values[place] if place >= 0 else 0.0


@compiled
def _add_margins(
    overlaps: Sparse, partition_of: np.ndarray, base_sizes: np.ndarray, seen: np.ndarray
) -> None:
    for a in range(len(base_sizes)):
        for e in range(overlaps.starts[a], overlaps.starts[a + 1]):
            base_sizes[a] += overlaps.values[e]
            seen[overlaps.columns[e], partition_of[a]] += overlaps.values[e]


@compiled
def _keep_largest(source: Sparse, kept: Sparse) -> None:
    """Insertion sort into rows of zeros, which may be too short. Of equals, the first stay."""
    for a in range(len(source.starts) - 1):
        first, last = kept.starts[a], kept.starts[a + 1] - 1
        for e in range(source.starts[a], source.starts[a + 1]):
            value = source.values[e]
            if value <= kept.values[last]:
                continue
            place = last
            while place > first and kept.values[place - 1] < value:
                kept.values[place] = kept.values[place - 1]
                kept.columns[place] = kept.columns[place - 1]
                place -= 1
            kept.values[place] = value
            kept.columns[place] = source.columns[e]


def _largest_entries(source: Sparse) -> Sparse:
    lengths = np.diff(source.starts)
    if lengths.max() <= PROPOSALS:
        return source
    starts = np.append(0, np.minimum(lengths, PROPOSALS).cumsum())
    kept = Sparse(starts, np.zeros(starts[-1], np.int32), np.zeros(starts[-1]))
    _keep_largest(source, kept)
    return kept
