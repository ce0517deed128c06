"""Pair counts, against scikit-learn's ARI."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import adjusted_rand_score

from hclce_fast._ensemble.pairs import best_agreements, count_pairs
from hclce_fast._input.reading import read_labels
from hclce_fast._scaling.sampling import summarise

from ..helpers import noisy_copies, read_ensemble


def ari_on_overlap(a, b):
    both = (a >= 0) & (b >= 0)
    return adjusted_rand_score(a[both], b[both])


@pytest.mark.parametrize("k", [2, 9, 150])
def test_aris_are_over_the_samples_that_both_label(k):
    rng = np.random.default_rng(k)
    labels = noisy_copies(rng.integers(k, size=400), 5, 0.3)
    labels[:, 1:][rng.random((400, 4)) < 0.2] = -1
    labels[:, 3] = rng.integers(3, size=400)
    ensemble = read_ensemble(labels)[0]
    expected = np.array([[ari_on_overlap(a, b) for b in labels.T] for a in labels.T])
    found = [count_pairs(ensemble, ensemble.partition(j)).ari for j in range(5)]
    assert_allclose(found, expected, atol=1e-9)
    np.fill_diagonal(expected, -1)
    assert_allclose(best_agreements(ensemble, 2), expected.max(axis=0))
    assert np.array_equal(best_agreements(ensemble, 0.1) < 0.1, expected.max(axis=0) < 0.1)


def test_an_overlap_of_one_cluster_or_of_none_says_nothing():
    ensemble = read_ensemble(np.array([[0, 0, -1], [0, 0, -1], [1, -1, -1], [-1, -1, 0]]))[0]
    assert np.isnan(count_pairs(ensemble, ensemble.partition(0)).ari[1:]).all()


def test_a_drawn_row_forms_no_pairs_with_itself():
    source = read_labels(np.random.default_rng(0).integers(20_000, size=(200_000, 2)))
    sample = summarise(source.rows, source.label_index, 500, seed=0)
    assert sample.n_rows < 20_000
    assert abs(count_pairs(sample, sample.partition(0)).ari[1]) < 0.01
