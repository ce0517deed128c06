"""`eigsh`, giving the same vectors at every call on all SciPy versions that we support."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

TAKES_SEED = np.lib.NumpyVersion(scipy.__version__) >= "1.17.0"
SPLIT = 1e-6  # above float32's rounding, and below the solver's tolerance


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
