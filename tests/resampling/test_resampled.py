"""`ResampledConsensus`, with few resamples and nulls so that it is quick."""

import pickle
import tracemalloc
import warnings
from functools import partial

import anndata
import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist, squareform
from sklearn.base import clone
from sklearn.cluster import DBSCAN, AgglomerativeClustering, FeatureAgglomeration, KMeans
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_iris, load_wine, make_blobs
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import kneighbors_graph
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler, scale
from sklearn.utils.estimator_checks import parametrize_with_checks

from hclce_fast import ResampledConsensus
from hclce_fast._resampling import resampled_consensus, verdict

from ..helpers import ROOT, same_partition
from ..metrics import naive
from ..storage.test_storage import modules_named
from .naive import p_values

pytestmark = pytest.mark.filterwarnings(
    "ignore:The best k", "ignore:.*borderline", "ignore:At the best"
)

STORED = pickle.loads((ROOT / "tests/stored/resampled-0.3.0.pickle").read_bytes())
PRECOMPUTED = AgglomerativeClustering(metric="precomputed", linkage="average")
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


def test_the_table_equals_its_twins():
    model = quick(n_nulls=20).fit(mixture(spread=1.5)[0])
    table, nulls = pd.DataFrame(model.scores_), model.null_scores_
    assert_allclose(table["pac"], [naive.pac(model.runs_[k]) for k in table["k"]])
    own = np.log(table["entropy"] + 0.001)
    assert_allclose(table["gain"], np.log(nulls["entropy"] + 0.001).mean(axis=0) - own)
    assert_allclose(table["margin"], nulls["instability"].mean(axis=0) - table["instability"])
    expected = p_values(model.scores_["instability"], nulls["instability"])
    assert_allclose(table["p_value"], expected)
    assert model.n_clusters_ == table["k"][table.query("candidate")["margin"].idxmax()]


@pytest.mark.parametrize("seed", range(3))
def test_iris_has_clusters_and_wine_has_three(seed):
    model = ResampledConsensus((2, 6), random_state=seed)
    assert model.fit(load_iris().data).n_clusters_ in (2, 3)
    assert model.fit(scale(load_wine().data)).n_clusters_ == 3


def drawn(model):
    return model.runs_[2].shape[1], len(model.null_scores_["pac"])


@pytest.mark.parametrize(
    "options, expected",
    [
        ({}, (800, 120)),
        ({"n_resamples": 8}, (8, 120)),
        ({"n_nulls": 5}, (800, 5)),
        ({"n_resamples": 25, "n_nulls": 10}, (25, 10)),
        ({"n_nulls": 0}, (25, 0)),
        ({"clusterer": CORRELATION}, (25, 10)),
    ],
)
def test_doubt_draws_more_but_given_numbers_are_kept(options, expected, monkeypatch):
    monkeypatch.setattr(verdict, "is_in_doubt", lambda *evidence: True)
    assert drawn(ResampledConsensus(2, **options).fit(mixture(2, n=40)[0])) == expected


def test_clear_data_stops_at_once_and_costly_data_early(monkeypatch):
    assert drawn(ResampledConsensus().fit(mixture(4, n=200, d=20)[0])) == (25, 10)
    monkeypatch.setattr(verdict, "is_in_doubt", lambda *evidence: True)
    monkeypatch.setattr(resampled_consensus, "MOST_WORK", 2e7)
    assert drawn(ResampledConsensus(2).fit(mixture(2, n=40)[0])) == (300, 60)


@pytest.mark.parametrize(
    "p_value, margins, expected",
    [(1, [0.1, 0.1], False), (0.03, [0.5, 0], True), (1e-6, [0.5, 0], False)]
    + [(1e-6, [0.5, 0.49], True)],
)
def test_what_is_in_doubt(p_value, margins, expected):
    scores = {"p_value": [p_value, 1], "margin": margins, "gain": margins, "candidate": [True] * 2}
    scores = {name: np.array(column) for name, column in scores.items()}
    nulls = {"instability": np.full((30, 2), 0.5)}
    assert verdict.is_in_doubt(scores, nulls, verdict.Round(4, 30)) == expected


