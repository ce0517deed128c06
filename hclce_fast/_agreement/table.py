"""The sparse table of overlaps between base clusters and clusters, as the kernels see it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._linalg.csr import CsrMatrix
from .._runtime.compiling import compiled
from .._scaling.leaders import Leaders

# A base cluster proposes only the clusters that it overlaps most. Without this bound, one coarse
# partition would have every row look at every cluster.
PROPOSALS = 8


class Objective(NamedTuple):
    """The sum of ARIs, linearised at some clustering."""

    partition_of: np.ndarray  # of each base cluster
    weights: np.ndarray  # of each partition
    resolutions: np.ndarray  # of each partition


class Table(NamedTuple):
    overlaps: CsrMatrix  # N[base cluster, cluster], with sorted columns
    proposals: CsrMatrix  # the `PROPOSALS` largest entries of each row of N, and then zeros
    base_sizes: np.ndarray
    seen: np.ndarray  # seen[C, j] is the weight of the members of C that partition j labels

    @classmethod
    def of(cls, overlaps: sparse.csr_array, objective: Objective, floor: float = 0.0) -> "Table":
        """Only overlaps that repay more than the share `floor` of their cost are proposed."""
        entries, base_sizes, seen = with_margins(overlaps, objective)
        starts = np.append(0, np.minimum(np.diff(entries.starts), PROPOSALS).cumsum())
        proposals = CsrMatrix(starts, np.zeros(starts[-1], np.int32), np.zeros(starts[-1]))
        least_shares = floor * objective.resolutions
        _keep_largest(entries, seen, objective.partition_of, least_shares, proposals)
        return cls(entries, proposals, base_sizes, seen)

    def leaders(self, objective: Objective) -> Leaders:
        """The bound on what a row of weight 1 gains from each cluster."""
        weights = objective.weights[objective.partition_of]
        rewards = self.overlaps.values * np.repeat(weights, np.diff(self.overlaps.starts))
        prices = weights * objective.resolutions[objective.partition_of]
        weighted = self.overlaps._replace(values=rewards)
        return Leaders.of(weighted, prices, self.seen, objective.partition_of)


def with_margins(
    overlaps: sparse.csr_array, objective: Objective
) -> tuple[CsrMatrix, np.ndarray, np.ndarray]:
    """The table's `overlaps`, which share their values with the matrix; `base_sizes`; `seen`."""
    overlaps.sort_indices()
    entries = CsrMatrix.of(overlaps)
    n_base_clusters, n_clusters = overlaps.shape
    base_sizes = np.zeros(n_base_clusters)
    seen = np.zeros((n_clusters, len(objective.weights)))
    _add_margins(entries, objective.partition_of, base_sizes, seen)
    return entries, base_sizes, seen


@compiled
def _add_margins(
    overlaps: CsrMatrix, partition_of: np.ndarray, base_sizes: np.ndarray, seen: np.ndarray
) -> None:
    for a in range(len(base_sizes)):
        for e in range(overlaps.starts[a], overlaps.starts[a + 1]):
            base_sizes[a] += overlaps.values[e]
            seen[overlaps.columns[e], partition_of[a]] += overlaps.values[e]


@compiled
def _keep_largest(
    source: CsrMatrix,
    seen: np.ndarray,
    partition_of: np.ndarray,
    least_shares: np.ndarray,
    kept: CsrMatrix,
) -> None:
    """Insertion sort into rows of zeros, which may be too short. Of equals, the first stay."""
    for a in range(len(source.starts) - 1):
        first, last = kept.starts[a], kept.starts[a + 1] - 1
        j = partition_of[a]
        for e in range(source.starts[a], source.starts[a + 1]):
            value = source.values[e]
            if value <= max(kept.values[last], least_shares[j] * seen[source.columns[e], j]):
                continue
            place = last
            while place > first and kept.values[place - 1] < value:
                kept.values[place] = kept.values[place - 1]
                kept.columns[place] = kept.columns[place - 1]
                place -= 1
            kept.values[place] = value
            kept.columns[place] = source.columns[e]
