import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.cluster import hierarchy
from sklearn.exceptions import NotFittedError
from sklearn.metrics import normalized_mutual_info_score
from sklearn.pipeline import make_pipeline

from hclce_fast import HCLCE, ScalableHCLCE, consensus
from hclce_fast._default.plan import LANDMARKS
from hclce_fast._default.scalable import DEFERRED
from hclce_fast._scaling.sampling import CORESET_ROWS
from hclce_fast.datasets import make_ensemble
from hclce_fast.metrics import accuracy

from ..helpers import noisy_copies, same_partition


@pytest.fixture(
    scope="module",
    params=[(600, "linkage"), (600, "hclce"), (70_000, "linkage"), (70_000, "hclce")],
    ids=str,
)
def fitted(request):
    n, method = request.param
    k = 7 if method == "hclce" else None
    labels, truth = make_ensemble(n, 20, 6, k=k, separation=1.4, random_state=0)
    model = ScalableHCLCE(6).fit(labels)
    assert model.method_ == method
    return labels, truth, model


def test_finds_the_classes(fitted):
    labels, truth, model = fitted
    assert accuracy(truth, model.labels_) > 0.95
    assert np.array_equal(consensus(labels, 6), model.labels_)


@pytest.mark.parametrize("n", [600, 25_000])
def test_finds_classes_that_lie_closer(n):
    labels, truth = make_ensemble(n, 20, 6, random_state=0)
    assert accuracy(truth, consensus(labels, 6)) > 0.95


@pytest.mark.parametrize("method", ["hclce", "linkage"])
@pytest.mark.parametrize("k", [5, (10, 20)])
def test_either_method_can_be_forced(method, k):
    labels, truth = make_ensemble(800, 20, 5, k=k, separation=2, random_state=1)
    model = ScalableHCLCE(5, method=method).fit(labels)
    assert model.method_ == method and accuracy(truth, model.labels_) > 0.95
    assert np.array_equal(model.predict(labels), model.labels_)
    assert len(set(zip(model.labels_for(8), model.labels_, strict=True))) == 8


@pytest.mark.parametrize("seed", range(3))
def test_coarse_partitions_of_close_classes_do_as_well_as_by_the_papers_method(seed):
    labels, truth = make_ensemble(5_000, 20, 10, k=10, separation=1.0, random_state=seed)
    found, published = (consensus(labels, 10, method=method) for method in ("auto", "hclce"))
    assert accuracy(truth, found) > accuracy(truth, published) - 0.01


def test_the_seed_hardly_matters():
    labels = make_ensemble(20_000, 20, 10, separation=0.9, random_state=4)[0]
    first, *others = (consensus(labels, 10, random_state=seed) for seed in range(4))
    assert min(accuracy(first, other) for other in others) > 0.97


def test_confidence_marks_the_errors(fitted):
    _, truth, model = fitted
    assert model.confidence_.min() >= 0 and model.confidence_.max() <= 1
    majority = np.array([np.bincount(truth[model.labels_ == j]).argmax() for j in range(6)])
    wrong = majority[model.labels_] != truth
    low = model.confidence_ < np.quantile(model.confidence_, 0.1)
    assert wrong[low].mean() > 4 * wrong[~low].mean()


def test_hierarchy(fitted):
    labels, _, model = fitted
    assert hierarchy.is_valid_linkage(model.linkage_) and hierarchy.is_monotonic(model.linkage_)
    assert np.array_equal(model.labels_for(6), model.labels_)
    leaves, coarser = model.leaves(), np.zeros(len(labels))
    for k in (1, 2, 5, 6, 7, 40, model.n_landmarks_):
        found = model.labels_for(k)
        assert set(found) == set(range(k)) and len(set(zip(found, coarser, strict=True))) == k
        assert same_partition(found, hierarchy.cut_tree(model.linkage_, k)[leaves, 0])
        assert np.array_equal(model.labels_for(k, labels[:50]), found[:50])
        coarser = found
    with pytest.raises(ValueError, match="leaves"):
        model.labels_for(model.n_landmarks_ + 1)


def test_names_of_labels_change_nothing(fitted):
    labels, _, model = fitted
    rng = np.random.default_rng(0)
    renamed = np.column_stack([rng.permutation(10**6)[column] for column in labels.T])
    again = ScalableHCLCE(6).fit(renamed)
    assert np.array_equal(again.labels_, model.labels_)
    assert np.array_equal(again.confidence_, model.confidence_)


@pytest.mark.parametrize("k", [6, (4, 20)])
def test_order_and_copies_change_nothing_without_landmarks(k):
    labels = make_ensemble(400, 15, 6, k=k, separation=0.8, random_state=1)[0]
    found, rng = consensus(labels, 6), np.random.default_rng(0)
    rows = rng.permutation(400)
    assert same_partition(
        consensus(labels[rows][:, rng.permutation(15)], 6, random_state=5), found[rows]
    )
    assert np.array_equal(consensus(np.repeat(labels, 1000, axis=0), 6)[::1000], found)
    assert np.array_equal(consensus(labels, 6, sample_weight=np.full(400, 2.0**-40)), found)


@pytest.mark.parametrize("c", [2, 5, 10])
def test_a_small_group_survives(c):
    truth = np.arange(100_000) % c
    truth[500:520] = c
    found = consensus(noisy_copies(truth, 20, 0.05), c + 1)
    assert np.array_equal(np.flatnonzero(found == c), np.arange(500, 520))


def test_identical_partitions_come_back():
    truth = np.repeat([0, 1, 2], [240, 45, 15])
    model = ScalableHCLCE().fit(np.tile(truth[:, None], 10))
    assert np.array_equal(model.labels_, truth)
    for scores in (model.confidence_, model.cluster_stability_, model.partition_quality_):
        assert_allclose(scores, 1)


