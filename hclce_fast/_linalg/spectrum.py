"""F, the lowest eigenvectors of the Laplacian of a doubly stochastic matrix (Eq. 18)."""

import contextlib

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackNoConvergence

from .._runtime.limits import require_memory
from .arpack import seeded_eigsh
from .csr import CsrMatrix
from .quantised import QuantisedMatrix

DENSE_ROWS = 200  # up to this many rows, or
DENSE_SHARE = 8  # this many for each eigenvector wanted, a dense solver is faster
TOLERANCE = 1.5e-5  # at 1e-4, eigenvalues that are nearly repeated get skipped
NOISE = 0.1  # in the start vector, beside the last F, so that no eigenvector is missed
FILTERED_ENTRIES = 100_000
FLOOR, CUTOFF, DEGREE = -0.4, 0.7, 5  # odd, so eigenvalues under the floor stay lowest
FILTER_GAIN = 7  # about how much the polynomial widens the gaps near 1
MAX_RESTARTS = 300


def indicators(labels: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The unit vectors that are constant on one component each: the Laplacian's null space."""
    sizes = np.bincount(labels, counts)
    return np.diag(sizes**-0.5)[labels]


def _sparse_vectors(
    matrix: CsrMatrix,
    counts: np.ndarray,
    labels: np.ndarray,
    start: np.ndarray,
    n_wanted: int,
    seed: int,
) -> np.ndarray | None:
    """The top eigenvectors of sqrt(s) M sqrt(s) but for the components', or None on failure.

    A large matrix is first tried through a Chebyshev polynomial, which spreads out the eigenvalues
    above `CUTOFF` and keeps all others below 1. That trades ARPACK's serial steps for
    parallel products.
    """
    u, root, sizes = len(counts), np.sqrt(counts), np.bincount(labels, counts)
    quantised = QuantisedMatrix.of(matrix, root)
    nulls = root / np.sqrt(sizes)[labels]

    def null_part(vector: np.ndarray) -> np.ndarray:
        return nulls * np.bincount(labels, nulls * vector)[labels]

    def plain(vector: np.ndarray) -> np.ndarray:
        return quantised.chebyshev(vector.ravel(), -1.0, 1.0, 1) - 2 * null_part(vector.ravel())

    def filtered(vector: np.ndarray) -> np.ndarray:
        result = quantised.chebyshev(vector.ravel(), FLOOR, CUTOFF, DEGREE)
        return result - null_part(result)

    attempts = [(plain, -np.inf, TOLERANCE)]
    if len(matrix.values) > FILTERED_ENTRIES:
        attempts.insert(0, (filtered, 1.0, FILTER_GAIN * TOLERANCE))
    for product, floor, tolerance in attempts:
        with contextlib.suppress(ArpackNoConvergence):
            values, vectors = seeded_eigsh(
                product,
                u,
                n_wanted,
                seed,
                v0=start,
                ncv=min(u, 2 * n_wanted + 12),
                maxiter=MAX_RESTARTS,
                tol=tolerance,
            )
            if values[0] > floor:
                return vectors[:, ::-1]
    return None


def lowest_eigenvectors(
    matrix: CsrMatrix, counts: np.ndarray, previous: np.ndarray, n_vectors: int, seed: int
) -> np.ndarray:
    """F, given the `previous` F, which may have no columns.

    The Laplacian is I - M, so these are the top eigenvectors of sqrt(s) M sqrt(s), over sqrt(s).
    `eigsh` silently misses copies of a repeated eigenvalue, and every component makes one. Those
    eigenvectors are known, so they are deflated, and `eigsh` finds only the rest.
    """
    labels = matrix.components()[1]
    known = indicators(labels, counts)
    u, n_wanted = len(counts), n_vectors - known.shape[1]
    if n_wanted <= 0:
        return known
    root, vectors = np.sqrt(counts), None
    if u > max(DENSE_ROWS, DENSE_SHARE * n_wanted):
        rng = np.random.default_rng(seed)
        start = root * (previous @ rng.choice([-1, 1], previous.shape[1]))
        start += NOISE * rng.standard_normal(u) / np.sqrt(u)
        vectors = _sparse_vectors(matrix, counts, labels, start, n_wanted, seed)
    if vectors is None:
        require_memory(32.0 * u * u, f"A dense eigensolver on {u:,} distinct rows")
        dense = (matrix.to_scipy().toarray() - 3 * known @ known.T) * np.outer(root, root)
        vectors = linalg.eigh(dense, overwrite_a=True, driver="evd")[1][:, : -n_wanted - 1 : -1]
    vectors = vectors / root[:, None]
    vectors -= known @ (known.T @ (counts[:, None] * vectors))
    # `eigsh` ran in float32, so its vectors are orthonormal to that precision only.
    factor = linalg.cholesky(vectors.T @ (counts[:, None] * vectors))
    return np.hstack([known, vectors @ linalg.inv(factor)])
