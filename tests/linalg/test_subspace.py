import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.spatial.distance import cdist

from hclce_fast._linalg import subspace
from hclce_fast._linalg.projection import project

from .matrices import compressed, symmetric, target_of


@pytest.mark.parametrize("n, width", [(1, 16), (17, 16), (90, 32)])
def test_the_filter_is_the_chebyshev_polynomial(n, width):
    values = symmetric(n)
    matrix = values * (values > 0.6) / np.float32(n)
    vectors = np.random.default_rng(n).random((n, width))
    filtered, image = subspace.chebyshev_filter(compressed(matrix), vectors, 0.5, 3)
    x = (2 * matrix + 0.5 * np.eye(n)) / 1.5
    assert_allclose(filtered, (4 * x @ x @ x - 3 * x) @ vectors, atol=1e-5)
    assert_allclose(image, matrix @ filtered, atol=1e-5)


def check_series(c, guessed):
    """F of three ever sharper matrices, each with three components."""
    rng = np.random.default_rng(c)
    points, counts = rng.random((3, 70, 2)), rng.integers(1, 4, 210).astype(float)
    distances = 9 - linalg.block_diag(*(9 - cdist(p, p) for p in points))
    root = np.sqrt(counts)
    guess = np.linalg.qr(rng.random((210, c)))[0] / root[:, None] if guessed else None
    tracker = subspace.EigenvectorTracker(counts, c, 0, 1e-4, guess)
    for sharpness in (0.2, 0.4, 0.8):
        matrix = project(target_of(-sharpness * distances, counts), np.empty((210, 0))).matrix
        found = tracker.update(matrix) * root[:, None]
        dense = matrix.to_scipy().toarray() * np.outer(root, root)
        assert_allclose(found.T @ found, np.eye(c), atol=1e-6)
        assert_allclose(np.trace(found.T @ dense @ found), linalg.eigvalsh(dense)[-c:].sum(), 1e-6)


@pytest.mark.parametrize("c", [3, 8, 14, 30])
def test_the_iteration_alone_follows_a_changing_matrix_from_a_poor_guess(monkeypatch, c):
    monkeypatch.delattr(subspace, "lowest_eigenvectors")  # the fallback would hide a failure
    check_series(c, guessed=True)


@pytest.mark.parametrize("max_rounds", [0, subspace.MAX_ROUNDS])
def test_no_guess_is_needed_and_a_failed_iteration_is_made_good(monkeypatch, max_rounds):
    monkeypatch.setattr(subspace, "MAX_ROUNDS", max_rounds)
    check_series(8, guessed=False)
