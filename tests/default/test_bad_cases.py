"""Ensembles with a plain answer that is easy to miss: many clusters, junk, partial overlap."""

import warnings

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score as ari

from benchmarks.planted import planted, shared_errors
from hclce_fast import ScalableHCLCE, baselines, consensus

from ..helpers import loose_matchers, noisy_copies, same_partition


def zipf_truth(k, n, exponent=1.0):
    """Every cluster has at least two samples."""
    shares = np.arange(1, k + 1) ** -exponent
    drawn = np.random.default_rng(0).choice(k, n - 2 * k, p=shares / shares.sum())
    return np.concatenate([np.arange(k), np.arange(k), drawn])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("given", [False, True], ids=["auto", "k"])
@pytest.mark.parametrize(
    "truth",
    [zipf_truth(1500, 100_000), np.arange(6000) // 2, np.arange(1000) % 900],
    ids=["long tail", "pairs", "deduplication"],
)
def test_identical_runs_of_many_clusters_come_back(truth, given):
    found = consensus(noisy_copies(truth, 3, 0), truth.max() + 1 if given else "auto")
    assert same_partition(found, truth)


def test_noisy_runs_of_a_long_tail():
    truth = zipf_truth(300, 4000)
    for n_clusters in (300, "auto"):
        assert ari(truth, consensus(noisy_copies(truth, 10, 0.4), n_clusters)) > 0.97


def test_features_and_ids_are_no_deduplication(estimator):
    rng = np.random.default_rng(0)
    ids = rng.permuted(np.tile(np.arange(1000)[:, None], 3), axis=0)
    counts = rng.integers(5000, size=(1000, 3))
    correlated = counts[:, :1] + rng.integers(30, size=(1000, 3))
    for table in (ids, counts, correlated, counts[:, :1]):
        with pytest.raises(ValueError, match="features or ids"):
            estimator(3).fit(table)


@pytest.mark.filterwarnings("error")
def test_overlapping_tiles_are_stitched():
    y, x = np.divmod(np.arange(90 * 90), 90)
    truth = (y + 3) // 9 * 11 + (x + 3) // 9
    corners = [(top, left) for top in range(0, 61, 15) for left in range(0, 61, 15)]
    inside = [(y - a >= 0) & (y - a < 30) & (x - b >= 0) & (x - b < 30) for a, b in corners]
    tiles = np.where(inside, truth, -1).T
    assert same_partition(consensus(tiles), truth)
    assert same_partition(consensus(tiles, min_cluster_size=2), truth)


@pytest.mark.parametrize("seed", range(5))
def test_overlapping_batches(seed):
    truth = np.random.default_rng(seed).integers(5, size=600)
    first_rows = np.array([0, 150, 300])
    places = np.arange(600)[:, None] - first_rows
    labels = np.where((places >= 0) & (places < 300), noisy_copies(truth, 3, 0.05, seed), -1)
    assert ari(truth, consensus(labels, 5)) > 0.85


@pytest.mark.parametrize("seed", range(10))
def test_very_many_very_noisy_runs(seed):
    truth = np.arange(700) % 7
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # no run is at chance, though every ARI is below 0.05
        assert same_partition(consensus(noisy_copies(truth, 300, 0.7, seed), 7), truth)


@pytest.mark.filterwarnings("ignore:.*chance")
def test_auto_answers_one_when_the_runs_do():
    labels = np.zeros((300, 100), int)
    labels[np.random.default_rng(0).integers(300, size=(2, 100)), np.arange(100)] = 1
    model = ScalableHCLCE().fit(labels)
    assert model.n_clusters_ == 1 and not model.labels_.any()
    labels[:20] = 2  # as few samples are a cluster if the runs agree on them
    assert same_partition(consensus(labels), np.arange(300) < 20)


def test_a_giant_cluster_of_84_percent_warns():
    dominant = np.repeat(range(6), [840, 32, 32, 32, 32, 32])
    pieces = 6 + np.random.default_rng(0).integers(11, size=(1000, 8))
    with pytest.warns(UserWarning, match="One cluster holds 84.0%"):
        consensus(np.where(dominant[:, None] == 0, pieces, dominant[:, None]), 6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(1000, 1040))
def test_the_default_is_not_far_behind_on_planted_ensembles(seed):
    case = planted(seed, most_clusters=40)
    peers = (
        baselines.eac(case.labels, case.n_clusters),
        consensus(case.labels, method="agreement"),
    )
    best = max(ari(case.truth, found) for found in peers)
    margin = 0.1 if best > 0.9 else 0.35
    for n_clusters in (case.n_clusters, "auto"):
        assert ari(case.truth, consensus(case.labels, n_clusters)) > best - margin, case.description


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(1000, 1025))
def test_the_default_is_not_far_behind_its_average_link_where_runs_err_together(seed):
    case = shared_errors(seed, most_clusters=80)
    found, linked = (consensus(case.labels, case.n_clusters, method=m) for m in ("auto", "linkage"))
    assert ari(case.truth, found) > ari(case.truth, linked) - 0.1, case.description


@pytest.mark.parametrize("n_runs", [3, 4, 5])
@pytest.mark.parametrize("size", [2, 5])
def test_matchers_that_merge_at_random_are_outvoted(n_runs, size):
    truth = np.arange(1000 * size) // size
    for seed in range(10):
        assert ari(truth, consensus(loose_matchers(truth, n_runs, 0.15, seed))) > 0.95


@pytest.mark.parametrize("n_loose, n_runs", [(1, 3), (1, 4), (2, 5)])
@pytest.mark.parametrize("linked", [20, 200, 1000])
@pytest.mark.parametrize("sizes", [[2], [1, 2], [1, 1, 1, 4]], ids=str)
def test_a_link_that_a_minority_makes_is_not_kept(n_loose, n_runs, linked, sizes):
    strict = np.repeat(np.arange(1000), np.resize(sizes, 1000))
    loose = np.where(strict < linked, strict // 2 * 2, strict)
    labels = np.column_stack([loose] * n_loose + [strict] * (n_runs - n_loose))
    assert same_partition(consensus(labels), strict)
