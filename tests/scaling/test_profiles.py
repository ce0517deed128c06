"""The rule that labels every row, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from hclce_fast._scaling.profiles import Profiles

from ..helpers import read_ensemble


@pytest.mark.parametrize("c", [2, 15, 16, 17, 33, 63, 64, 100])
def test_profiles_score_by_cosine(ensemble, c):
    rng, rows = np.random.default_rng(c), ensemble.membership.toarray()
    table, weights = rng.random((ensemble.n_base_clusters, c)), rng.random(ensemble.n_base_clusters)
    scores = rows * weights @ table / np.sqrt(weights @ table**2)
    profiles = Profiles.by_cosine(sparse.csr_array(table), weights)
    assert np.array_equal(profiles.label(ensemble.coded), scores.argmax(axis=1))
    wanted = rng.integers(c, size=len(rows))
    assert np.array_equal(profiles.pinned(ensemble.clusters, wanted).label(ensemble.coded), wanted)


@pytest.mark.parametrize("c", [2, 16, 33, 64, 90])
def test_profiles_score_by_distance(c):
    rng = np.random.default_rng(c)
    ensemble = read_ensemble(rng.integers(5, size=(400, 7)))[0]
    rows, groups = ensemble.membership.toarray(), np.arange(ensemble.n_rows) % c
    means = np.array([np.average(rows, 0, ensemble.counts * (groups == k)) for k in range(c)])
    distances = (rows[:, None] - means) ** 2 @ ensemble.sizes**-1.0
    found = Profiles.by_distance(ensemble, groups).label(ensemble.coded)
    assert_allclose(distances[np.arange(len(rows)), found], distances.min(axis=1), rtol=1e-5)
