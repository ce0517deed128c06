import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from hclce_fast._hclce.projection import project, project_alternating

from .. import naive
from ..linalg.matrices import symmetric, target_of


def test_weighted_and_penalised_projections_match_the_expanded_ones():
    rng = np.random.default_rng(0)
    values, counts, points = symmetric(12) / 3, rng.integers(1, 4, 12), rng.random((12, 3)) / 3
    rows = np.ix_(*[np.repeat(np.arange(12), counts)] * 2)
    expanded = (values - cdist(points, points, "sqeuclidean"))[rows]
    nearest = project(target_of(values, counts), points).matrix.to_scipy().toarray()
    assert_allclose(nearest[rows], naive.dykstra(expanded), atol=1e-6)
    looped = project_alternating(target_of(values, counts), points).matrix.to_scipy().toarray()
    assert_allclose(looped[rows], naive.alternate(expanded), atol=1e-4)
    assert abs(looped - nearest).max() > 1e-3
