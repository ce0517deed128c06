"""`method="agreement"`, through the estimator."""

import pickle

import dask.array as da
import numpy as np
import pytest
from scipy.cluster import hierarchy
from sklearn.metrics import adjusted_rand_score as ari

from hclce_fast import ScalableHCLCE, consensus, plot
from hclce_fast._runtime import limits

from ..helpers import noisy_copies, same_partition

TRUTH = np.arange(3000) % 150
LABELS = noisy_copies(TRUTH, 7, 0.1)


@pytest.fixture(scope="module")
def model():
    return ScalableHCLCE().fit(LABELS)


def test_auto_takes_it_for_many_clusters(model):
    assert model.method_ == "agreement" and ari(TRUTH, model.labels_) > 0.99
    assert (np.diff(np.bincount(model.labels_)) <= 0).all()
    assert np.array_equal(model.predict(LABELS), model.labels_)
    assert ari(TRUTH, model.predict(noisy_copies(TRUTH, 7, 0.1, seed=1))) > 0.99


def test_confidence_falls_with_errors_and_gaps(model):
    n_wrong = (TRUTH[:, None] != LABELS).sum(axis=1)
    means = [model.confidence_[n_wrong == count].mean() for count in range(4)]
    assert (np.diff(means) < -0.05).all()
    labels = noisy_copies(TRUTH, 4, 0)
    labels[0, 1:] = -1
    assert ScalableHCLCE().fit(labels).confidence_[:2] == pytest.approx([0.25, 1])


def test_scores_peak_at_the_fitted_number(model):
    scores = model.cluster_count_scores_
    assert list(scores) == list(range(2, 301)) and scores[150] > max(scores.values()) - 0.001
    for k in (model.n_clusters_, model.n_clusters_ - 1):
        assert scores[k] == pytest.approx(np.mean([ari(model.labels_for(k), c) for c in LABELS.T]))


def test_the_hierarchy_is_nested_and_matches_the_linkage(model):
    assert hierarchy.is_valid_linkage(model.linkage_) and hierarchy.is_monotonic(model.linkage_)
    leaves, new = model.leaves(), noisy_copies(TRUTH, 7, 0.1, seed=1)
    coarser = coarser_new = np.zeros(len(LABELS))
    for k in (1, 2, 40, model.n_clusters_, 200, model.n_landmarks_):
        found, found_new = model.labels_for(k), model.labels_for(k, new)
        assert set(found) == set(range(k)) and len(set(zip(found, coarser, strict=True))) == k
        assert len(set(zip(found_new, coarser_new, strict=True))) == len(set(found_new))
        assert same_partition(found, hierarchy.fcluster(model.linkage_, k, "maxclust")[leaves])
        coarser, coarser_new = found, found_new


