"""F for a matrix whose eigenvectors are nearly known: Chebyshev-filtered subspace iteration.

One product serves `LANES` vectors, the last F is nearly the answer, and repeated eigenvalues are
no hazard. With `eigsh` for every F, the default takes 1.5 times as long on coarse partitions.

As in `spectrum`, the vectors are the top eigenvectors of A = sqrt(s) M sqrt(s).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import prange

from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .._runtime.lanes import LANES, aligned_zeros, inlined, load, multiply_add, repeat, store
from .csr import CsrMatrix
from .spectrum import lowest_eigenvectors

ROWS_PER_VECTOR = 3  # with fewer, a dense solver is faster
SPARE_VECTORS = 4  # beside those wanted, at least
LEAST_VALUE = 0.1  # the tolerance is absolute, so it says little about smaller eigenvalues
FIRST_CUTOFF = 0.5
MAX_ROUNDS = 20
MAX_DEGREE = 60
MAX_GAIN = 1e3  # of one vector over another within a round; more overshoots the tolerance


@inlined
def _row_times(
    start: int, stop: int, columns: np.ndarray, values: np.ndarray, vectors: np.ndarray, first: int
) -> Any:
    """One row's entries times the `LANES` vectors from `first` on.

    Four sums advance at once, so that no addition waits for the last. One sum would add about 5%
    to a fit of `HCLCE`.
    """
    sum0 = sum1 = sum2 = sum3 = repeat(np.float32(0))
    end = np.intp(stop)
    rest = end - (end - np.intp(start)) % 4
    for e in range(np.intp(start), rest, 4):
        e0, e1, e2, e3 = np.uint64(e), np.uint64(e + 1), np.uint64(e + 2), np.uint64(e + 3)
        sum0 = multiply_add(load(vectors, (columns[e0], first)), values[e0], sum0)
        sum1 = multiply_add(load(vectors, (columns[e1], first)), values[e1], sum1)
        sum2 = multiply_add(load(vectors, (columns[e2], first)), values[e2], sum2)
        sum3 = multiply_add(load(vectors, (columns[e3], first)), values[e3], sum3)
    for e in range(rest, end):
        sum0 = multiply_add(load(vectors, (columns[e], first)), values[e], sum0)
    return (sum0 + sum1) + (sum2 + sum3)


@compiled
def _chebyshev_step(
    start: int,
    stop: int,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    scale: float,
    centre: float,
    vectors: np.ndarray,
    older: np.ndarray,
) -> None:
    """older = scale * (A - centre) @ vectors - older."""
    for first in range(0, vectors.shape[1], LANES):
        for p in range(start, stop):
            product = _row_times(starts[p], starts[p + 1], columns, values, vectors, first)
            centred = product - np.float32(centre) * load(vectors, (p, first))
            store(older, (p, first), np.float32(scale) * centred - load(older, (p, first)))


@parallel(_chebyshev_step)
def chebyshev_step(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _chebyshev_step(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


def chebyshev_filter(
    matrix: CsrMatrix, vectors: np.ndarray, cutoff: float, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    """T(A) @ vectors, and A times that. The matrix A must be float32.

    T is the Chebyshev polynomial that stays within 1 on [-1, cutoff], and grows fastest above it.
    """
    centre = (cutoff - 1) / 2
    radius = (cutoff + 1) / 2
    n_rows = len(vectors)
    work = len(matrix.values) * vectors.shape[1] / LANES
    older, newer, image = aligned_zeros((3, *vectors.shape))
    newer[:] = vectors
    for step in range(degree):
        scale = 2 / radius if step else 1 / radius
        chebyshev_step(n_rows, work, *matrix, scale, centre, newer, older)
        older, newer = newer, older
    chebyshev_step(n_rows, work, *matrix, 1.0, 0.0, newer, image)
    return newer.astype(float), image.astype(float)


def _degree_for(gain: float, value: float, cutoff: float) -> float:
    """The degree at which the filter multiplies an eigenvector with this `value` by `gain`."""
    position = (2 * value + 1 - cutoff) / (1 + cutoff)  # -1 to 1 between -1 and the cutoff
    return math.log(gain) / math.acosh(position)


class RitzPairs(NamedTuple):
    """The best estimates of eigenvalues and eigenvectors within a subspace, largest first."""

    values: np.ndarray
    vectors: np.ndarray
    error: float  # the longest A v - value * v among the vectors wanted


def _ritz_pairs(basis: np.ndarray, image: np.ndarray, n_wanted: int) -> RitzPairs | None:
    """Rayleigh-Ritz, given image = A @ basis. None if the basis has lost its rank."""
    from scipy.linalg import lapack

    # LAPACK sorts eigenvalues upwards, so it is given -A.
    negated, rotation, failed = lapack.dsygv(-(basis.T @ image), basis.T @ basis)
    if failed:
        return None
    vectors = basis @ rotation
    residuals = image @ rotation[:, :n_wanted] + vectors[:, :n_wanted] * negated[:n_wanted]
    squared_lengths = np.einsum("pk,pk->k", residuals, residuals)
    return RitzPairs(-negated, vectors, math.sqrt(squared_lengths.max()))


class EigenvectorTracker:
    """F for each of a series of similar matrices, each refined from the one before.

    `guess` is the F of a matrix like the first. Without one, `eigsh` finds the first F, as it does
    any on which the iteration fails.
    """

    def __init__(
        self,
        counts: np.ndarray,
        n_vectors: int,
        seed: int,
        tolerance: float,
        guess: np.ndarray | None = None,
    ) -> None:
        self.counts = counts
        self.n_vectors = n_vectors
        self.seed = seed
        self.tolerance = tolerance
        self._root = np.sqrt(counts)
        self._cutoff = FIRST_CUTOFF
        width = LANES * math.ceil((n_vectors + SPARE_VECTORS) / LANES)
        self._basis = np.random.default_rng(seed).random((len(counts), width)) - 0.5
        self._can_refine = False
        if guess is not None:
            self._start_from(guess)

    def update(self, matrix: CsrMatrix) -> np.ndarray:
        """F of the next matrix."""
        if self._can_refine and self._refine(matrix):
            return self._basis[:, : self.n_vectors] / self._root[:, None]
        embedding = lowest_eigenvectors(matrix, self.counts, self.n_vectors, self.seed)
        self._start_from(embedding)
        return embedding

    def _start_from(self, embedding: np.ndarray) -> None:
        n_rows, width = self._basis.shape
        self._basis[:, : self.n_vectors] = embedding * self._root[:, None]
        self._can_refine = n_rows >= ROWS_PER_VECTOR * width

    def _refine(self, matrix: CsrMatrix) -> bool:
        """Bring the basis to the top eigenvectors of A, and say whether that succeeded."""
        scaled = matrix.scaled(self._root)
        needed_degree = math.inf
        for _ in range(MAX_ROUNDS):
            safe_degree = _degree_for(MAX_GAIN, 1.0, self._cutoff)
            degree = math.ceil(min(needed_degree, safe_degree, MAX_DEGREE))
            basis, image = chebyshev_filter(scaled, self._basis, self._cutoff, degree)
            pairs = _ritz_pairs(basis, image, self.n_vectors)
            if pairs is None:
                return False
            self._basis = pairs.vectors

            # Damp what lies below the basis, but keep a gap under the last eigenvalue wanted.
            last_wanted = min(pairs.values[self.n_vectors - 1], 1 - self.tolerance)
            below_wanted = last_wanted - 0.1 * (1 - last_wanted)
            self._cutoff = max(min(pairs.values[-1], below_wanted), -0.9)

            if pairs.error < self.tolerance:
                return bool(last_wanted > LEAST_VALUE)
            gain = 3 * pairs.error / self.tolerance  # aim below the tolerance, to save a round
            needed_degree = _degree_for(gain, max(last_wanted, -0.8), self._cutoff)
        return False
