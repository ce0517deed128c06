"""`ResampledConsensus`, with few resamples and nulls so that it is quick."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hclce_fast._resampling.scores import choose_k
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.cluster.hierarchy import fcluster, linkage
from sklearn.cluster import DBSCAN, AgglomerativeClustering, FeatureAgglomeration, KMeans
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from hclce_fast import ResampledConsensus
from hclce_fast._resampling import null

from ..helpers import same_partition
from ..metrics import naive
from ..storage.test_storage import modules_named

CORRELATION = AgglomerativeClustering(metric="correlation", linkage="average")


def mixture(k=3, n=90, d=6, spread=6.0, seed=0):
    rng = np.random.default_rng(seed)
    truth = np.arange(n) % k
    return spread * rng.standard_normal((k, d))[truth] + rng.standard_normal((n, d)), truth


def quick(k=(2, 4), clusterer=None, **options):
    return ResampledConsensus(k, clusterer, **{"n_resamples": 8, "n_nulls": 0} | options)


@pytest.fixture(scope="module")
def model():
    return quick(n_nulls=6).fit(mixture()[0])


def test_a_mixture_gets_its_k_and_its_classes(model):
    assert model.n_clusters_ == 3 and same_partition(model.labels_, mixture()[1])
    assert [len(set(model.labels_for(k))) for k in (1, 2, 3, 4)] == [1, 2, 3, 4]
    with pytest.raises(ValueError, match=r"k=5 was not tried.*\[2, 3, 4\]"):
        model.labels_for(5)


def test_the_table_equals_its_twins(model):
    table = pd.DataFrame(model.scores_)
    assert list(table) == ["k", "pac", "delta_area", "entropy", "gain", "p_value"]
    runs = [model.runs_[k] for k in table["k"]]
    a, b, c = map(naive.area, runs)
    assert_allclose(table["delta_area"], [a, (b - a) / a, (c - b) / b], atol=1e-6)
    assert_allclose(table["pac"], list(map(naive.pac, runs)))
    assert_allclose(table["entropy"], list(map(naive.entropy, runs)), atol=1e-6)
    nulls = np.log(model.null_scores_["entropy"] + 0.001)
    own = np.log(table["entropy"].to_numpy() + 0.001)
    assert_allclose(table["gain"], nulls.mean(axis=0) - own)
    one_against_many = stats.ttest_ind(nulls, own[None], alternative="greater").pvalue
    assert_allclose(table["p_value"], np.minimum(3 * one_against_many, 1))


def test_the_labels_are_average_link_on_the_consensus_matrix():
    model = quick(n_resamples=25, clusterer=CORRELATION).fit(mixture(spread=0.7)[0])
    for k, runs in model.runs_.items():
        tree = linkage(1 - naive.pair_values(runs), "average")
        assert same_partition(model.labels_for(k), fcluster(tree, k, "maxclust"))


def test_large_data_is_labelled_without_its_matrix():
    features, truth = mixture(n=6_000)
    model = quick(3, n_resamples=12)
    tracemalloc.start()
    model.fit(features)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert same_partition(model.labels_, truth) and peak < 4 * len(features) ** 2


def test_each_resample_serves_every_k_and_rounds_down():
    runs = quick(max_samples=0.75).fit(mixture()[0]).runs_
    drawn = runs[2] >= 0
    assert drawn.sum(axis=0).tolist() == [67] * 8 and len(np.unique(drawn, axis=1).T) == 8
    assert np.array_equal(runs[4] >= 0, drawn)


@pytest.mark.parametrize("n, d", [(100, 4), (40, 300)])
def test_an_elongated_gaussian_has_one_cluster(n, d):
    features = np.random.default_rng(0).standard_normal((n, d)) / np.arange(1, d + 1)
    with pytest.warns(UserWarning, match="No clusters were found"):
        model = quick((2, 3), n_nulls=5).fit(features)
    assert model.n_clusters_ == 1 and not model.labels_.any() and model.labels_for(2).max() == 1


def test_a_null_has_the_mean_and_covariance_of_the_data():
    features = mixture(d=3)[0] + 50
    drawn = null.Gaussian.fit(features).draw(100_000, np.random.default_rng(0))
    assert_allclose(drawn.mean(axis=0), features.mean(axis=0), atol=0.1)
    assert_allclose(np.cov(drawn.T), np.cov(features.T), atol=0.5)


def test_any_k_may_pass_the_test_and_then_the_largest_gain_wins():
    labels = {k: np.arange(60) % k for k in (2, 3, 4)}
    scores = {"k": [2, 3, 4], "pac": [0.3, 0.05, 0.2], "gain": [-0.5, 1.7, 0.5]}
    scores = {name: np.array(column) for name, column in scores.items()}
    assert choose_k(scores | {"p_value": np.array([1, 0.04, 0.009])}, labels, True) == 3
    assert choose_k(scores | {"p_value": np.array([1, 0.04, 0.011])}, labels, True) == 1


def test_of_several_stable_k_the_largest_wins():
    truth = np.arange(120) % 4
    centres = np.array([[0, 0], [0, 12], [200, 0], [200, 30]])
    features = centres[truth] + np.random.default_rng(0).standard_normal((120, 2))
    model = quick((2, 5)).fit(features)
    assert model.scores_["pac"][:3].tolist() == [0, 0, 0] and model.n_clusters_ == 4
    assert np.isnan(model.scores_["p_value"]).all()


def test_an_outlier_that_is_always_split_off_is_no_further_cluster():
    features = mixture()[0]
    features[0] += 4
    model = quick((3, 4), AgglomerativeClustering(linkage="average")).fit(features)
    assert np.bincount(model.labels_for(4)).min() == 1 and model.n_clusters_ == 3


def test_the_default_k_means_finds_many_clusters_in_wide_data():
    features, truth = mixture(k=7, n=63, d=1_000, spread=0.5)
    model = quick((6, 8)).fit(features)
    assert model.n_clusters_ == 7 and same_partition(model.labels_, truth)
    assert model.n_features_in_ == 1_000


def test_large_data_is_tested_on_a_subset_as_large_as_the_nulls(monkeypatch):
    sizes = []

    class Recorded(AgglomerativeClustering):
        def fit(self, X, y=None):
            sizes.append(len(X))
            return super().fit(X)

    monkeypatch.setattr(null, "TEST_SAMPLES", 100)
    model = quick(clusterer=Recorded(), n_nulls=6).fit(mixture(n=200)[0])
    assert sizes == [160] * 8 + [80] * 8 * 7  # and one tree for each resample
    assert model.n_clusters_ == 3 and len(model.labels_) == 200


def test_correlation_distance_gives_the_cuts_of_scipy():
    features = mixture(spread=1.0)[0]
    for k, runs in quick(range(2, 9, 3), CORRELATION).fit(features).runs_.items():
        for run in runs.T:
            tree = linkage(features[run >= 0], "average", "correlation")
            assert same_partition(run[run >= 0], fcluster(tree, k, "maxclust"))


@pytest.mark.parametrize(
    "clusterer",
    [
        GaussianMixture(),
        make_pipeline(PCA(2), KMeans()),
        make_pipeline(StandardScaler(), make_pipeline("passthrough", AgglomerativeClustering())),
    ],
    ids=["mixture", "pca", "nested"],
)
def test_any_clusterer_or_pipeline(clusterer):
    features, truth = mixture()
    before = repr(clusterer)
    model = quick(3, clusterer, max_features=0.9).fit(pd.DataFrame(features).add_prefix("x"))
    assert same_partition(model.labels_, truth) and repr(clusterer) == before


def test_features_are_resampled_too():
    features = np.column_stack([np.arange(40) % 2, np.arange(40) // 20])
    runs = quick(2, max_samples=1.0, max_features=1, n_resamples=16).fit(features).runs_[2]
    used = [[same_partition(run, column) for column in features.T] for run in runs.T]
    assert set(map(tuple, used)) == {(True, False), (False, True)}


def test_n_jobs_changes_nothing(model):
    other = quick(n_nulls=6, n_jobs=2).fit(mixture()[0])
    np.testing.assert_equal(other.runs_, model.runs_)
    np.testing.assert_equal(other.scores_, model.scores_)


def test_the_seed_decides_the_runs_and_the_nulls_do_not(model):
    features = mixture()[0]
    np.testing.assert_equal(quick().fit(features).runs_, model.runs_)
    assert not np.array_equal(quick(random_state=1).fit(features).runs_[2], model.runs_[2])


def test_the_progress_bar(capsys):
    with warnings.catch_warnings(action="ignore"):
        quick(2, CORRELATION, n_nulls=3, verbose=True).fit(mixture()[0])
    shown = capsys.readouterr()
    assert "null 3 of 3" in shown.err and "100%" in shown.err and not shown.out


def test_a_sample_in_no_resample_gets_minus_one():
    with pytest.warns(UserWarning, match="in no resample") as caught:
        model = quick(3, n_resamples=2, max_samples=0.5).fit(mixture()[0])
    unseen = (model.runs_[3] < 0).all(axis=1)
    assert len(caught) == 1 and np.array_equal(model.labels_ < 0, unseen)
    assert np.array_equal(model.labels_for(1) < 0, unseen)


def test_every_fitted_attribute_is_in_the_reference(model):
    fitted = {name for name in vars(model) if name.endswith("_")}
    assert fitted <= set(model.__doc__.partition("Attributes")[2].split())


def test_a_pickle_names_only_the_public_class(model):
    data = pickle.dumps(model)
    assert {name for name in modules_named(data) if "numpy" not in name} == {"hclce_fast"}
    np.testing.assert_equal(vars(pickle.loads(data)), vars(model))


class NeverFitted(KMeans):
    def fit(self, X, y=None, sample_weight=None):
        raise AssertionError("Work began before the checks ended.")


FEATURES = mixture(n=30)[0]


@pytest.mark.parametrize(
    "features, options, message",
    [
        (np.where(FEATURES[4, 2] == FEATURES, np.nan, FEATURES), {}, "NaN.*row 4 and column 2"),
        (sparse.csr_array(FEATURES), {}, "dense"),
        (FEATURES[np.arange(30) % 3], {}, "3 distinct"),
        (FEATURES, {"k": (2, 16), "max_samples": 0.5}, "k=16 is more than the 15"),
        (FEATURES, {"k": (1, 3)}, "k must be .* at least 2"),
        (FEATURES, {"k": range(3)}, "at least 2"),
        (FEATURES, {"k": (4, 3)}, "largest k"),
        (FEATURES, {"k": [2, 3, 4]}, "a pair"),
        (FEATURES, {"n_resamples": 1}, "n_resamples"),
        (FEATURES, {"n_nulls": 2}, "n_nulls.*or 0"),
        (FEATURES, {"max_samples": 1.5}, "max_samples"),
        (FEATURES, {"max_samples": 1.0}, "leave nothing out"),
        (FEATURES, {"max_features": 0}, "max_features"),
        (FEATURES, {"n_jobs": 0}, "n_jobs"),
        (FEATURES, {"clusterer": "kmeans"}, "clusterer must follow"),
        (FEATURES, {"clusterer": DBSCAN()}, "n_clusters or n_components"),
        (FEATURES, {"clusterer": PCA()}, "fit_predict"),
        (FEATURES, {"clusterer": FeatureAgglomeration()}, "label samples"),
        (FEATURES, {"clusterer": AgglomerativeClustering(metric="precomputed")}, "precomputed"),
        (FEATURES, {"clusterer": AgglomerativeClustering(distance_threshold=1)}, "threshold"),
        (np.vstack([FEATURES, np.ones(6)]), {"clusterer": CORRELATION}, "row 30.*correlation"),
    ],
)
def test_bad_input_is_refused_before_any_work(features, options, message):
    model = quick(3).fit(FEATURES).set_params(**{"k": (2, 4), "clusterer": NeverFitted()} | options)
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(features)
    with pytest.raises(NotFittedError):
        model.labels_for(3)


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks([ResampledConsensus(3, n_resamples=6, n_nulls=0)])
def test_estimator_checks(estimator, check):
    check(estimator)
