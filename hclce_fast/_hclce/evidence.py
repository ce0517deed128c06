"""Eq. 9 to 11 without any A matrix: what the orders share, and order 1.

A sweep writes S_hat, `LANES` rows at a time, into the `values` of a `TiledMatrix`, called `out`
here: `out[s, q]` is column q of strip s, with one lane for each of the strip's rows. Order 2 is in
intersection.py, and order 3 in hadamard.py.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._ensemble.ensemble import Ensemble
from .._runtime.kernels import compiled, parallel
from .._runtime.lanes import LANES, lane_sum, load, padded, repeat, store, where
from .tiled import ZERO, TiledMatrix

ROUNDING = 1e-4  # a difference below this share of what was taken away is zero
MOST_LISTED = 2_000  # partitions whose pairs' weights are written out


class Evidence(ABC):
    """The `n_weights` matrices A_k of one order, known only through their weighted sum D."""

    n_weights: int

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble = ensemble
        # The counts in a range that float32 holds. Eq. 12 needs the traces only up to a factor.
        self.shares = padded(ensemble.counts / ensemble.counts.sum()).astype(np.float32)

    @abstractmethod
    def sweep(self, weights: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write S_hat (Eq. 10) to `out`. Returns b_k = <A_k, S_hat> (Eq. 11), up to a factor."""


@compiled
def unit_rows(out: np.ndarray, s: int, counts: np.ndarray) -> None:
    """Eq. 10, which solves Eq. 9: scale each row of strip s of D to unit length, in place.

    A row without evidence stays zero.
    """
    total = repeat(0.0)
    for q in range(len(counts)):
        column = load(out, (s, q, 0))
        total += column * counts[q] * column
    squares = np.empty(LANES)
    store(squares, 0, total)
    scales = np.empty(LANES)
    for i in range(LANES):
        scales[i] = 1 / math.sqrt(squares[i]) if squares[i] > 0 else 0.0
    factor = load(scales, 0)
    for q in range(len(counts)):
        store(out, (s, q, 0), load(out, (s, q, 0)) * factor)


class Membership(NamedTuple):
    """H twice: the base clusters that each strip meets, and the rows of each base cluster.

    For each e in `range(starts[s], starts[s + 1])`, the base cluster `met[e]` holds those rows of
    strip s that have a bit in `masks[e]`.
    """

    starts: np.ndarray
    met: np.ndarray
    masks: np.ndarray
    member_starts: np.ndarray  # as in `Ensemble.members`
    member_rows: np.ndarray

    @classmethod
    def of(cls, ensemble: Ensemble) -> "Membership":
        strip_of, lane_of = np.divmod(np.arange(ensemble.n_rows), LANES)
        row_bits = sparse.csr_array((2.0**lane_of, (strip_of, np.arange(ensemble.n_rows))))
        by_strip = row_bits @ ensemble.membership  # the bits of a strip's rows add up to its mask
        by_strip.sort_indices()
        members = ensemble.members
        return cls(
            starts=by_strip.indptr.astype(np.int64),
            met=by_strip.indices.astype(np.uint32),
            masks=by_strip.data.astype(np.uint32),
            member_starts=members.starts,
            member_rows=members.rows,
        )

    @property
    def work(self) -> float:
        """The members of the clusters met, over all strips."""
        return float(np.diff(self.member_starts)[self.met].sum())


class CoAssociation(Evidence):
    """Order 1 (Eq. 1): A_i = S^i, so D = H diag(w) H'."""

    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble)
        self.n_weights = ensemble.n_partitions
        self.membership = Membership.of(ensemble)
        self.work = self.membership.work + ensemble.n_rows**2 / 8

    def sweep(self, weights: np.ndarray, out: np.ndarray) -> np.ndarray:
        counts = self.ensemble.counts
        partition_of = self.ensemble.partition_of
        by_cluster = weights.astype(np.float32)[partition_of]
        traces = np.empty(len(self.membership.met))
        sweep_co_association(
            len(out), self.work, *self.membership, by_cluster, counts, self.shares, out, traces
        )
        return np.bincount(partition_of[self.membership.met], traces, self.n_weights)