def test_scores_of_clusters_and_partitions(clear):
    labels, truth = clear
    labels[:, 4] = np.random.default_rng(1).integers(0, 3, len(truth))
    labels[:30, 0] = -1
    with pytest.warns(UserWarning, match="chance"):
        model = ScalableHCLCE(3).fit(labels)
    pairs = [(column[column >= 0], model.labels_[column >= 0]) for column in labels.T]
    assert_allclose(
        model.partition_quality_, [normalized_mutual_info_score(*pair) for pair in pairs]
    )
    jaccard = [
        [
            max(np.sum((a == i) & (b == j)) / np.sum((a == i) | (b == j)) for i in range(3))
            for j in range(3)
        ]
        for a, b in pairs
    ]
    assert_allclose(model.cluster_stability_, np.delete(jaccard, 4, axis=0).mean(axis=0))


def test_support_shows_a_cluster_that_one_run_alone_has(estimator):
    labels = noisy_copies(np.arange(300) % 3, 10, 0)
    labels[np.arange(300) % 3 == 2, 1:] = -1
    labels[:150:3, 9] = -1
    model = estimator(3).fit(labels)
    assert_allclose(model.cluster_stability_, 1)
    assert_allclose(model.cluster_support_[model.labels_[:3]], [0.95, 1, 0.1])


@pytest.mark.parametrize(
    "u",
    [2 * LANDMARKS - 1, 2 * LANDMARKS, 2 * LANDMARKS + 1, 2 * CORESET_ROWS, 2 * CORESET_ROWS + 1],
)
def test_either_side_of_the_landmark_and_sample_sizes(u):
    truth = np.arange(60_000) % 4
    labels = noisy_copies(truth, 30, 0.15)
    rows = np.sort(np.unique(labels, axis=0, return_index=True)[1])[:u]
    model = ScalableHCLCE(4).fit(labels[rows])
    assert model.n_landmarks_ == (u if u <= 2 * LANDMARKS else 250)
    assert same_partition(model.labels_, truth[rows])


@pytest.mark.parametrize("width", [200, 2_000, 20_000])
def test_a_very_fine_partition_does_no_harm(width):
    labels, truth = make_ensemble(30_000, 12, 5, separation=2, random_state=0)
    labels[:, 0] = np.random.default_rng(0).integers(width, size=len(labels))
    assert accuracy(truth, consensus(labels, 5)) > 0.98


@pytest.mark.parametrize("m", [64, 65, 300])
def test_either_side_of_judging_by_all_partitions(m):
    labels, truth = make_ensemble(2_000, m, 5, k=(5, 12), separation=2, random_state=0)
    assert accuracy(truth, consensus(labels, 5)) > 0.98


@pytest.mark.parametrize("c", [40, 41, 260])
def test_many_clusters(c):
    truth = np.arange(20_000) % c
    assert accuracy(truth, consensus(noisy_copies(truth), c)) > 0.99


@pytest.mark.parametrize(
    "options",
    [
        {"n_landmarks": 2},
        {"max_clusters": 1},
        {"max_clusters": 4, "min_clusters": 5},
        {"min_clusters": 0},
        {"min_cluster_size": 0.5},
        {"method": "exact"},
        {"n_jobs": 0},
    ],
)
def test_bad_options(clear, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        consensus(clear[0], 3, **options)


def test_labels_far_apart_change_nothing():
    labels = make_ensemble(3_000, 6, 4, random_state=0)[0]
    expected = ScalableHCLCE(4).fit(labels)
    found = ScalableHCLCE(4).fit(labels * 100)
    assert np.array_equal(found.confidence_, expected.confidence_)
    assert np.array_equal(found.leaves(), expected.leaves())


def test_a_model_keeps_its_rows_when_the_input_changes():
    labels = make_ensemble(500, 6, 4, dtype=np.uint8, random_state=0)[0]
    model = ScalableHCLCE(4).fit(labels)
    before = model.leaves()
    labels[:] = 0
    assert np.array_equal(model.leaves(), before)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("k", [5, 60])
@pytest.mark.parametrize("scale", [1e-320, 1e-100, 1e12, 1e100, 1e300])
def test_weights_of_any_size_give_the_result_of_their_proportions(estimator, k, scale):
    labels, weights = noisy_copies(np.arange(600) % k, 8, 0.15), 2.0 ** (np.arange(600) % 3)
    k = k if estimator is HCLCE else "auto"
    found = estimator(k).fit_predict(labels, sample_weight=scale * weights)
    assert same_partition(found, estimator(k).fit_predict(labels, sample_weight=weights))


@pytest.mark.parametrize("method", ["linkage", "agreement"])
def test_showing_or_copying_a_model_leaves_its_hierarchy_for_later(method):
    labels = noisy_copies(np.arange(600) % 20, 5, 0.1)
    model = ScalableHCLCE(method=method).fit(labels)
    model._repr_mimebundle_()
    make_pipeline(model)._repr_mimebundle_()
    twins = copy.copy(model), copy.deepcopy(model)
    assert not any(name in vars(one) for one in (model, *twins) for name in DEFERRED)
    assert not np.shares_memory(twins[1].labels_, model.labels_)
    expected = model.labels_for(30)
    model.fit(labels[:100])
    assert all(np.array_equal(twin.labels_for(30), expected) for twin in twins)


def test_the_results_of_an_unfitted_model_say_so(estimator):
    names = [name for name in dir(estimator) if name.endswith("_") and name[0] != "_"]
    assert len(names) >= 4
    for name in names:
        with pytest.raises(NotFittedError):
            getattr(estimator(), name)
