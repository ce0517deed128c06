"""`project_doubly_stochastic`. `order_matrix` is in `test_orders.py`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment

from hclce_fast import project_doubly_stochastic

from .. import naive


@given(st.integers(1, 14), st.sampled_from([0, 0.01, 1, 5]), st.integers(0, 99))
def test_projection_matches_dykstra(n, scale, seed):
    matrix = scale * np.random.default_rng(seed).standard_normal((n, n))
    assert_allclose(project_doubly_stochastic(matrix), naive.dykstra(matrix), atol=1e-6)


@pytest.mark.parametrize("n", [2, 7, 70, 300])
@pytest.mark.parametrize("scale", [1, 1e3, 1e6])
@pytest.mark.filterwarnings("error")
def test_projection_is_optimal_at_any_scale(n, scale):
    matrix = scale * np.random.default_rng(n).standard_normal((n, n))
    result = project_doubly_stochastic(matrix)
    assert np.array_equal(result, result.T) and result.min() >= 0
    assert_allclose(result.sum(axis=1), 1, atol=1e-6)
    # No vertex of the polytope is a direction of descent.
    gradient = result - (matrix + matrix.T) / 2
    assert (
        gradient[linear_sum_assignment(gradient)].sum() > np.vdot(gradient, result) - 1e-5 * scale
    )


@pytest.mark.parametrize("bad", [np.ones((2, 3)), [[np.nan]], [1.0], np.ones((0, 0))])
def test_projection_refuses(bad):
    with pytest.raises(ValueError, match="square|NaN|2D|0 sample"):
        project_doubly_stochastic(bad)
