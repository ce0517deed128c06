"""Eq. 18: F, the lowest eigenvectors of the Laplacian of a doubly stochastic matrix.

The Laplacian is I - M. With s the counts of the rows, F is therefore the top eigenvectors of
A = sqrt(s) M sqrt(s), divided by sqrt(s). Each component of M gives A one eigenvalue 1.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from .._linalg.csr import CsrMatrix
from .._runtime.kernels import inlined, parallel
from .._runtime.lanes import LANES, aligned_zeros, load, multiply_add, repeat, store
from .._runtime.limits import require_memory

# For `lowest_eigenvectors`:
DENSE_ROWS = 200  # up to this many rows, a dense solver is faster
DENSE_ROWS_PER_VECTOR = 8  # and up to this many for each eigenvector wanted
EIGSH_TOLERANCE = 1.5e-5  # at 1e-4, eigenvalues that are nearly repeated get skipped
MAX_RESTARTS = 300
TAKES_SEED = np.lib.NumpyVersion(scipy.__version__) >= "1.17.0"
SPLIT = 1e-6  # above float32's rounding, and below the solver's tolerance

# For `EigenvectorTracker`:
ROWS_PER_VECTOR = 3  # with fewer, a dense solver is faster
SPARE_VECTORS = 4  # beside those wanted, at least
LEAST_VALUE = 0.1  # the tolerance is absolute, so it says little about smaller eigenvalues
FIRST_CUTOFF = 0.5
MAX_ROUNDS = 20
MAX_DEGREE = 60
MAX_GAIN = 1e3  # of one vector over another within a round; more overshoots the tolerance


def lowest_eigenvectors(
    matrix: CsrMatrix, counts: np.ndarray, n_vectors: int, seed: int
) -> np.ndarray:
    """Eq. 18: F, with a column for each component even if those are more than `n_vectors`.

    `eigsh` silently misses copies of a repeated eigenvalue, and every component makes one. Those
    eigenvectors are known, so they are deflated, and `eigsh` finds only the rest.
    """
    known = indicators(matrix.components(), counts)
    n_wanted = n_vectors - known.shape[1]
    if n_wanted <= 0:
        return known
    root = np.sqrt(counts)
    vectors = None
    if len(counts) > max(DENSE_ROWS, DENSE_ROWS_PER_VECTOR * n_wanted):
        vectors = _sparse_vectors(matrix, root, known, n_wanted, seed)
    if vectors is None:
        vectors = _dense_vectors(matrix, root, known, n_wanted)
    # `eigsh` runs in float32, so its vectors are orthonormal to that precision only.
    return np.hstack([known, _orthonormal(vectors / root[:, None], known, counts)])


def indicators(labels: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The unit vectors that are constant on one component each: the Laplacian's null space."""
    sizes = np.bincount(labels, counts)
    return np.diag(sizes**-0.5)[labels]


def _sparse_vectors(
    matrix: CsrMatrix, root: np.ndarray, known: np.ndarray, n_wanted: int, seed: int
) -> np.ndarray | None:
    """The top eigenvectors of A after the `known` ones, or None if `eigsh` does not converge."""
    from scipy.sparse.linalg import ArpackNoConvergence

    n_rows = len(root)
    scaled = matrix.scaled(root).to_scipy()
    deflated = (known * root[:, None]).astype(np.float32)

    def product(vector: np.ndarray) -> np.ndarray:
        """A @ vector, with the known eigenvalues moved from 1 to -1."""
        return scaled @ vector - 2 * deflated.dot(vector.dot(deflated))

    try:
        _, vectors = seeded_eigsh(
            product,
            n_rows,
            n_wanted,
            seed,
            v0=np.random.default_rng(seed).standard_normal(n_rows),
            ncv=min(n_rows, 2 * n_wanted + 12),
            maxiter=MAX_RESTARTS,
            tol=EIGSH_TOLERANCE,
        )
    except ArpackNoConvergence:
        return None
    return vectors[:, ::-1]


