"""The kernels that pass over rows, each against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from hclce_fast._ensemble import ensemble as ensemble_module
from hclce_fast._ensemble.coassociation import group_products, mean_co_association
from hclce_fast._ensemble.distinct import group_rows
from hclce_fast._ensemble.reliability import reliability
from hclce_fast._input.containers import open_rows
from hclce_fast._input.label_index import index_labels
from hclce_fast._scaling.landmarks import choose_landmarks
from hclce_fast._scaling.profiles import Profiles
from hclce_fast._scaling.sampling import cluster_shares, sample_rows
from hclce_fast.datasets import make_ensemble

from .. import naive
from ..helpers import read_ensemble, same_partition


@pytest.fixture(params=[(2, 5), (30, 60)], ids=["coarse", "fine"])
def case(request):
    labels = make_ensemble(300, 7, 4, k=request.param, missing=0.05, random_state=1)[0]
    ensemble, inverse = read_ensemble(labels)
    # The order that `naive.membership` has, for the ensemble's base clusters.
    columns = np.hstack([naive.membership(column) for column in labels.T])[:, ensemble.origin]
    return labels, ensemble, inverse, columns


@pytest.mark.parametrize("m", [1, 3, 4, 9])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.uint32])
def test_group_rows(m, dtype):
    rows = np.random.default_rng(m).integers(0, 3, (500, m)).astype(dtype)
    firsts, inverse = group_rows(rows)
    assert np.array_equal(firsts, np.sort(np.unique(rows, axis=0, return_index=True)[1]))
    assert np.array_equal(rows[firsts][inverse], rows)


@pytest.mark.parametrize("dense_overlaps", [-(10**6), 10**6])
def test_tables(case, monkeypatch, dense_overlaps):
    monkeypatch.setattr(ensemble_module, "DENSE_OVERLAPS", dense_overlaps)
    labels, ensemble, inverse, columns = case
    assert np.array_equal(ensemble.membership.toarray()[inverse], columns)
    assert_allclose(ensemble.sizes, columns.sum(axis=0))
    assert_allclose(ensemble.intersections().toarray(), columns.T @ columns)
    groups = np.arange(ensemble.n_rows) % 3
    assert_allclose(ensemble.overlaps(groups, 3).toarray(), columns.T @ np.eye(3)[groups[inverse]])
    assert_allclose(reliability(ensemble), naive.eci(labels)[ensemble.origin])
    weights = np.linspace(1, 2, ensemble.n_base_clusters)
    found = mean_co_association(ensemble, weights)[np.ix_(inverse, inverse)]
    both = (labels >= 0) * 1.0 @ (labels >= 0).T
    assert_allclose(found, columns * weights @ columns.T / both, rtol=1e-6)


def test_products_between_groups(case):
    _, ensemble, _, _ = case
    weights = np.linspace(1, 2, ensemble.n_base_clusters)
    for n_groups in (3, ensemble.n_rows):  # all base clusters wide, and then some narrow
        table = ensemble.overlaps(np.arange(ensemble.n_rows) % n_groups, n_groups)
        expected = table.toarray().T * weights @ table.toarray()
        assert_allclose(group_products(table, weights), expected, rtol=1e-5)


def test_landmarks_start_from_the_nearest_rows(case):
    _, ensemble, _, _ = case
    found = choose_landmarks(ensemble, 30, seed=0)
    rows, nearest = found.rows, found.nearest
    assert len(set(rows)) == 30 and np.array_equal(nearest[rows], np.arange(30))
    agreed = (ensemble.membership @ ensemble.membership[rows].T).toarray()
    assert np.array_equal(agreed[np.arange(len(nearest)), nearest], agreed.max(axis=1))
    assert_allclose(found.ensemble.counts * found.total, np.bincount(nearest, ensemble.counts))


@pytest.mark.parametrize("c", [2, 15, 16, 17, 33])
def test_profiles_score_by_cosine(case, c):
    _, ensemble, _, _ = case
    rng, rows = np.random.default_rng(c), ensemble.membership.toarray()
    table, weights = rng.random((ensemble.n_base_clusters, c)), rng.random(ensemble.n_base_clusters)
    scores = rows * weights @ table / np.sqrt(weights @ table**2)
    profiles = Profiles.by_cosine(sparse.csr_array(table), weights)
    labels, confidence = profiles.label(ensemble.coded, confident=True)
    assert np.array_equal(labels, scores.argmax(axis=1))
    margins = 1 - np.sort(scores)[:, -2] / scores.max(axis=1)
    assert_allclose(confidence, margins * rows.sum(axis=1) / ensemble.n_partitions, atol=1e-5)
    wanted = rng.integers(c, size=len(rows))
    assert np.array_equal(
        profiles.pinned(ensemble.clusters, wanted).label(ensemble.coded)[0], wanted
    )


@pytest.mark.parametrize("c", [2, 16, 33])
def test_profiles_score_by_distance(c):
    rng = np.random.default_rng(c)
    ensemble = read_ensemble(rng.integers(5, size=(400, 7)))[0]
    rows, groups = ensemble.membership.toarray(), np.arange(ensemble.n_rows) % c
    means = np.array([np.average(rows, 0, ensemble.counts * (groups == k)) for k in range(c)])
    distances = (rows[:, None] - means) ** 2 @ ensemble.sizes**-1.0
    found = Profiles.by_distance(ensemble, groups).label(ensemble.coded)[0]
    assert_allclose(distances[np.arange(len(rows)), found], distances.min(axis=1), rtol=1e-5)


def test_label_index_and_sample():
    rng = np.random.default_rng(0)
    labels = np.column_stack([np.arange(4000) % 50, np.arange(4000) // 50])
    labels[:3, 0], weights = (
        [50, 51, 52],
        rng.integers(0, 4, 4000).astype(float) + (labels[:, 1] == 0),
    )
    rows = open_rows(labels, weights)
    label_index = index_labels(rows, [0, 1])
    assert_allclose(label_index.sizes, np.concatenate([np.bincount(j, weights) for j in labels.T]))

    shares, seed = cluster_shares(label_index, 500), 7
    clusters = labels + label_index.starts[:2]
    chances = np.minimum(weights * shares[clusters].sum(axis=1), 1)
    bits = (np.arange(4000, dtype=np.uint64) + (seed << 32)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> 27) * np.uint64(0x94D049BB133111EB)
    kept = bits / 2.0**64 < chances
    sample = sample_rows(rows, label_index, 500, seed)
    assert np.array_equal(sample.clusters, clusters[kept]) and kept[:3].all()
    assert_allclose(sample.counts, weights[kept] / chances[kept])
    assert 400 < kept.sum() < 600 and abs(sample.counts.sum() / weights.sum() - 1) < 0.15


def test_distinct_rows_keep_their_counts(case):
    labels, ensemble, inverse, _ = case
    assert same_partition(inverse, np.unique(labels, axis=0, return_inverse=True)[1])
    assert np.array_equal(ensemble.counts, np.bincount(inverse))


@pytest.mark.filterwarnings("error")
def test_rows_labelled_only_by_every_second_of_many_partitions_get_cells():
    labels = np.random.default_rng(0).integers(3, size=(60, 200))
    labels[:20, ::2] = -1
    found = choose_landmarks(read_ensemble(labels)[0], 55, seed=0)
    assert (found.rows < 20).any() and np.array_equal(found.nearest[found.rows], np.arange(55))
    assert found.ensemble.counts.min() > 0
