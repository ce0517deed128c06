"""Orders 1 and 2, whose weighted sums are both D = H B H' for a K x K matrix B.

B is zero wherever G = H'H is, and Algorithm 1 reads other K x K matrices only where G is not. So
every matrix here is a vector of values on G's sparsity pattern, `(starts, columns)`.
"""

from typing import Any

import numpy as np
from numba import prange
from scipy import sparse

from .._ensemble.weighted import Ensemble
from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .._runtime.lanes import LANES, load, padded, repeat, store
from .._runtime.limits import require_memory

BLOCK_ROWS = 64
ROW_ROUTE_GAIN = 2  # order 2 goes through the rows if K > u and that takes this much less work


@compiled
def _quadratic_terms(
    start: int,
    stop: int,
    clusters: np.ndarray,
    partition_of: np.ndarray,
    member_starts: np.ndarray,
    member_rows: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[j, p] = (X h_p)[a] for row p's cluster a in partition j; summed over j, h_p' X h_p."""
    row = np.zeros(len(partition_of) + 1)
    for a in range(start, stop):
        for e in range(starts[a], starts[a + 1]):
            row[columns[e]] = values[e]
        for p in member_rows[member_starts[a] : member_starts[a + 1]]:
            total = 0.0
            for j in range(clusters.shape[1]):
                total += row[clusters[p, j]]
            out[partition_of[a], p] = total


@parallel(_quadratic_terms)
def quadratic_terms(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _quadratic_terms(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@compiled
def _weighted_intersections(
    start: int,
    stop: int,
    clusters: np.ndarray,
    weights: np.ndarray,
    member_starts: np.ndarray,
    member_rows: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    out: np.ndarray,
) -> None:
    """H' diag(weights) H."""
    row = np.zeros(len(starts))
    for a in range(start, stop):
        for p in member_rows[member_starts[a] : member_starts[a + 1]]:
            weight = weights[p]
            for j in range(clusters.shape[1]):
                row[clusters[p, j]] += weight
        for e in range(starts[a], starts[a + 1]):
            out[e] = row[columns[e]]
            row[columns[e]] = 0.0


@parallel(_weighted_intersections)
def weighted_intersections(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _weighted_intersections(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@compiled
def _masked_product(
    start: int,
    stop: int,
    starts: np.ndarray,
    columns: np.ndarray,
    left: np.ndarray,
    middle: np.ndarray,
    right: np.ndarray,
    out: np.ndarray,
) -> None:
    """The product left @ middle @ right', on the pattern alone."""
    row = np.empty(len(starts))
    for a in range(start, stop):
        for b in range(len(row)):
            row[b] = 0.0
        for e in range(starts[a], starts[a + 1]):
            b, factor = columns[e], left[e]
            for f in range(starts[b], starts[b + np.uint32(1)]):
                row[columns[f]] += factor * middle[f]
        for e in range(starts[a], starts[a + 1]):
            b, total = columns[e], 0.0
            for f in range(starts[b], starts[b + np.uint32(1)]):
                total += row[columns[f]] * right[f]
            out[e] = total


@parallel(_masked_product)
def masked_product(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _masked_product(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@compiled
def _fill_bilinear(
    start: int,
    stop: int,
    clusters: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    scales: np.ndarray,
    out: np.ndarray,
) -> None:
    """Strips of H B H', scaled: each is computed up to the diagonal, and mirrored."""
    n_rows, m = clusters.shape
    n_clusters = len(starts) - 1
    for s in range(start, stop):
        first, last = s * LANES, min((s + 1) * LANES, n_rows)
        image = np.zeros((n_clusters + 1, LANES), np.float32)  # B h_p for each p of the strip
        for i in range(last - first):
            for j in range(m):
                a = clusters[first + i, j]
                if a < n_clusters:
                    for e in range(starts[a], starts[a + np.uint32(1)]):
                        image[columns[e], i] += values[e]
        own = load(scales, first)
        for q in range(last):
            total = repeat(np.float32(0))
            for j in range(m):
                total += load(image, (clusters[q, j], 0))
            store(out, (s, q, 0), total * (0.5 * (own + scales[q])))
            t, lane = np.uint64(q // LANES), np.uint64(q % LANES)
            for i in range(LANES):
                out[t, np.uint64(first + i), lane] = out[s, q, i]


@parallel(_fill_bilinear)
def fill_bilinear(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _fill_bilinear(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


def inverse_root(squares: np.ndarray) -> np.ndarray:
    """1 / sqrt, and 0 for an empty row."""
    return np.divide(1.0, np.sqrt(squares), out=np.zeros_like(squares), where=squares > 0)


class _Bilinear:
    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble = ensemble
        table = ensemble.intersections()
        self.shared = table.data
        self.pattern = table.indptr.astype(np.uint64), table.indices.astype(np.uint32)
        self.degrees = np.diff(table.indptr).astype(np.int64)
        self.sides = (
            np.repeat(ensemble.partition_of, self.degrees),
            ensemble.partition_of[table.indices],
        )

    def _matrix(self, values: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((values, *self.pattern[::-1]), (self.ensemble.n_base_clusters,) * 2)

    def _normalise(self, square: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From B G B: the scales 1/r, and G_R = H' diag(s/r) H."""
        data = self.ensemble
        size = data.n_base_clusters, data.n_rows * data.n_partitions**2
        terms = np.zeros(data.clusters.shape[::-1])
        quadratic_terms(
            *size, data.clusters, data.partition_of, *data.members, *self.pattern, square, terms
        )
        scales = inverse_root(terms.sum(axis=0))
        reweighted = np.empty_like(square)
        weighted_intersections(
            *size, data.clusters, data.counts * scales, *data.members, *self.pattern, reweighted
        )
        return scales, reweighted

    def _fill(self, form: sparse.csr_array, scales: np.ndarray, out: np.ndarray) -> None:
        clusters = self.ensemble.clusters
        pattern = form.indptr.astype(np.uint64), form.indices.astype(np.uint32)
        work = len(clusters) ** 2 * (1 + clusters.shape[1] / 16)
        work += clusters.size * form.nnz / form.shape[0]
        fill_bilinear(len(out), work, clusters, *pattern, form.data, padded(scales), out)


class CoAssociation(_Bilinear):
    """Order 1: A_i = S^i, and B is diagonal with each cluster's w_i."""

    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble)
        self.n_weights = ensemble.n_partitions

    def sweep(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        product = self.shared * weights[self.sides[1]]
        scales, reweighted = self._normalise(weights[self.sides[0]] * product)
        return scales, np.bincount(self.sides[0], reweighted * product, self.n_weights)

    def fill(self, weights: np.ndarray, scales: np.ndarray, out: np.ndarray) -> None:
        form = sparse.diags_array(weights[self.ensemble.partition_of], format="csr")
        self._fill(form, scales, out)


class ClusterIntersection(_Bilinear):
    """Order 2: A_ij = (S^i S^j + S^j S^i) / 2, and B = w * G / 2 with zero diagonal blocks."""

    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble)
        m = ensemble.n_partitions
        self.n_weights = m * (m - 1) // 2
        pair = np.full((m, m), self.n_weights)
        upper = np.triu_indices(m, 1)
        pair[upper] = pair.T[upper] = np.arange(self.n_weights)
        self.pair_of = pair[self.sides]
        self.product_work = 2.0 * float(self.degrees @ self.degrees)
        row_work = ensemble.clusters.size * ensemble.n_base_clusters
        self.through_rows = (
            ensemble.n_base_clusters > ensemble.n_rows
            and ROW_ROUTE_GAIN * row_work < self.product_work
        )
        if self.through_rows:
            require_memory(
                24.0 * ensemble.n_base_clusters**2, "Order 2", "Leave it out of `orders`."
            )

    def _form(self, weights: np.ndarray) -> np.ndarray:
        return np.append(weights / 2, 0.0)[self.pair_of] * self.shared

    def _product(self, *factors: np.ndarray) -> np.ndarray:
        out = np.empty_like(self.shared)
        masked_product(
            self.ensemble.n_base_clusters, self.product_work, *self.pattern, *factors, out
        )
        return out

    def _row_sweep(self, form: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scales and T = H' diag(s/r) D diag(s) H, from a few rows of D at a time."""
        membership, counts = self.ensemble.membership, self.ensemble.counts
        dense_form = self._matrix(form).toarray()
        scales, pulled = np.empty_like(counts), np.empty(membership.shape)
        for first in range(0, len(counts), BLOCK_ROWS):
            part = slice(first, first + BLOCK_ROWS)
            rows = membership @ (membership[part] @ dense_form).T
            scales[part] = inverse_root(counts @ rows**2)
            pulled[part] = (membership.T @ (counts[:, None] * rows * (counts * scales)[part])).T
        own = np.repeat(np.arange(len(self.degrees)), self.degrees)
        return scales, (membership.T @ pulled)[own, self.pattern[1]]

    def sweep(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        form = self._form(weights)
        if self.through_rows:
            scales, pulled = self._row_sweep(form)
        else:
            scales, reweighted = self._normalise(self._product(form, self.shared, form))
            pulled = self._product(reweighted, form, self.shared)
        traces = np.bincount(self.pair_of, self.shared * pulled, self.n_weights + 1)
        return scales, traces[:-1] / 2

    def fill(self, weights: np.ndarray, scales: np.ndarray, out: np.ndarray) -> None:
        self._fill(self._matrix(self._form(weights)), scales, out)
