import numpy as np
import pytest

from hclce_fast._linalg import arpack


@pytest.mark.parametrize("takes_seed", sorted({False, arpack.TAKES_SEED}))
@pytest.mark.parametrize("n_blocks, size", [(8, 40), (8, 32), (5, 64), (2, 128), (16, 16)])
def test_repeated_eigenvalues_give_the_same_vectors(monkeypatch, takes_seed, n_blocks, size):
    monkeypatch.setattr(arpack, "TAKES_SEED", takes_seed)
    matrix = np.kron(np.eye(n_blocks), np.full((size, size), 1 / size)).astype(np.float32)
    for seed, scale in enumerate([1, 1, 1, 32, 32]):
        scaled = scale * matrix
        start = np.random.default_rng(seed).standard_normal(len(matrix))
        (values, vectors), (_, again) = (
            arpack.seeded_eigsh(scaled.dot, len(matrix), 4, 0, v0=start, ncv=20, tol=1e-3)
            for _ in range(2)
        )
        assert np.array_equal(vectors, again)
        assert values[-1] == pytest.approx(scale, rel=1e-4)
        assert np.allclose(scaled @ vectors, vectors * values, atol=1e-3 * scale)
