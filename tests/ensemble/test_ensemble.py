"""The kernels that pass over rows, each against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from hclce_fast._ensemble import ensemble as ensemble_module
from hclce_fast._ensemble.coassociation import group_products, mean_co_association
from hclce_fast._ensemble.counting_kernels import pool_columns, pool_rows
from hclce_fast._ensemble.distinct import group_rows
from hclce_fast._ensemble.reliability import reliability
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


@pytest.mark.parametrize("dense_overlaps", [1, 10**6])
def test_tables(case, monkeypatch, dense_overlaps):
    monkeypatch.setattr(ensemble_module, "CACHED_ENTRIES", dense_overlaps)
    labels, ensemble, inverse, columns = case
    assert np.array_equal(ensemble.membership.toarray()[inverse], columns)
    assert_allclose(ensemble.sizes, columns.sum(axis=0))
    assert_allclose(ensemble.intersections().toarray(), columns.T @ columns)
    for k in (3, 60):
        groups = np.arange(ensemble.n_rows) % (k - 1)  # the last is empty
        expected = columns.T @ np.eye(k)[groups[inverse]]
        assert_allclose(ensemble.overlaps(groups, k).toarray(), expected)
        assert_allclose(ensemble.pooled(groups, k).toarray(), expected.T)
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


def test_distinct_rows_keep_their_counts(case):
    labels, ensemble, inverse, _ = case
    assert same_partition(inverse, np.unique(labels, axis=0, return_inverse=True)[1])
    assert np.array_equal(ensemble.counts, np.bincount(inverse))


def test_members_and_codes_give_back_the_rows(case):
    _, ensemble, _, _ = case
    members = ensemble.members
    for cluster in range(ensemble.n_base_clusters):
        found = members.rows[members.starts[cluster] : members.starts[cluster + 1]]
        assert np.array_equal(found, np.flatnonzero((ensemble.clusters == cluster).any(axis=1)))
    assert np.array_equal(ensemble.coded.clusters(), ensemble.clusters)


def test_base_clusters_are_numbered_by_partition_and_first_row(case):
    _, ensemble, _, _ = case
    first_rows = ensemble.membership.toarray().argmax(axis=0)
    order = np.lexsort((first_rows, ensemble.partition_of))
    assert np.array_equal(order, np.arange(ensemble.n_base_clusters))


def test_pooling_adds_up_rows_or_columns():
    table = np.random.default_rng(0).random((6, 4))
    labels = np.array([2, 0, 0, 3, 2, 0])
    expected = np.array([table[labels == label].sum(axis=0) for label in range(5)])
    assert_allclose(pool_rows(table, labels), expected[:4])
    assert_allclose(pool_rows(sparse.csr_array(table), labels, 5).toarray(), expected)
    assert_allclose(pool_columns(sparse.csr_array(table.T), labels, 5).toarray(), expected.T)
