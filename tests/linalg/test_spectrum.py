import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.spatial.distance import cdist

from hclce_fast import project_doubly_stochastic
from hclce_fast._linalg import spectrum

from .matrices import compressed


def blocks(n_blocks, size, seed):
    points = np.random.default_rng(seed).random((n_blocks, size, 2))
    return linalg.block_diag(*(project_doubly_stochastic(-3 * cdist(p, p) ** 2) for p in points))


@pytest.mark.parametrize("seed", range(5))
def test_nearly_repeated_eigenvalues_are_all_found(seed):
    links = np.zeros((480, 480))
    links[np.arange(5) * 80, np.arange(1, 6) * 80 + 1] = 0.002
    matrix = blocks(6, 80, seed) * (1 - 0.002) + links + links.T
    matrix += np.diag(1 - matrix.sum(axis=1))
    found = spectrum.lowest_eigenvectors(compressed(matrix), np.ones(480), 6, 0)
    assert 6 - np.trace(found.T @ matrix @ found) < 1e-3 < 1 - linalg.eigvalsh(matrix)[-7]


@pytest.mark.parametrize("size", [25, 26, 60])  # 25 is the most for the dense solver
@pytest.mark.parametrize("max_restarts", [1, spectrum.MAX_RESTARTS])  # `eigsh` gives up at 1
def test_repeated_eigenvalues_are_all_found(monkeypatch, size, max_restarts):
    monkeypatch.setattr(spectrum, "MAX_RESTARTS", max_restarts)
    matrix = blocks(8, size, size)
    found = spectrum.lowest_eigenvectors(compressed(matrix), np.ones(8 * size), 14, 0)
    assert_allclose(found.T @ found, np.eye(14), atol=1e-6)
    expected = linalg.eigvalsh(matrix)[-14:].sum()
    assert_allclose(np.trace(found.T @ matrix @ found), expected, atol=1e-4)
