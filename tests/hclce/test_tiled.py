import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from hclce_fast._hclce.tiled import TiledMatrix, find_candidates
from hclce_fast._runtime.lanes import LANES

from ..linalg.matrices import compressed, symmetric, target_of

pytestmark = pytest.mark.parametrize("n", [1, 15, 16, 17, 200])


def test_levels_leave_each_row_a_mass_of_one(n):
    values, counts = symmetric(n), np.random.default_rng(n).integers(1, 4, n)
    levels, weights = target_of(values, counts).levels()
    assert_allclose(np.maximum(values - levels[:, None], 0) @ counts, 1)
    assert_allclose((values > levels[:, None]) @ counts, weights)


def test_symmetrise_averages_scales_and_finds_the_peaks(n):
    values = np.random.default_rng(n).standard_normal((n, n))
    target = TiledMatrix(np.ones(n), float)
    target.write(values)
    target.symmetrise(0.5)
    assert_allclose(target.dense(), (values + values.T) / 4)
    assert np.array_equal(target.peaks, target.values.max(axis=2))


def test_assign_replaces_the_values_by_a_weighted_sum(n):
    values = symmetric(n)
    target, thin = target_of(values, np.ones(n)), (values * (values > 0.9)).astype(float)
    target.assign([compressed(thin), compressed(np.eye(n))], np.array([0.5, 2.0]))
    assert_allclose(target.dense(), thin / 2 + 2 * np.eye(n), rtol=1e-6)
    assert np.array_equal(target.peaks, target.values.max(axis=2))


def unpacked(strips, n):
    """Candidates as a dense matrix, with -inf where there is none."""
    dense = np.full((len(strips.starts) - 1, LANES, n), -np.inf)
    owners = np.repeat(np.arange(len(dense)), np.diff(strips.starts).astype(int))
    dense[owners, :, strips.columns] = strips.values
    assert np.isneginf(dense.reshape(-1, n)[n:]).all()
    return dense.reshape(-1, n)[:n]


def test_candidates_are_the_diagonal_and_what_the_ceiling_lifts_above_zero(n):
    rng, values = np.random.default_rng(n), symmetric(n)
    points, ceiling = np.sort(rng.random((n, 5)), axis=0), -rng.random(n) / 2
    penalised = values - cdist(points, points, "sqeuclidean")
    wanted = (penalised + np.add.outer(ceiling, ceiling) > 0) | np.eye(n, dtype=bool)
    found = unpacked(find_candidates(target_of(values, np.ones(n)), points, ceiling), n)
    assert np.array_equal(found, found.T)
    assert_allclose(found, np.where(wanted, penalised, -np.inf), atol=1e-5)
