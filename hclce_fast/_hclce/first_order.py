"""Order 1: A_i = S^i, so D = H diag(w) H'."""

from typing import Any

import numpy as np
from numba import prange

from .._ensemble.ensemble import Ensemble
from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .._runtime.lanes import LANES, lane_sum, load, repeat, store, where
from .strips import ZERO, Membership, shares_of, unit_rows


@compiled
def sum_shared_clusters(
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


@compiled
def _sweep_co_association(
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
        sum_shared_clusters(out, s, weights, membership)
        unit_rows(out, s, counts)
        own_shares = load(shares, s * LANES)
        for e in range(starts[s], starts[s + 1]):
            total = repeat(ZERO)
            for f in range(member_starts[met[e]], member_starts[met[e] + 1]):
                q = member_rows[np.uint64(f)]
                total += load(out, (s, q, 0)) * shares[q]
            traces[e] = lane_sum(where(masks[e], total * own_shares, ZERO))


@parallel(_sweep_co_association)
def sweep_co_association(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _sweep_co_association(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


class CoAssociation:
    """The evidence of order 1."""

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble = ensemble
        self.n_weights = ensemble.n_partitions
        self.membership = Membership.of(ensemble)
        self.shares = shares_of(ensemble)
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
