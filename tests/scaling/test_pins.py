"""Pinned rows, against plain NumPy."""

import numpy as np
import pytest

from hclce_fast._scaling.pins import Pins


@pytest.mark.parametrize("n_pins", [1, 2, 7, 64])
def test_only_the_pinned_rows_are_found(ensemble, n_pins):
    rng = np.random.default_rng(n_pins)
    rows = rng.choice(ensemble.n_rows, n_pins, replace=False)
    expected = np.full(ensemble.n_rows, -7)
    expected[rows] = rng.integers(5, size=n_pins)
    pins = Pins.of(ensemble.clusters[rows], expected[rows], ensemble.n_base_clusters)
    assert np.array_equal(
        pins.apply(ensemble.coded, np.full(ensemble.n_rows, -7, np.int32)), expected
    )