@pytest.mark.parametrize("p_value, n_clusters", [(0.009, 3), (0.011, 1)])
def test_a_borderline_verdict_says_so_and_names_the_best_k(p_value, n_clusters, monkeypatch):
    monkeypatch.setattr(verdict, "least_p_value", lambda scores: p_value)
    with pytest.warns(UserWarning, match="borderline.*The best k is 3"):
        assert quick(n_nulls=6).fit(mixture()[0]).n_clusters_ == n_clusters


def test_a_best_k_at_the_top_of_the_range_warns():
    features = make_blobs(96, n_features=20, centers=12, random_state=0)[0]
    with pytest.warns(UserWarning, match="10, the largest that was tried"):
        ResampledConsensus((2, 10), AgglomerativeClustering()).fit(features)
    with warnings.catch_warnings(action="error"):
        assert ResampledConsensus((2, 14)).fit(features).n_clusters_ == 12


@pytest.mark.parametrize("seed", range(3))
def test_outliers_are_no_clusters(seed):
    features = np.random.default_rng(100 + seed).normal(size=(200, 20))
    features[:3] *= 6
    with pytest.warns(UserWarning, match="No clusters were found"):
        assert not ResampledConsensus((2, 4)).fit(features).labels_.any()


@pytest.mark.filterwarnings("ignore:No clusters")
@pytest.mark.parametrize("n_nulls", [0, 10])
def test_an_outlier_that_takes_a_label_is_named(n_nulls):
    features = mixture()[0]
    features[7] += 200
    with pytest.warns(UserWarning, match=r"row\(s\) \[7\] are in groups too small"):
        quick((2, 6), n_resamples=25, n_nulls=n_nulls).fit(features)


def test_a_list_of_k():
    features = mixture()[0]
    assert list(quick([7, 3, 5, 3]).fit(features).runs_) == [3, 5, 7]
    assert list(quick(np.array([3])).fit(features).runs_) == [3]
    with pytest.warns(UserWarning, match=r"every k from 2 to 4.*range\(2, 5, 2\)"):
        assert list(quick([2, 4]).fit(features).runs_) == [2, 3, 4]
    assert list(quick(range(2, 5, 2)).fit(features).runs_) == [2, 4]


def test_precomputed_distances_give_the_runs_of_their_features():
    features = mixture(spread=1.0)[0]
    distances = squareform(pdist(features, "correlation"))
    with pytest.warns(UserWarning, match="no nulls"):
        model = quick(clusterer=PRECOMPUTED, n_nulls="auto").fit(distances)
    expected = quick(clusterer=CORRELATION).fit(features)
    np.testing.assert_equal(model.scores_, expected.scores_)
    assert same_partition(model.labels_, expected.labels_)


def test_a_pipeline_may_impute():
    features, truth = mixture(d=20)
    features[np.random.default_rng(0).random(features.shape) < 0.05] = np.nan
    steps = make_pipeline(StandardScaler(), SimpleImputer(copy=False), AgglomerativeClustering())
    before = features.copy()
    assert same_partition(quick(clusterer=steps, n_nulls=6).fit(features).labels_, truth)
    np.testing.assert_equal(features, before)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_failure_on_the_nulls_comes_at_once_and_blames_them():
    calls = []

    def logarithm(values):
        calls.append(len(values))
        return np.log1p(values)

    counts = np.random.default_rng(0).poisson(1 + 19 * np.eye(3, 5)[np.arange(90) % 3])
    model = ResampledConsensus((2, 4), make_pipeline(FunctionTransformer(logarithm), KMeans()))
    with pytest.raises(ValueError, match="works on X, but failed on the nulls"):
        model.fit(counts)
    assert len(calls) == 2
    with pytest.raises(ValueError, match="Input X contains NaN"):
        model.fit(counts - 5.5)


class Overwriting(KMeans):
    """It spoils the features that it was given, and takes the first sample for noise."""

    def fit_predict(self, X, y=None):
        labels = super().fit_predict(X)
        X[:], labels[0] = 0, -1
        return labels


@pytest.mark.parametrize("backend", ["sequential", "multiprocessing"])
def test_the_features_stay_and_noise_is_kept_under_any_backend(backend):
    features, truth = mixture()
    steps = make_pipeline(StandardScaler(copy=False), Overwriting(n_init=3))
    model = quick(clusterer=steps, max_samples=1.0, max_features=5, n_jobs=2)
    with joblib.parallel_config(backend=backend), pytest.warns(UserWarning, match="noise in each"):
        model.fit(features)
    assert np.array_equal(features, mixture()[0])
    assert model.labels_[0] == -1 and same_partition(model.labels_for(3)[1:], truth[1:])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", STORED)
