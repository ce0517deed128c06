from functools import partial

import joblib
import numpy as np
import pytest
from scipy import sparse
from sklearn.cluster import DBSCAN, AgglomerativeClustering, FeatureAgglomeration, KMeans, MeanShift
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import KNeighborsTransformer, kneighbors_graph
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from hclce_fast import HCLCE, BaseClusterings, ScalableHCLCE

from .helpers import same_partition


def expected_failures(estimator):
    if isinstance(estimator, BaseClusterings):
        return {}
    reason = "it feeds fractions whatever the tags say, and those are refused as features"
    return {
        "check_clustering": f"{reason}; see test_the_rules_of_check_clustering_on_labels",
        "check_positive_only_tag_during_fit": f"{reason}; see the form 'negative' in test_input",
        "check_sample_weight_equivalence_on_dense_data": f"{reason}; see test_weights_are_copies",
    }


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [HCLCE(), ScalableHCLCE(2), BaseClusterings(n_partitions=3)],
    expected_failed_checks=expected_failures,
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_weights_are_copies(estimator, clear):
    labels, weights = clear[0], np.random.default_rng(0).integers(0, 4, 120)
    weighted = estimator(5).fit(labels, sample_weight=weights)
    repeated = estimator(5).fit(np.repeat(labels, weights, axis=0))
    assert np.array_equal(weighted.predict(labels), repeated.predict(labels))


def test_the_rules_of_check_clustering_on_labels(estimator, clear):
    model = estimator(3).fit(clear[0].tolist())
    assert model.labels_.dtype == np.int32 and np.array_equal(model.labels_, clear[1])
    assert np.array_equal(model.fit_predict(clear[0]), clear[1])


@pytest.mark.parametrize("random_state", [0, None])
def test_global_random_state_is_untouched(estimator, random_state):
    features = make_blobs(1500, 4, centers=4, cluster_std=4, random_state=0)[0]
    state = np.random.get_bit_generator().state["state"]
    runs = BaseClusterings(n_partitions=8, random_state=random_state).fit_transform(features)
    estimator(4, random_state=random_state).fit(runs)
    after = np.random.get_bit_generator().state["state"]
    assert after["pos"] == state["pos"] and np.array_equal(after["key"], state["key"])


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_pipeline(estimator, form):
    features, truth = make_blobs(500, 6, centers=4, random_state=0)
    model = make_pipeline(BaseClusterings(), estimator(4))
    found = model.fit_predict(form(features[:400]))
    assert same_partition([*found, *model.predict(form(features[400:]))], truth)
    assert [run.n_clusters for run in model[0].clusterers_][::19] == [20, 2]


def test_any_clusterers_with_subsampling():
    features, truth = make_blobs(600, 6, centers=3, random_state=0)
    given = [KMeans(3, n_init=5), GaussianMixture(3), AgglomerativeClustering(3), DBSCAN(eps=3.5)]
    runs = BaseClusterings(given, n_partitions=6, max_samples=200, max_features=0.9)
    labels = runs.fit_transform(features)
    assert labels.shape == (600, 6) and all(same_partition(column, truth) for column in labels.T)
    assert len(runs.clusterers_[2].labels_) == 200 and runs.clusterers_[0].n_features_in_ == 5
    assert np.array_equal(runs.set_params(n_jobs=2).fit_transform(features), labels)
    assert not hasattr(given[0], "labels_")


@pytest.mark.parametrize("nested", [False, True])
def test_a_pipeline_without_predict_finds_neighbours_in_its_own_space(nested):
    rng = np.random.default_rng(0)
    truth = np.arange(600) % 2
    features = np.column_stack([1e-3 * truth, 1e3 * rng.random(600)])  # the classes need scaling
    last = make_pipeline("passthrough", make_pipeline(DBSCAN())) if nested else DBSCAN()
    runs = BaseClusterings([make_pipeline(StandardScaler(), last)], max_samples=300)
    assert same_partition(runs.fit_transform(features)[:, 0], truth)