@compiled
def _sum_shared_clusters(
    out: np.ndarray, s: int, weights: np.ndarray, membership: Membership
) -> None:
    """Strip s of H diag(weights) H': for two rows, the weight of the base clusters with both."""
    for q in range(out.shape[1]):
        store(out, (s, q, 0), repeat(ZERO))
    for e in range(membership.starts[s], membership.starts[s + 1]):
        cluster = membership.met[e]
        added = where(membership.masks[e], weights[cluster], ZERO)
        for f in range(membership.member_starts[cluster], membership.member_starts[cluster + 1]):
            q = membership.member_rows[np.uint64(f)]
            store(out, (s, q, 0), load(out, (s, q, 0)) + added)


@parallel
def sweep_co_association(
    start: int,
    stop: int,
    starts: np.ndarray,
    met: np.ndarray,
    masks: np.ndarray,
    member_starts: np.ndarray,
    member_rows: np.ndarray,
    weights: np.ndarray,
    counts: np.ndarray,
    shares: np.ndarray,
    out: np.ndarray,
    traces: np.ndarray,
) -> None:
    """Strips of S_hat, and their sum over the pairs of rows inside each cluster met."""
    membership = Membership(starts, met, masks, member_starts, member_rows)
    for s in range(start, stop):
        _sum_shared_clusters(out, s, weights, membership)
        unit_rows(out, s, counts)
        own_shares = load(shares, s * LANES)
        for e in range(starts[s], starts[s + 1]):
            total = repeat(ZERO)
            for f in range(member_starts[met[e]], member_starts[met[e] + 1]):
                q = member_rows[np.uint64(f)]
                total += load(out, (s, q, 0)) * shares[q]
            traces[e] = lane_sum(where(masks[e], total * own_shares, ZERO))


def fill_products(order: int, ensemble: Ensemble, weights: np.ndarray, target: TiledMatrix) -> None:
    """Write the S_hat of order 2 or 3 to `target`, where the pair (i, j) weighs w_i w_j.

    With order 1's `weights` w and E = sum of w_i S^i, the sum over all pairs is a square of E, less
    the terms with i = j. So it costs what order 1 does. This stands in for Algorithm 1 on very many
    partitions, and is not exact.
    """
    membership = Membership.of(ensemble)
    counts = ensemble.counts
    by_cluster = weights[ensemble.partition_of]
    first_order = _co_association(by_cluster, membership, target)  # E
    if order == 2:
        first_order *= np.sqrt(counts / counts.sum())
        total = first_order @ first_order.T
        self_weights = by_cluster**2 * ensemble.sizes / counts.sum()
    else:
        total = first_order * first_order
        self_weights = by_cluster**2
    self_pairs = _co_association(self_weights, membership, target)  # the terms with i = j
    total -= self_pairs
    total[total <= ROUNDING * self_pairs] = 0
    target.write(total)
    for s in range(len(target.values)):
        unit_rows(target.values, s, counts)


def _co_association(
    weights: np.ndarray, membership: Membership, scratch: TiledMatrix
) -> np.ndarray:
    """H diag(weights) H' as an ordinary array. It overwrites `scratch`."""
    for s in range(len(scratch.values)):
        _sum_shared_clusters(scratch.values, s, weights.astype(np.float32), membership)
    return scratch.dense()


def pair_weights(weights: np.ndarray) -> np.ndarray:
    """Every w_i w_j, scaled to unit length; or w itself, if they would be too many."""
    if len(weights) > MOST_LISTED:
        return weights
    products = np.concatenate([weight * weights[i + 1 :] for i, weight in enumerate(weights)])
    length = np.linalg.norm(products)
    return products / length if length > 0 else products


def are_factors(weights: np.ndarray, n_partitions: int) -> bool:
    """Whether `pair_weights` left w itself. Three partitions also have three pairs."""
    return n_partitions > 3 and len(weights) == n_partitions
