import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from hclce_fast._linalg.candidates import find_candidates
from hclce_fast._runtime.lanes import LANES

from .matrices import symmetric, target_of


def unpacked(strips, n):
    """Candidates as a dense matrix, with -inf where there is none."""
    dense = np.full((len(strips.starts) - 1, LANES, n), -np.inf)
    owners = np.repeat(np.arange(len(dense)), np.diff(strips.starts).astype(int))
    dense[owners, :, strips.columns] = strips.values
    assert np.isneginf(dense.reshape(-1, n)[n:]).all()
    return dense.reshape(-1, n)[:n]


@pytest.mark.parametrize("n", [1, 15, 16, 17, 200])
def test_candidates_are_the_diagonal_and_what_the_ceiling_lifts_above_zero(n):
    rng, values = np.random.default_rng(n), symmetric(n)
    points, ceiling = np.sort(rng.random((n, 5)), axis=0), -rng.random(n) / 2
    penalised = values - cdist(points, points, "sqeuclidean")
    wanted = (penalised + np.add.outer(ceiling, ceiling) > 0) | np.eye(n, dtype=bool)
    found = unpacked(find_candidates(target_of(values, np.ones(n)), points, ceiling), n)
    assert np.array_equal(found, found.T)
    assert_allclose(found, np.where(wanted, penalised, -np.inf), atol=1e-5)
