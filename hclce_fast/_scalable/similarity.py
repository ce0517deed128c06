"""The evidence of orders 1 to 3 between landmarks, made doubly stochastic."""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from .._ensemble.weighted import Ensemble
from .._linalg.projection import Clipped, solve_shift
from .._runtime.compiling import compiled
from .._runtime.kernels import parallel

TOLERANCE = 1e-4  # of a row sum, in float32
TINY = np.float32(1e-30)


@compiled
def _co_associate(
    start: int,
    stop: int,
    clusters: np.ndarray,
    member_starts: np.ndarray,
    member_rows: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add H diag(weights) H' to `out`."""
    for p in range(start, stop):
        for j in range(clusters.shape[1]):
            a = clusters[p, j]
            if a < len(weights):
                weight = weights[a]
                for e in range(member_starts[a], member_starts[a + 1]):
                    out[p, member_rows[e]] += weight


@parallel(_co_associate)
def co_associate(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _co_associate(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@compiled
def _clip_dense(
    start: int,
    stop: int,
    values: np.ndarray,
    shift: np.ndarray,
    vector: np.ndarray,
    out: np.ndarray,
) -> None:
    """With M = max(0, values + shift[p] + shift[q]): M @ vector, and (M > 0) @ vector."""
    zero = np.float32(0)
    for p in range(start, stop):
        total = weight = zero
        for q in range(len(shift)):
            height = values[p, q] + (shift[p] + shift[q])
            term = vector[q] * np.float32(height > zero)
            total += height * term
            weight += term
        out[0, p], out[1, p] = total, weight


@parallel(_clip_dense)
def clip_dense(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _clip_dense(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


def co_association(ensemble: Ensemble, weights: np.ndarray) -> np.ndarray:
    """H diag(weights) H', dense, as float32."""
    out = np.zeros((ensemble.n_rows,) * 2, np.float32)
    work = float((np.diff(ensemble.members.starts).astype(float) ** 2).sum())
    arguments = ensemble.clusters, *ensemble.members, weights.astype(np.float32), out
    co_associate(ensemble.n_rows, work, *arguments)
    return out


def project_dense(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The nearest doubly stochastic matrix, in place, for one whose projection stays dense."""

    def products(shift: np.ndarray, vector: np.ndarray) -> np.ndarray:
        out = np.empty((2, len(counts)))
        clip_dense(len(counts), values.size / 2, values, shift, vector.astype(np.float32), out)
        return out

    def clip(shift: np.ndarray) -> Clipped:
        shift = shift.astype(np.float32)
        sums, degrees = products(shift, counts)
        return Clipped(sums, degrees, lambda vector: products(shift, vector)[1])

    sums, n = values @ counts.astype(np.float32), counts.sum()
    start = ((n + counts @ sums) / (2 * n) - sums) / n  # Eq. 16
    shift = solve_shift(clip, counts, start, TOLERANCE)[0].astype(np.float32)
    values += np.add.outer(shift, shift)
    return np.maximum(values, 0, out=values)


def unit_diagonal(gram: np.ndarray) -> np.ndarray:
    """Turn inner products into cosines, in place and exactly symmetric."""
    scales = np.maximum(gram.diagonal(), TINY) ** -0.5
    gram *= np.outer(scales, scales)
    return gram


def _weighted_square(matrix: np.ndarray, counts: np.ndarray) -> np.ndarray:
    scaled = matrix * np.sqrt(counts).astype(np.float32)
    return scaled @ scaled.T


def _evidence(order: int, first: np.ndarray, ensemble: Ensemble, weights: np.ndarray) -> np.ndarray:
    """The sum of an order's A matrices, given that of order 1."""
    if order == 1:
        return first.copy()
    if order == 2:  # all products S^i S^j, less those with i = j
        total = _weighted_square(first, ensemble.counts)
        repeated = co_association(ensemble, weights**2 * ensemble.sizes)
    else:
        total, repeated = co_association(ensemble, np.sqrt(weights)), first
        total *= total
    total -= repeated
    total *= total > np.float32(1e-4) * repeated  # what is left below that is rounding
    return total


def _unit_mass(evidence: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Eq. 10, symmetrised, and scaled to a mean row sum of 1, which makes the method scale-free."""
    weights = counts.astype(np.float32)
    evidence /= np.maximum(evidence.max(axis=1), TINY)[:, None]
    evidence /= np.maximum(np.sqrt(np.square(evidence) @ weights), TINY)[:, None]
    evidence = evidence + evidence.T
    evidence *= weights.sum() / (weights @ evidence @ weights)
    return evidence


class Similarity(NamedTuple):
    local: np.ndarray  # the cosines of E = H omega H'
    consensus: np.ndarray  # M
    shared: np.ndarray  # the cosines between rows of M

    def blend(self) -> np.ndarray:
        """The geometric mean of the two cosines."""
        return np.sqrt(self.shared * self.local)

    def sharp_blend(self) -> np.ndarray:
        """`local` times the fourth root of `shared`, which alone would cut up a dominant class."""
        return np.sqrt(np.sqrt(self.shared)) * self.local


def similarities(
    ensemble: Ensemble, weights: np.ndarray, orders: tuple[int, ...], projected: bool
) -> Similarity:
    """The matrices that the landmarks are clustered on. The counts must sum to 1."""
    first = co_association(ensemble, weights)
    consensus, n_used = np.zeros_like(first), 0
    for order in orders:
        evidence = _evidence(order, first, ensemble, weights)
        if evidence.any():  # one partition alone makes no pair
            evidence = _unit_mass(evidence, ensemble.counts)
            consensus += project_dense(evidence, ensemble.counts) if projected else evidence
            n_used += 1
    consensus /= max(n_used, 1)
    shared = unit_diagonal(_weighted_square(consensus, ensemble.counts))
    return Similarity(unit_diagonal(first), consensus, shared)