def test_cuts_follow_the_runs_on_both_sides_of_the_fit():
    coarse, middle, fine = (np.arange(1600) // size for size in (40, 20, 10))
    model = ScalableHCLCE(method="agreement").fit(np.c_[coarse, np.tile(middle, (5, 1)).T, fine])
    assert same_partition(model.labels_, middle)
    assert same_partition(model.labels_for(40), coarse)
    assert same_partition(model.labels_for(160), fine)


@pytest.mark.parametrize("k", [1, 2, 149, 151, 400, 1000])
def test_any_number_of_clusters_can_be_asked(k):
    assert set(consensus(LABELS, k, method="agreement")) == set(range(k))


def test_more_clusters_are_real_splits_and_fewer_are_real_merges():
    coarse, middle, fine = (np.arange(1600) // size for size in (40, 20, 10))
    labels = np.c_[coarse, np.tile(middle, (5, 1)).T, fine]
    assert same_partition(consensus(labels, 160, method="agreement"), fine)
    assert same_partition(consensus(labels, 40, method="agreement"), coarse)


def test_rows_that_no_run_parts_are_split_to_reach_k():
    labels = np.array([[0, 0], [0, -1], [-1, 0], [1, 1]])
    assert sorted(consensus(labels, 4, method="agreement")) == [0, 1, 2, 3]


def test_a_cluster_that_the_starting_run_merges_is_split():
    labels = noisy_copies(TRUTH, 9, 0)
    for j in range(9):  # each run joins other pairs of clusters
        labels[:, j] = np.where(2 * j == TRUTH % 18, TRUTH + 1, TRUTH)
    assert same_partition(consensus(labels), TRUTH)


def test_bounds_and_least_size():
    truth = np.append(np.arange(2000) % 100, 100 + np.arange(30) // 2)
    labels = noisy_copies(truth, 5, 0)
    assert consensus(labels).max() == 114
    sized = consensus(labels, min_cluster_size=3)
    assert sized.max() == 99 and same_partition(sized[:2000], truth[:2000])
    with pytest.warns(UserWarning, match="max_clusters=80"):
        assert consensus(labels, max_clusters=80).max() == 79
    with pytest.warns(UserWarning, match="min_clusters=200"):
        assert consensus(LABELS, min_clusters=200).max() == 199
    with pytest.warns(UserWarning, match="min_cluster_size=3"):
        assert consensus(labels, 110, min_cluster_size=3).max() == 109


def test_threads_chunks_names_and_weights_change_nothing(model, always_parallel):
    renamed = np.random.default_rng(0).permutation(10**6)[LABELS]
    for labels, options in [
        (LABELS, {"n_jobs": 1}),
        (LABELS, {"n_jobs": -1}),
        (renamed.astype(str), {}),
        (da.from_array(LABELS, (700, 3)), {}),
        (LABELS, {"sample_weight": np.full(3000, 2.0**-20)}),
    ]:
        assert np.array_equal(np.asarray(consensus(labels, **options)), model.labels_)


def test_a_large_input_is_sampled_and_every_row_labelled():
    truth = np.arange(120_000) % 70
    model = ScalableHCLCE().fit(noisy_copies(truth, 9, 0.2))
    assert model.method_ == "agreement" and model.n_landmarks_ < 20_000
    assert ari(truth, model.labels_) > 0.995


def test_a_model_is_pickled_and_drawn(model):
    again = pickle.loads(pickle.dumps(model))
    assert np.array_equal(again.labels_for(200), model.labels_for(200))
    assert again.cluster_count_scores_ == model.cluster_count_scores_
    for draw in (plot.heatmap, plot.dendrogram, plot.weights, plot.cluster_count_scores):
        assert draw(again).has_data()
    assert len(plot.orders(ScalableHCLCE(method="agreement").fit(LABELS[TRUTH < 4]))) == 4


@pytest.mark.parametrize("labels", [[[0]], [[0, 0]] * 5, [[0], [1], [2]], [[0, None], [None, 0]]])
def test_tiny_inputs(labels):
    model = ScalableHCLCE(method="agreement").fit(labels)
    assert model.n_clusters_ == model.n_landmarks_ == len(model.linkage_) + 1
    assert all(0 <= score <= 1 for score in model.cluster_count_scores_.values())


def test_rows_that_cannot_be_held_are_refused_at_once(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 10**7)
    with pytest.raises(MemoryError, match="Holding 200,000 rows"):
        consensus(noisy_copies(np.arange(200_000) % 20_000, 5))


def test_more_overlaps_than_an_int32_counts():
    truth = np.arange(100_000) // 2
    assert same_partition(consensus(noisy_copies(truth, 2, 0)), truth)


@pytest.mark.parametrize("n_clusters", [2_500, "auto"])
def test_too_many_clusters_to_link_stay_with_it_even_if_they_leak(n_clusters):
    moving_borders = (np.arange(20_000)[:, None] + np.arange(0, 8, 2)) // 8
    assert ScalableHCLCE(n_clusters).fit(moving_borders).method_ == "agreement"