def _dense_vectors(
    matrix: CsrMatrix, root: np.ndarray, known: np.ndarray, n_wanted: int
) -> np.ndarray:
    """The top eigenvectors of A after the `known` ones, whose eigenvalues are moved to -2."""
    from scipy.linalg import eigh

    n_rows = len(root)
    require_memory(32.0 * n_rows**2, f"A dense eigensolver on {n_rows:,} distinct rows")
    dense = matrix.to_scipy().toarray()
    dense -= 3 * known @ known.T
    dense *= np.outer(root, root)
    _, vectors = eigh(dense, overwrite_a=True, driver="evd")
    return vectors[:, ::-1][:, :n_wanted]


def _orthonormal(vectors: np.ndarray, known: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The vectors, made orthonormal over all samples and orthogonal to the `known` ones."""
    weights = counts[:, None]
    rest = vectors - known @ (known.T @ (weights * vectors))
    lower = np.linalg.cholesky(rest.T @ (weights * rest))
    return rest @ np.linalg.inv(lower).T


def seeded_eigsh(
    product: Callable[[np.ndarray], np.ndarray], size: int, k: int, seed: int, **options: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The k largest eigenvalues of a symmetric float32 operator, and their vectors.

    ARPACK draws a random vector when it runs out of distinct eigenvalues. Where that draw cannot
    be seeded, a tiny diagonal splits the repeated eigenvalues, so that none is needed.
    """
    from scipy.sparse.linalg import LinearOperator, eigsh

    rng = np.random.default_rng(seed)
    if TAKES_SEED:
        operator = LinearOperator((size, size), product, dtype=np.float32)
        return eigsh(operator, k, which="LA", rng=rng, **options)
    diagonal = rng.uniform(-SPLIT, SPLIT, size).astype(np.float32)

    def split_product(vector: np.ndarray) -> np.ndarray:
        return product(vector) + diagonal * vector

    operator = LinearOperator((size, size), split_product, dtype=np.float32)
    return eigsh(operator, k, which="LA", **options)


class EigenvectorTracker:
    """F for each of a series of similar matrices, each refined from the one before.

    The refinement is Chebyshev-filtered subspace iteration: one product serves `LANES` vectors, the
    last F is nearly the answer, and repeated eigenvalues are no hazard. With `eigsh` for every F,
    the default takes 1.5 times as long on coarse partitions.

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
            values, self._basis, error = pairs

            # Damp what lies below the basis, but keep a gap under the last eigenvalue wanted.
            last_wanted = min(values[self.n_vectors - 1], 1 - self.tolerance)
            below_wanted = last_wanted - 0.1 * (1 - last_wanted)
            self._cutoff = max(min(values[-1], below_wanted), -0.9)

            if error < self.tolerance:
                return bool(last_wanted > LEAST_VALUE)
            gain = 3 * error / self.tolerance  # aim below the tolerance, to save a round
            needed_degree = _degree_for(gain, max(last_wanted, -0.8), self._cutoff)
        return False


def _ritz_pairs(
    basis: np.ndarray, image: np.ndarray, n_wanted: int
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """Rayleigh-Ritz, given image = A @ basis. None if the basis has lost its rank.

    Returns the best estimates of eigenvalues and eigenvectors within the basis, largest first, and
    the longest A v - value * v among the vectors wanted.
    """
    from scipy.linalg import lapack

    # LAPACK sorts eigenvalues upwards, so it is given -A.
    negated, rotation, failed = lapack.dsygv(-(basis.T @ image), basis.T @ basis)
    if failed:
        return None
    vectors = basis @ rotation
    residuals = image @ rotation[:, :n_wanted] + vectors[:, :n_wanted] * negated[:n_wanted]
    squared_lengths = np.einsum("pk,pk->k", residuals, residuals)
    return -negated, vectors, math.sqrt(squared_lengths.max())


def _degree_for(gain: float, value: float, cutoff: float) -> float:
    """The degree at which the filter multiplies an eigenvector with this `value` by `gain`."""
    position = (2 * value + 1 - cutoff) / (1 + cutoff)  # -1 to 1 between -1 and the cutoff
    return math.log(gain) / math.acosh(position)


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


@parallel
def chebyshev_step(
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
