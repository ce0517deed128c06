"""What the sweeps of orders 1 to 3 share: H by strips of `LANES` rows, and Eq. 10.

A sweep writes S_hat strip by strip into the `values` of a `TiledMatrix`, called `out` here:
`out[s, q]` is column q of strip s, with one lane for each of the strip's rows.
"""

import math
from typing import NamedTuple

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._runtime.compiling import compiled
from .._runtime.lanes import LANES, load, padded, repeat, store

ZERO = np.float32(0)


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
        n_strips = math.ceil(ensemble.n_rows / LANES)
        starts = np.zeros(n_strips + 1, np.int64)
        met = np.empty(ensemble.clusters.size, np.uint32)
        masks = np.empty_like(met)
        mask_of = np.zeros(ensemble.n_base_clusters, np.uint32)
        _list_met(ensemble.clusters, mask_of, starts, met, masks)
        n_met = starts[-1]
        members = ensemble.members
        return cls(starts, met[:n_met], masks[:n_met], members.starts, members.rows)

    @property
    def work(self) -> float:
        """The members of the clusters met, over all strips."""
        return float(np.diff(self.member_starts)[self.met].sum())


@compiled
def _list_met(
    clusters: np.ndarray,
    mask_of: np.ndarray,
    starts: np.ndarray,
    met: np.ndarray,
    masks: np.ndarray,
) -> None:
    """Fill `starts`, `met` and `masks`. `mask_of` is scratch: a zero for each base cluster."""
    end = 0
    for s in range(len(starts) - 1):
        for j in range(clusters.shape[1]):
            for p in range(s * LANES, min((s + 1) * LANES, len(clusters))):
                cluster = clusters[p, j]
                if cluster == len(mask_of):  # not assigned
                    continue
                if mask_of[cluster] == 0:
                    met[end] = cluster
                    end += 1
                mask_of[cluster] |= 1 << (p % LANES)
        starts[s + 1] = end
        for e in range(starts[s], end):
            masks[e] = mask_of[met[e]]
            mask_of[met[e]] = 0


def shares_of(ensemble: Ensemble) -> np.ndarray:
    """The counts in a range that float32 holds. Eq. 12 needs the traces only up to a factor."""
    return padded(ensemble.counts / ensemble.counts.sum()).astype(np.float32)


@compiled
def unit_rows(out: np.ndarray, s: int, counts: np.ndarray) -> None:
    """Eq. 10 on strip s, in place. A row without evidence stays zero."""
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
