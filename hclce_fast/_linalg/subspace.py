"""F for a small matrix that has changed a little: Chebyshev-filtered subspace iteration.

On a small matrix, `eigsh` spends its time between its products. Here one product serves
`LANES` vectors, the last F is nearly the answer, and repeated eigenvalues are no hazard.
"""

import math

import numpy as np
from scipy.linalg import lapack

from .._runtime.compiling import compiled
from .._runtime.lanes import LANES, aligned_zeros, load, multiply_add, repeat, store
from .csr import CsrMatrix
from .spectrum import lowest_eigenvectors

MOST_ENTRIES = 300_000  # larger matrices go to `eigsh`, whose products use all threads
ROWS_PER_VECTOR = 3  # with fewer, a dense solver is faster
SPARE = 4  # vectors beside those wanted, at least
LEAST_VALUE = 0.1  # the tolerance is absolute, so it says little about smaller eigenvalues
MAX_ROUNDS, MAX_DEGREE = 20, 60
MAX_GAIN = 1e4  # of one vector over another within a round, which float32 must hold apart


@compiled
def _filter(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    cutoff: float,
    degree: int,
    pair: np.ndarray,
) -> None:
    """pair[degree % 2] = T_degree(X) @ pair[0], and the other is A times that.

    X maps A's eigenvalues [-1, cutoff] to [-1, 1].
    """
    for step in range(degree + 1):
        now, other = step % 2, 1 - step % 2
        factor = np.float32(1.0 if step == degree else (4.0 if step else 2.0) / (cutoff + 1))
        centre = np.float32(0.0 if step == degree else (cutoff - 1) / 2)
        kept = np.float32(0 < step < degree)
        for first in range(0, pair.shape[2], LANES):
            for p in range(len(starts) - 1):
                a = b = c = d = repeat(np.float32(0))
                end = np.intp(starts[p + 1])
                rest = end - (end - np.intp(starts[p])) % 4
                for at in range(np.intp(starts[p]), rest, 4):
                    e, f, g, h = (
                        np.uint64(at),
                        np.uint64(at + 1),
                        np.uint64(at + 2),
                        np.uint64(at + 3),
                    )
                    a = multiply_add(load(pair, (now, columns[e], first)), values[e], a)
                    b = multiply_add(load(pair, (now, columns[f], first)), values[f], b)
                    c = multiply_add(load(pair, (now, columns[g], first)), values[g], c)
                    d = multiply_add(load(pair, (now, columns[h], first)), values[h], d)
                for at in range(rest, end):
                    a = multiply_add(load(pair, (now, columns[at], first)), values[at], a)
                total = factor * ((a + b) + (c + d) - centre * load(pair, (now, p, first)))
                store(pair, (other, p, first), total - kept * load(pair, (other, p, first)))


@compiled
def _scale(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, root: np.ndarray, out: np.ndarray
) -> None:
    for p in range(len(root)):
        for e in range(starts[p], starts[p + 1]):
            out[e] = values[e] * root[p] * root[columns[e]]


class Eigenvectors:
    """F for each of a series of similar matrices: the first by `eigsh`, the rest from the last."""

    def __init__(self, counts: np.ndarray, n_vectors: int, seed: int, tolerance: float) -> None:
        self.counts, self.n_vectors, self.seed, self.tolerance = counts, n_vectors, seed, tolerance
        self._root, self._last = np.sqrt(counts), np.empty((len(counts), 0))
        width = n_vectors + SPARE + -(n_vectors + SPARE) % LANES
        self._basis = np.random.default_rng(seed).random((len(counts), width)) - 0.5
        self._cutoff = 0.5

    def of(self, matrix: CsrMatrix) -> np.ndarray:
        u, width = self._basis.shape
        suited = ROWS_PER_VECTOR * width <= u and len(matrix.values) <= MOST_ENTRIES
        if suited and self._last.size and self._iterate(matrix):
            self._last = self._basis[:, : self.n_vectors] / self._root[:, None]
        else:
            self._last = lowest_eigenvectors(
                matrix, self.counts, self._last, self.n_vectors, self.seed
            )
            self._basis[:, : self.n_vectors] = self._last * self._root[:, None]
        return self._last

    def _iterate(self, matrix: CsrMatrix) -> bool:
        """Bring the basis to the top eigenvectors of A = sqrt(s) M sqrt(s), if it can."""
        c, values = self.n_vectors, np.empty(len(matrix.values), np.float32)
        _scale(*matrix, self._root, values)
        pair, wanted = aligned_zeros((2, *self._basis.shape)), np.inf
        for _ in range(MAX_ROUNDS):
            most = math.log(MAX_GAIN) / self._growth(1.0)
            degree = math.ceil(min(wanted, most, MAX_DEGREE))
            pair[0] = self._basis
            _filter(matrix.starts, matrix.columns, values, self._cutoff, degree, pair)
            basis, image = pair[degree % 2].astype(float), pair[1 - degree % 2].astype(float)
            negated, rotation, failed = lapack.dsygv(-(basis.T @ image), basis.T @ basis)
            if failed:
                return False
            self._basis, least = basis @ rotation, min(-negated[c - 1], 1 - self.tolerance)
            residuals = image @ rotation[:, :c] + self._basis[:, :c] * negated[:c]
            error = math.sqrt(np.einsum("pk,pk->k", residuals, residuals).max())
            self._cutoff = max(min(-negated[-1], least - 0.1 * (1 - least)), -0.9)
            if error < self.tolerance:
                return bool(least > LEAST_VALUE)
            wanted = math.log(3 * error / self.tolerance) / self._growth(max(least, -0.8))
        return False

    def _growth(self, value: float) -> float:
        """The log of what each degree of the filter multiplies an eigenvalue's vector by."""
        return math.acosh((2 * value + 1 - self._cutoff) / (1 + self._cutoff))
