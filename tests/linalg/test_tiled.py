import numpy as np
import pytest
from numpy.testing import assert_allclose

from .matrices import compressed, symmetric, target_of

pytestmark = pytest.mark.parametrize("n", [1, 15, 16, 17, 200])


def test_levels_leave_each_row_a_mass_of_one(n):
    values, counts = symmetric(n), np.random.default_rng(n).integers(1, 4, n)
    levels, weights = target_of(values, counts).levels()
    assert_allclose(np.maximum(values - levels[:, None], 0) @ counts, 1)
    assert_allclose((values > levels[:, None]) @ counts, weights)


def test_assign_replaces_the_values_by_a_weighted_sum(n):
    values = symmetric(n)
    target, thin = target_of(values, np.ones(n)), (values * (values > 0.9)).astype(float)
    target.assign([compressed(thin), compressed(np.eye(n))], np.array([0.5, 2.0]))
    assert_allclose(target.dense(), thin / 2 + 2 * np.eye(n), rtol=1e-6)
    assert np.array_equal(target.peaks, target.values.max(axis=2))
