import numpy as np
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import connected_components

from ..helpers import same_partition
from .matrices import compressed, symmetric


def thin(seed):
    values = symmetric(90, seed).astype(float)
    return values * (values > 0.93)


def test_products():
    rng = np.random.default_rng(0)
    a, b = thin(0), thin(0) / 2 + thin(1)
    vector, counts = rng.random(90), rng.random(90) + 1
    assert_allclose(compressed(a).times(vector), a @ vector)
    assert_allclose(compressed(a).inner(compressed(b), counts), counts @ (a * b) @ counts)
    scaled = compressed(a).scaled(vector).to_scipy().toarray()
    assert_allclose(scaled, a * np.outer(vector, vector), rtol=1e-6)


def test_components():
    n_expected, expected = connected_components(thin(0))
    found = compressed(thin(0)).components()
    assert found.max() + 1 == n_expected > 1
    assert same_partition(found, expected)
