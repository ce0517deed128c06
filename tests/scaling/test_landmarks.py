"""Landmarks and their cells, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hclce_fast._scaling.landmarks import _add_up_chances, choose_landmarks

from ..helpers import read_ensemble


def test_landmarks_start_from_the_nearest_rows(ensemble):
    found = choose_landmarks(ensemble, 30, seed=0)
    rows, nearest = found.rows, found.nearest
    assert len(set(rows)) == 30 and np.array_equal(nearest[rows], np.arange(30))
    agreed = (ensemble.membership @ ensemble.membership[rows].T).toarray()
    assert np.array_equal(agreed[np.arange(len(nearest)), nearest], agreed.max(axis=1))
    assert_allclose(found.ensemble.counts * found.total, np.bincount(nearest, ensemble.counts))


@pytest.mark.filterwarnings("error")
def test_rows_labelled_only_by_every_second_of_many_partitions_get_cells():
    labels = np.random.default_rng(0).integers(3, size=(60, 200))
    labels[:20, ::2] = -1
    found = choose_landmarks(read_ensemble(labels)[0], 55, seed=0)
    assert (found.rows < 20).any() and np.array_equal(found.nearest[found.rows], np.arange(55))
    assert found.ensemble.counts.min() > 0


def test_a_chance_is_weight_times_squared_distance():
    rng = np.random.default_rng(0)
    weights = rng.random(50)
    n_labels = rng.integers(5, 9, 50).astype(np.int16)
    most_shared = rng.integers(6, size=50).astype(np.int16)
    totals = np.empty(50)
    _add_up_chances(weights, n_labels, most_shared, totals)
    assert_allclose(totals, np.cumsum(weights * ((n_labels - most_shared) ** 2 + 0.1)))