def test_a_model_of_release_0_3_opens_whole(name):
    data, seen = STORED[name]
    model = pickle.loads(data)
    found = {attribute: getattr(model, attribute) for attribute in seen if attribute[-1] == "_"}
    found["run_sums"] = {k: runs.sum(axis=0) for k, runs in model.runs_.items()}
    found["labels_for"] = {k: model.labels_for(k) for k in model.runs_}
    np.testing.assert_equal(found | {"params": model.get_params()}, seen)
    assert repr(clone(model)) == repr(model) and "n_nulls=" in repr(model)
    assert drawn(model.fit(mixture()[0])) == (model.n_resamples, model.n_nulls)
    assert model.n_clusters_ == 3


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


def test_of_several_stable_k_the_largest_wins():
    truth = np.arange(120) % 4
    centres = np.array([[0, 0], [0, 12], [200, 0], [200, 30]])
    features = centres[truth] + np.random.default_rng(0).standard_normal((120, 2))
    model = quick((2, 5)).fit(features)
    assert model.scores_["pac"][:3].tolist() == [0, 0, 0] and model.n_clusters_ == 4
    assert model.scores_["candidate"].tolist() == [False, False, True, True]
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

    monkeypatch.setattr(verdict, "TEST_SAMPLES", 100)
    model = quick(clusterer=Recorded(), n_nulls=6).fit(mixture(n=200)[0])
    assert sizes == [80] * 8 * 7 + [160] * 8  # and one tree for each resample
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
        AgglomerativeClustering(connectivity=partial(kneighbors_graph, n_neighbors=40)),
    ],
    ids=["mixture", "pca", "nested", "connectivity"],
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


@pytest.mark.parametrize("options", [{}, {"max_features": 4}])
def test_n_jobs_changes_nothing(options, always_parallel):
    features = mixture(spread=1.5)[0]
    one, two = (quick(n_nulls=6, n_jobs=n, **options).fit(features) for n in (1, 2))
    np.testing.assert_equal(one.runs_, two.runs_)
    np.testing.assert_equal(one.scores_, two.scores_)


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
DISTANCES = squareform(pdist(FEATURES))
BY_NAME = make_pipeline(make_column_transformer((StandardScaler(), ["x0"])), NeverFitted())
NO_IMPUTER = make_pipeline(StandardScaler(), NeverFitted())


@pytest.mark.parametrize(
    "features, options, message",
    [
        (np.where(FEATURES[4, 2] == FEATURES, np.nan, FEATURES), {}, "NaN.*row 4 and column 2"),
        (sparse.csr_array(FEATURES), {}, "dense.*toarray"),
        (anndata.AnnData(FEATURES), {}, "obsm"),
        (np.where(FEATURES > 3, np.nan, FEATURES), {"clusterer": NO_IMPUTER}, "SimpleImputer"),
        (pd.DataFrame(FEATURES).add_prefix("x"), {"clusterer": BY_NAME}, "Apply it first"),
        (FEATURES, {"clusterer": AgglomerativeClustering(connectivity=DISTANCES)}, "a function"),
        (sparse.csr_array(DISTANCES), {"clusterer": PRECOMPUTED}, "graph of neighbours"),
        (DISTANCES, {"clusterer": PRECOMPUTED, "n_nulls": 5}, "no nulls"),
        (DISTANCES, {"clusterer": PRECOMPUTED, "max_features": 0.5}, "max_features must be"),
        (np.triu(DISTANCES), {"clusterer": PRECOMPUTED}, "symmetric"),
        (np.corrcoef(FEATURES), {"clusterer": PRECOMPUTED}, "1 - X"),
        (FEATURES[np.arange(30) % 3], {}, "3 distinct"),
        (FEATURES, {"k": (2, 16), "max_samples": 0.5}, "k=16 is more than the 15"),
        (FEATURES, {"k": (1, 3)}, "k must be .* at least 2"),
        (FEATURES, {"k": range(3)}, "at least 2"),
        (FEATURES, {"k": (4, 3)}, "largest k"),
        (FEATURES, {"k": [2, 3, 4.5]}, "Each k must be an integer"),
        (FEATURES, {"k": []}, "k must be"),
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
