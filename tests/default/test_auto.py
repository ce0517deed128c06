"""The choice of the number of clusters."""

import numpy as np
import pytest

from hclce_fast import ScalableHCLCE, consensus
from hclce_fast.datasets import make_ensemble

from ..helpers import noisy_copies, same_partition


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("k", [2, 3, 7, 20, 55, 100])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_clear_cases(k, noise):
    truth = np.arange(30 * k) % k
    model = ScalableHCLCE().fit(noisy_copies(truth, 10, noise))
    scores = model.cluster_count_scores_
    assert same_partition(model.labels_, truth) and max(scores, key=scores.get) == k
    assert 0 <= min(scores.values()) <= max(scores.values()) <= 1


def test_clear_classes_under_fine_partitions():
    ensembles = {k: make_ensemble(1500, 20, k, separation=3, random_state=k) for k in range(2, 16)}
    assert sum(consensus(labels).max() + 1 == k for k, (labels, _) in ensembles.items()) >= 13


def test_it_believes_the_partitions_over_a_coarser_gap():
    truth, rng = np.arange(1400) % 7, np.random.default_rng(0)
    within_family = np.array([1, 2, 0, 4, 3, 6, 5])  # errors never leave one of three families
    labels = np.where(rng.random((1400, 40)) < 0.15, within_family[truth, None], truth[:, None])
    assert ScalableHCLCE().fit(labels).n_clusters_ == 7


def test_identical_partitions_keep_even_their_singletons():
    truth = np.repeat(np.arange(4), [200, 100, 3, 1])
    assert np.array_equal(consensus(np.tile(truth[:, None], 5)), truth)


def test_bounds(clear):
    with pytest.warns(UserWarning, match="max_clusters=2"):
        assert ScalableHCLCE(max_clusters=2).fit(clear[0]).n_clusters_ == 2
    with pytest.warns(UserWarning, match="min_clusters=3"):
        model = ScalableHCLCE(min_clusters=3, max_clusters=6).fit(clear[0])
    assert model.n_clusters_ == 3 and list(model.cluster_count_scores_) == [3, 4, 5, 6]
    with pytest.raises(ValueError, match="min_clusters=4 is more than the 3 distinct"):
        consensus(clear[1][:, None], min_clusters=4)


def test_random_labels_warn_and_equal_rows_are_one_cluster():
    with pytest.warns(UserWarning, match="No number of clusters stands out"):
        noise = ScalableHCLCE().fit(np.random.default_rng(0).integers(0, 5, (900, 20)))
    assert noise.n_clusters_ < 15
    assert ScalableHCLCE().fit(np.zeros((5, 3))).n_clusters_ == 1


def test_the_default_bound_on_the_scores_warns_too():
    truth = np.arange(1000) // 10
    covered = abs(truth[:, None] - np.arange(0, 100, 5)) < 10
    with pytest.warns(UserWarning, match="max_clusters=50"):
        consensus(np.where(covered, truth[:, None], -1), method="linkage")


@pytest.mark.filterwarnings("error")
def test_nothing_lies_below_one_cluster():
    assert not consensus(np.zeros((9, 3)), min_clusters=1).any()
