"""The kernels of `ResampledConsensus` against their twins, and its nulls."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from scipy.special import entr

from hclce_fast._resampling import kmeans, verdict

from ..helpers import same_partition
from ..metrics import naive as naive_scores
from . import naive


@pytest.mark.parametrize("n, d", [(21, 1), (40, 3), (75, 12), (30, 40)])
def test_k_means_equals_its_twin(n, d):
    rng, ks = np.random.default_rng(n), [2, 4, 5]
    tables = np.array([kmeans.principal_components(rng.standard_normal((n, d))) for _ in range(2)])
    rows = np.array([np.sort(rng.permutation(n)[: n * 4 // 5]) for _ in range(3)])
    runs = np.full((2, len(ks), 3, n), -1, np.int16)
    kmeans.fill_runs(tables, rows, ks, np.random.default_rng(0), runs)
    draws = np.random.default_rng(0).random((3, kmeans.STARTS, ks[-1], kmeans.AT_ONCE))
    for table, place, run in np.ndindex(runs.shape[:3]):
        expected = naive.k_means(tables[table, rows[run]].astype(float), ks[place], draws[run])
        found = runs[table, place, run]
        assert same_partition(found[rows[run]], expected) and np.sum(found >= 0) == len(expected)


def test_k_means_with_fewer_distinct_points_than_clusters():
    truth = np.arange(20) % 3
    runs = np.full((1, 1, 1, 20), -1, np.int16)
    table = kmeans.principal_components(np.eye(3)[truth])
    kmeans.fill_runs(table[None], np.arange(20)[None], [5], np.random.default_rng(0), runs)
    assert same_partition(runs.ravel(), truth)


@pytest.mark.parametrize("shape", [(30, 4), (10, 50)])
@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_components_keep_distances_in_any_unit(shape, unit):
    features = np.random.default_rng(0).standard_normal(shape) + 1e6
    components = kmeans.principal_components(features * unit)
    ratios = pdist(components) / pdist(features)
    assert_allclose(ratios, ratios[0], rtol=1e-5)
    assert np.all(np.diff(components.var(axis=0)) <= 0)


@pytest.mark.parametrize("n_runs", [2, 10, 37])
def test_the_scores_equal_their_twins(n_runs):
    runs = np.random.default_rng(n_runs).integers(-1, 3, (2, n_runs, 45), np.int16)
    scores = verdict.score_runs(runs)
    a, b = (naive_scores.area(table.T) for table in runs)
    entropies = [naive_scores.entropy(table.T) for table in runs]
    assert_allclose(scores["pac"], [naive_scores.pac(table.T) for table in runs])
    assert_allclose(scores["delta_area"], [a, (b - a) / a])
    assert_allclose(scores["entropy"], entropies)
    most = entr([a, b]) + entr([1 - a, 1 - b])
    assert_allclose(scores["instability"], np.sqrt(entropies / most))


def test_large_data_is_scored_within_the_stated_error(monkeypatch):
    rng = np.random.default_rng(0)
    truth = np.arange(3_000) // 1_000  # sorted, so that neighbours are no random pairs
    runs = np.where(rng.random((1, 10, 3_000)) < 0.2, rng.integers(-1, 3, (1, 10, 3_000)), truth)
    estimate = verdict.score_runs(runs.astype(np.int16))
    monkeypatch.setattr(verdict, "ALL_PAIRS_SAMPLES", 3_000)
    for name, exact in verdict.score_runs(runs.astype(np.int16)).items():
        assert 0 < abs(estimate[name] - exact) < 0.003


@pytest.mark.parametrize("shape", [(60, 3), (12, 11), (12, 40)])
def test_a_null_has_the_mean_and_covariance_of_the_data(shape):
    rng = np.random.default_rng(0)
    features = rng.exponential(size=shape) @ rng.random((shape[1], shape[1]))
    nulls = verdict.draw_nulls(features, 400, rng)
    assert_allclose(nulls[0].mean(axis=0), features.mean(axis=0))
    assert_allclose(np.cov(nulls[0].T), np.cov(features.T))
    drift = (nulls.mean(axis=0) - features.mean(axis=0)) / features.std(axis=0)
    assert abs(drift).max() < 0.25  # no sample of a null remembers its own