@pytest.mark.parametrize("n, fitted_rows", [(10_000, 10_000), (10_001, 10_000), (70_000, 10_000)])
def test_large_inputs_are_fitted_on_samples(n, fitted_rows):
    features, truth = make_blobs(n, 8, centers=3, random_state=0)
    runs = BaseClusterings(n_partitions=2, k=3)
    assert same_partition(runs.fit_transform(features)[:, 0], truth)
    assert len(runs.clusterers_[0].labels_) == fitted_rows


@pytest.mark.parametrize(
    "options",
    [
        {"clusterers": []},
        {"clusterers": ["a"]},
        {"clusterers": [StandardScaler()]},
        {"clusterers": [FeatureAgglomeration()]},
        {"k": (5, 2)},
        {"k": 99},
        {"max_samples": 1.5},
        {"max_features": 0},
    ],
)
def test_bad_options(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        BaseClusterings(**options).fit(np.eye(9))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("last", [KMeans(3, copy_x=False), DBSCAN(1.0)])
def test_steps_that_work_in_place_change_neither_the_features_nor_the_runs(form, last):
    points, truth = make_blobs(200, 5, centers=3, random_state=0)
    features = form(5 * points + 100)
    scaler = StandardScaler(copy=False, with_mean=form is np.array)
    runs = BaseClusterings([make_pipeline(scaler, last)], n_partitions=2)
    in_place = runs.fit_transform(features)
    assert (features != form(5 * points + 100)).sum() == 0
    scaler.set_params(copy=True)
    assert np.array_equal(in_place, runs.fit_transform(features))
    assert adjusted_rand_score(truth, in_place[:, 1]) > 0.9


def test_noise_is_kept_where_predict_would_lose_it():
    points, _ = make_blobs(100, 5, centers=3, random_state=0)
    method = MeanShift(cluster_all=False, bandwidth=2.5, bin_seeding=True)
    labels = BaseClusterings([method]).fit_transform(points)[:, 0]
    assert -1 in labels and np.array_equal(labels, method.fit(points).labels_)


def test_the_multiprocessing_backend_after_a_fit_has_started_openmp():
    points, _ = make_blobs(3000, 5, centers=3, random_state=0)
    expected = BaseClusterings(n_partitions=2, k=3).fit_transform(points)
    with joblib.parallel_config(backend="multiprocessing"):
        found = BaseClusterings(n_partitions=2, k=3, n_jobs=2).fit_transform(points)
    assert np.array_equal(found, expected)


def scaling(columns):
    return make_pipeline(make_column_transformer((StandardScaler(), columns)), KMeans(3))


@pytest.mark.parametrize(
    "clusterer, options, advice",
    [
        (scaling(["a", "b"]), {}, "Apply it first"),
        (scaling(slice("a", "b")), {}, "Apply it first"),
        (scaling(make_column_selector("a")), {}, "Apply it first"),
        (scaling([0, 1]), {"max_features": 3}, "Apply it first"),
        (AgglomerativeClustering(connectivity=np.ones((9, 9))), {"max_samples": 5}, "a function"),
        (make_pipeline(KNeighborsTransformer(), DBSCAN(metric="precomputed")), {}, "Pass features"),
    ],
)
def test_what_cannot_work_on_a_subset_is_refused_with_advice(clusterer, options, advice):
    with pytest.raises(ValueError, match=advice):
        BaseClusterings([clusterer], **options).fit(np.eye(9))


def test_columns_by_position_and_connectivity_work_where_they_can():
    points, truth = make_blobs(90, 6, centers=3, random_state=0)
    by_matrix = AgglomerativeClustering(3, connectivity=kneighbors_graph(points, 40))
    by_function = AgglomerativeClustering(3, connectivity=partial(kneighbors_graph, n_neighbors=40))
    whole = BaseClusterings([scaling(slice(0, 6)), by_matrix]).fit_transform(points)
    sampled = BaseClusterings([by_function], max_samples=60).fit_transform(points)
    assert all(same_partition(run, truth) for run in (*whole.T, *sampled.T))
