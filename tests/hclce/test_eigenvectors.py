import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.spatial.distance import cdist

from hclce_fast import project_doubly_stochastic
from hclce_fast._hclce import eigenvectors
from hclce_fast._hclce.projection import project

from ..linalg.matrices import compressed, symmetric, target_of


def blocks(n_blocks, size, seed):
    points = np.random.default_rng(seed).random((n_blocks, size, 2))
    return linalg.block_diag(*(project_doubly_stochastic(-3 * cdist(p, p) ** 2) for p in points))


@pytest.mark.parametrize("seed", range(5))
def test_nearly_repeated_eigenvalues_are_all_found(seed):
    links = np.zeros((480, 480))
    links[np.arange(5) * 80, np.arange(1, 6) * 80 + 1] = 0.002
    matrix = blocks(6, 80, seed) * (1 - 0.002) + links + links.T
    matrix += np.diag(1 - matrix.sum(axis=1))
    found = eigenvectors.lowest_eigenvectors(compressed(matrix), np.ones(480), 6, 0)
    assert 6 - np.trace(found.T @ matrix @ found) < 1e-3 < 1 - linalg.eigvalsh(matrix)[-7]


@pytest.mark.parametrize("size", [25, 26, 60])  # 25 is the most for the dense solver
@pytest.mark.parametrize("max_restarts", [1, eigenvectors.MAX_RESTARTS])  # `eigsh` gives up at 1
def test_repeated_eigenvalues_are_all_found(monkeypatch, size, max_restarts):
    monkeypatch.setattr(eigenvectors, "MAX_RESTARTS", max_restarts)
    matrix = blocks(8, size, size)
    found = eigenvectors.lowest_eigenvectors(compressed(matrix), np.ones(8 * size), 14, 0)
    assert_allclose(found.T @ found, np.eye(14), atol=1e-6)
    expected = linalg.eigvalsh(matrix)[-14:].sum()
    assert_allclose(np.trace(found.T @ matrix @ found), expected, atol=1e-4)


@pytest.mark.parametrize("takes_seed", sorted({False, eigenvectors.TAKES_SEED}))
@pytest.mark.parametrize("n_blocks, size", [(8, 40), (8, 32), (5, 64), (2, 128), (16, 16)])
def test_repeated_eigenvalues_give_the_same_vectors(monkeypatch, takes_seed, n_blocks, size):
    monkeypatch.setattr(eigenvectors, "TAKES_SEED", takes_seed)
    matrix = np.kron(np.eye(n_blocks), np.full((size, size), 1 / size)).astype(np.float32)
    for seed, scale in enumerate([1, 1, 1, 32, 32]):
        scaled = scale * matrix
        start = np.random.default_rng(seed).standard_normal(len(matrix))
        (values, vectors), (_, again) = (
            eigenvectors.seeded_eigsh(scaled.dot, len(matrix), 4, 0, v0=start, ncv=20, tol=1e-3)
            for _ in range(2)
        )
        assert np.array_equal(vectors, again)
        assert values[-1] == pytest.approx(scale, rel=1e-4)
        assert np.allclose(scaled @ vectors, vectors * values, atol=1e-3 * scale)


@pytest.mark.parametrize("n, width", [(1, 16), (17, 16), (90, 32)])
def test_the_filter_is_the_chebyshev_polynomial(n, width):
    values = symmetric(n)
    matrix = values * (values > 0.6) / np.float32(n)
    vectors = np.random.default_rng(n).random((n, width))
    filtered, image = eigenvectors.chebyshev_filter(compressed(matrix), vectors, 0.5, 3)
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
    tracker = eigenvectors.EigenvectorTracker(counts, c, 0, 1e-4, guess)
    for sharpness in (0.2, 0.4, 0.8):
        matrix = project(target_of(-sharpness * distances, counts), np.empty((210, 0))).matrix
        found = tracker.update(matrix) * root[:, None]
        dense = matrix.to_scipy().toarray() * np.outer(root, root)
        assert_allclose(found.T @ found, np.eye(c), atol=1e-6)
        assert_allclose(np.trace(found.T @ dense @ found), linalg.eigvalsh(dense)[-c:].sum(), 1e-6)


@pytest.mark.parametrize("c", [3, 8, 14, 30])
def test_the_iteration_alone_follows_a_changing_matrix_from_a_poor_guess(monkeypatch, c):
    monkeypatch.delattr(eigenvectors, "lowest_eigenvectors")  # the fallback would hide a failure
    check_series(c, guessed=True)


@pytest.mark.parametrize("max_rounds", [0, eigenvectors.MAX_ROUNDS])
def test_no_guess_is_needed_and_a_failed_iteration_is_made_good(monkeypatch, max_rounds):
    monkeypatch.setattr(eigenvectors, "MAX_ROUNDS", max_rounds)
    check_series(8, guessed=False)
