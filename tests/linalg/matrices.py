"""Small matrices for the tests of kernels."""

import numpy as np
from scipy import sparse

from hclce_fast._hclce.tiled import TiledMatrix
from hclce_fast._linalg.csr import CsrMatrix


def symmetric(n, seed=0):
    values = np.random.default_rng(seed).random((n, n))
    return ((values + values.T) / 2).astype(np.float32)


def target_of(values, counts):
    target = TiledMatrix(np.asarray(counts, float))
    target.write(np.triu(values) + np.triu(values, 1))
    target.symmetrise()
    return target


def compressed(matrix):
    return CsrMatrix.compact(sparse.csr_array(matrix))
