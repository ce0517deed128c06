"""Order 1: A_i = S^i, so D = H diag(w) H'. Also what all orders share: H in strips, and Eq. 10."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import prange

from .._ensemble.ensemble import Ensemble
from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .._runtime.lanes import LANES, lane_sum, load, padded, repeat, store, where

ZERO = np.float32(0)


class Membership(NamedTuple):
    """H. Strip s meets the base clusters `met[e]` in the rows `masks[e]`, from `starts[s]` on."""

    starts: np.ndarray
    met: np.ndarray
    masks: np.ndarray
    member_starts: np.ndarray
    member_rows: np.ndarray

    @classmethod
    def of(cls, ensemble: Ensemble) -> "Membership":
        starts = np.zeros(len(padded(ensemble.counts)) // LANES + 1, np.int64)
        met, masks = np.empty((2, ensemble.clusters.size), np.uint32)
        rows_in = np.zeros(ensemble.n_base_clusters, np.uint32)
        _list_met(ensemble.clusters, rows_in, starts, met, masks)
        return cls(starts, met[: starts[-1]], masks[: starts[-1]], *ensemble.members)

    @property
    def work(self) -> float:
        """The members of the clusters met, over all strips."""
        return float(np.diff(self.member_starts)[self.met].sum())


@compiled
def _list_met(
    clusters: np.ndarray,
    rows_in: np.ndarray,
    starts: np.ndarray,
    met: np.ndarray,
    masks: np.ndarray,
) -> None:
    end = 0
    for s in range(len(starts) - 1):
        for j in range(clusters.shape[1]):
            for p in range(s * LANES, min((s + 1) * LANES, len(clusters))):
                a = clusters[p, j]
                if a < len(rows_in):
                    met[end] = a
                    end += rows_in[a] == 0
                    rows_in[a] |= 1 << (p % LANES)
        starts[s + 1] = end
        for e in range(starts[s], end):
            masks[e], rows_in[met[e]] = rows_in[met[e]], 0


def shares_of(ensemble: Ensemble) -> np.ndarray:
    """The counts in a range that float32 holds. Eq. 12 needs the traces only up to a factor."""
    return padded(ensemble.counts / ensemble.counts.sum()).astype(np.float32)


@compiled
def unit_rows(out: np.ndarray, s: int, counts: np.ndarray) -> None:
    """Eq. 10 on strip s, in place. A row without evidence stays zero."""
    squares, scales = repeat(0.0), np.empty(LANES)
    for q in range(len(counts)):
        squares += load(out, (s, q, 0)) * counts[q] * load(out, (s, q, 0))
    store(scales, 0, squares)
    for i in range(LANES):
        scales[i] = 1 / math.sqrt(scales[i]) if scales[i] > 0 else 0.0
    factor = load(scales, 0)
    for q in range(len(counts)):
        store(out, (s, q, 0), load(out, (s, q, 0)) * factor)


@compiled
def co_associate(out: np.ndarray, s: int, weights: np.ndarray, membership: Membership) -> None:
    """Strip s of H diag(weights) H'."""
    starts, met, masks, member_starts, member_rows = membership
    for q in range(out.shape[1]):
        store(out, (s, q, 0), repeat(ZERO))
    for e in range(starts[s], starts[s + 1]):
        added = where(masks[e], weights[met[e]], ZERO)
        for f in range(member_starts[met[e]], member_starts[met[e] + 1]):
            q = member_rows[np.uint64(f)]
            store(out, (s, q, 0), load(out, (s, q, 0)) + added)


@compiled
def _sweep_co_association(
    start: int,
    stop: int,
    weights: np.ndarray,
    counts: np.ndarray,
    shares: np.ndarray,
    out: np.ndarray,
    traces: np.ndarray,
    *arrays: np.ndarray,
) -> None:
    """Strips of S_hat, and their sum over the pairs of rows inside each cluster met."""
    starts, met, masks, member_starts, member_rows = membership = Membership(*arrays)
    for s in range(start, stop):
        co_associate(out, s, weights, membership)
        unit_rows(out, s, counts)
        for e in range(starts[s], starts[s + 1]):
            total = repeat(ZERO)
            for f in range(member_starts[met[e]], member_starts[met[e] + 1]):
                q = member_rows[np.uint64(f)]
                total += load(out, (s, q, 0)) * shares[q]
            traces[e] = lane_sum(where(masks[e], total * load(shares, s * LANES), ZERO))


@parallel(_sweep_co_association)
def sweep_co_association(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _sweep_co_association(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


class CoAssociation:
    """The evidence of order 1."""

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble, self.n_weights = ensemble, ensemble.n_partitions
        self.membership, self.shares = Membership.of(ensemble), shares_of(ensemble)
        self.work = self.membership.work + ensemble.n_rows**2 / 8

    def sweep(self, weights: np.ndarray, out: np.ndarray) -> np.ndarray:
        data, traces = self.ensemble, np.empty(len(self.membership.met))
        given = weights.astype(np.float32)[data.partition_of], data.counts, self.shares
        sweep_co_association(len(out), self.work, *given, out, traces, *self.membership)
        return np.bincount(data.partition_of[self.membership.met], traces, self.n_weights)
