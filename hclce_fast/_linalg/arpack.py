"""`eigsh`, giving the same vectors at every call on all SciPy versions that we support."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

TAKES_SEED = "rng" in inspect.signature(eigsh).parameters  # from SciPy 1.17
SPLIT = 1e-6  # above float32's rounding, and below the solver's tolerance


def seeded_eigsh(
    product: Callable[[np.ndarray], np.ndarray], size: int, k: int, seed: int, **options: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The k largest eigenvalues of a symmetric float32 operator, and their vectors.

    ARPACK draws a random vector when it runs out of distinct eigenvalues. Where that draw cannot
    be seeded, a tiny diagonal splits the repeated eigenvalues, so that none is needed.
    """
    rng = np.random.default_rng(seed)
    operator = LinearOperator((size, size), product, dtype=np.float32)
    if TAKES_SEED:
        return eigsh(operator, k, which="LA", rng=rng, **options)
    diagonal = rng.uniform(-SPLIT, SPLIT, size).astype(np.float32)
    split = LinearOperator(operator.shape, lambda v: product(v) + diagonal * v, dtype=np.float32)
    return eigsh(split, k, which="LA", **options)
