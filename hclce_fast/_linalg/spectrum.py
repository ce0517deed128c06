"""F, the lowest eigenvectors of the Laplacian of a doubly stochastic matrix (Eq. 18).

The Laplacian is I - M. With s the counts of the rows, F is therefore the top eigenvectors of
A = sqrt(s) M sqrt(s), divided by sqrt(s). Each component of M gives A one eigenvalue 1.
"""

import numpy as np

from .._runtime.limits import require_memory
from .arpack import seeded_eigsh
from .csr import CsrMatrix

DENSE_ROWS = 200  # up to this many rows, a dense solver is faster
DENSE_ROWS_PER_VECTOR = 8  # and up to this many for each eigenvector wanted
TOLERANCE = 1.5e-5  # at 1e-4, eigenvalues that are nearly repeated get skipped
MAX_RESTARTS = 300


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
            tol=TOLERANCE,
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


def lowest_eigenvectors(
    matrix: CsrMatrix, counts: np.ndarray, n_vectors: int, seed: int
) -> np.ndarray:
    """F, with a column for each component even if those are more than `n_vectors`.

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
