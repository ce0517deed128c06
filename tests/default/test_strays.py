"""Strays, specks and rare groups."""

import warnings

import numpy as np
import pytest

from hclce_fast import HCLCE, ScalableHCLCE, consensus
from hclce_fast.datasets import make_ensemble
from hclce_fast.metrics import accuracy

from ..helpers import noisy_copies, same_partition, with_loners

METHODS = ["auto", "hclce", "linkage"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("n, sizes", [(400, [1] * 4), (400, [3, 2, 1]), (80_000, [1, 2, 5] * 30)])
def test_strays_never_use_up_a_cluster(method, noise, n, sizes):
    truth = np.arange(n) % 4
    model = ScalableHCLCE(4, method=method).fit(with_loners(noisy_copies(truth, 20, noise), sizes))
    assert same_partition(model.labels_[:n], truth) and model.labels_.min() == 0
    assert model.confidence_[n:].max() < 0.4 < 0.9 < np.median(model.confidence_[:n])


@pytest.mark.parametrize("method", METHODS)
def test_specks_that_one_partition_alone_labels(method):
    truth = np.arange(400) % 4
    labels = with_loners(noisy_copies(truth, 20, 0), [3, 3, 3])
    labels[400:, 1:] = -1
    model = ScalableHCLCE(4, method=method).fit(labels)
    assert same_partition(model.labels_[:400], truth)
    assert model.confidence_[400:].max() < 0.06 and model.confidence_[:400].min() > 0.99


def test_confidence_follows_the_number_of_labels(estimator):
    labels = noisy_copies(np.arange(300) % 3, 10, 0)
    labels[0, 2:], labels[1, 5:] = -1, -1
    assert estimator(3).fit(labels).confidence_[:3] == pytest.approx([0.2, 0.5, 1])


@pytest.mark.parametrize("n_clusters, method", [(6, "auto"), (6, "hclce"), ("auto", "auto")])
def test_a_rare_group_is_told_from_strays(n_clusters, method):
    truth = np.arange(100_000) % 5
    truth[:20] = 5
    labels = with_loners(noisy_copies(truth, 20, 0.05), [1, 1, 1, 2])
    assert same_partition(consensus(labels, n_clusters, method=method)[:100_000], truth)


@pytest.mark.parametrize("n_clusters", [6, "auto"])
@pytest.mark.parametrize("seed", range(3))
def test_a_rare_group_under_fine_partitions(n_clusters, seed):
    labels, truth = make_ensemble(20_000, 20, 5, separation=3, random_state=0)
    found = consensus(with_loners(labels, [30, 1, 2]), n_clusters, random_state=seed)
    assert same_partition(found[:-3], np.append(truth, [5] * 30))


@pytest.mark.parametrize("noise", [0, 0.05])
def test_more_strays_than_landmarks_do_not_pile_up_into_a_cluster(noise):
    truth = np.arange(8_000) % 5
    labels = with_loners(noisy_copies(truth, 10, noise), [1, 1, 2] * 700)
    found = consensus(labels, method="linkage")
    assert same_partition(found[:8_000], truth) and found.max() == 4
    # A quarter of the samples are no strays to "auto": the runs agree on 2,105 clusters.
    assert same_partition(consensus(labels), np.append(truth, labels[8_000:, 0]))


@pytest.mark.parametrize("n, sizes", [(400, [3, 2, 1, 1] * 3), (8_000, [1, 2, 5] * 30)])
def test_nor_do_strays_get_clusters_under_auto(n, sizes):
    assert consensus(with_loners(noisy_copies(np.arange(n) % 4, 20, 0.03), sizes)).max() == 3


def test_a_scrap_of_a_border_is_no_rare_group():
    labels, truth = make_ensemble(200_000, 20, 10, k=10, separation=1.0, random_state=1)
    for seed in (1, 5):  # these draw a tiny cell that lies between several classes
        assert accuracy(truth, consensus(labels, 10, n_landmarks=500, random_state=seed)) > 0.88


def test_nor_is_it_one_under_fine_partitions():
    labels, truth = make_ensemble(10_000, 20, 10, k=(10, 60), separation=1.0, random_state=7)
    assert min(accuracy(truth, consensus(labels, 10, random_state=s)) for s in range(4)) > 0.86


def test_min_cluster_size_overrules_either_way():
    truth = np.arange(1200) % 4
    labels = with_loners(noisy_copies(truth, 20, 0.05), [8])
    assert np.bincount(consensus(labels, 4)).min() == 300
    assert np.bincount(consensus(labels, 4, min_cluster_size=8))[-1] == 8
    assert np.bincount(consensus(labels, 5))[-1] == 8
    assert np.bincount(consensus(labels, 5, min_cluster_size=9))[-1] >= 9
    assert ScalableHCLCE(min_cluster_size=8).fit(labels).n_clusters_ == 5
    with pytest.warns(UserWarning, match="min_cluster_size=400"):
        consensus(labels, 4, min_cluster_size=400)


def test_finer_cuts_do_not_go_to_specks():
    truth = np.arange(800) % 8
    labels = with_loners(np.hstack([noisy_copies(truth // 2, 8, 0), truth[:, None]]), [1, 2, 1])
    assert same_partition(ScalableHCLCE(4).fit(labels).labels_for(8)[:800], truth)


def test_of_unconnected_groups_the_largest_stay_apart():
    truth = np.repeat(np.arange(5), [30, 200, 40, 150, 100])
    found = consensus(noisy_copies(truth, 5, 0), 3, method="linkage")
    assert same_partition(found, np.where(np.isin(truth, [0, 2]), 1, truth))


@pytest.mark.parametrize("kind", [HCLCE, ScalableHCLCE])
def test_a_giant_cluster_warns_unless_the_partitions_have_one(kind):
    dominant = np.repeat([0, 1], [950, 50])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        kind(2).fit(noisy_copies(dominant, 10, 0))
    cut_up = np.where(dominant[:, None], 9, np.random.default_rng(0).integers(3, size=(1000, 4)))
    with pytest.warns(UserWarning, match="One cluster holds 95.0%"):
        kind(2).fit(cut_up)
