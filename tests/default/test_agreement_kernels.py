"""The agreement method's kernels, each against the dense matrix of pairs that it never builds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from hclce_fast._default.agreement import moves
from hclce_fast._default.agreement import offers as table_module
from hclce_fast._default.agreement.merging import merge_groups
from hclce_fast._default.agreement.offers import (
    NO_CLUSTER,
    CsrMatrix,
    Objective,
    Table,
    best_offers,
)
from hclce_fast._default.agreement.search import leak
from hclce_fast._default.by_agreement import Gains
from hclce_fast._ensemble.counting_kernels import pool_rows
from hclce_fast._ensemble.pairs import count_pairs

from ..helpers import noisy_copies, read_ensemble


@pytest.fixture(params=range(4))
def case(request):
    """An ensemble with gaps and repeated rows, an objective, and a poor clustering of its rows."""
    rng = np.random.default_rng(request.param)
    labels = noisy_copies(np.arange(150) % 6, 4, 0.3, request.param)
    labels[rng.random(labels.shape) < 0.15] = -1
    ensemble = read_ensemble(labels)[0]
    objective = Objective(ensemble.partition_of, rng.uniform(0.5, 1, 4), rng.uniform(0.2, 0.5, 4))
    return ensemble, objective, rng.permutation(ensemble.n_rows) % 7


def pair_gains(ensemble, objective):
    """What the samples of each two rows earn by being in one cluster."""
    gains = np.zeros((ensemble.n_rows,) * 2)
    for j, column in enumerate(ensemble.clusters.T):
        is_labelled = column < ensemble.n_base_clusters
        earned = (column[:, None] == column) - objective.resolutions[j]
        gains += objective.weights[j] * earned * np.outer(is_labelled, is_labelled)
    return gains * np.outer(ensemble.counts, ensemble.counts)


def gains_by_cluster(gains, labels):
    return (gains - np.diag(np.diag(gains))) @ np.eye(labels.max() + 1)[labels]


def total_gain(gains, labels):
    return gains[labels[:, None] == labels].sum()


@pytest.mark.parametrize("pooled", [False, True], ids=["rows", "groups"])
def test_offers(case, pooled, always_parallel):
    ensemble, objective, labels = case
    node_of = np.arange(ensemble.n_rows) // (3 if pooled else 1)
    nodes, labels = pool_rows(ensemble.weighted_rows, node_of), labels[: node_of.max() + 1]
    pooling = np.eye(len(labels))[node_of]
    expected = gains_by_cluster(pooling.T @ pair_gains(ensemble, objective) @ pooling, labels)
    overlaps = pool_rows(nodes, labels).T.tocsr()
    offers = best_offers(CsrMatrix.of(nodes), labels, Table.of(overlaps, objective), objective)

    own = np.arange(len(labels)), labels
    assert_allclose(offers.own_gains, expected[own], atol=1e-9)
    expected[own] = -np.inf
    expected[(nodes @ overlaps).toarray() == 0] = -np.inf
    assert_allclose(offers.gains, expected.max(axis=1), atol=1e-9)
    assert np.array_equal(offers.clusters == NO_CLUSTER, np.isinf(offers.gains))


def test_an_offer_is_exact_even_if_few_clusters_are_proposed(case, monkeypatch):
    monkeypatch.setattr(table_module, "PROPOSALS", 2)
    ensemble, objective, labels = case
    table = Table.of(ensemble.overlaps(labels, 7), objective)
    dense = ensemble.overlaps(labels, 7).toarray()
    proposed = sparse.csr_array(table.proposals[::-1], dense.shape).toarray()
    assert np.array_equal(np.sort(proposed)[:, -2:], np.sort(dense)[:, -2:])
    assert np.array_equal(proposed[proposed > 0], dense[proposed > 0])

    offers = best_offers(CsrMatrix.of(ensemble.weighted_rows), labels, table, objective)
    expected = gains_by_cluster(pair_gains(ensemble, objective), labels)
    assert_allclose(offers.gains, expected[np.arange(len(labels)), offers.clusters], atol=1e-9)


@pytest.mark.parametrize("as_groups", [False, True])
def test_moves_end_where_no_row_gains_by_moving(case, monkeypatch, as_groups):
    monkeypatch.setattr(table_module, "PROPOSALS", 1000)
    monkeypatch.setattr(moves, "LEAST_REPAID", 0)
    ensemble, objective, start = case
    gains = pair_gains(ensemble, objective)
    if as_groups:
        labels = moves.move_groups(ensemble.weighted_rows, start, objective)
    else:
        labels = moves.move_rows(ensemble, start, objective)
    by_cluster = gains_by_cluster(gains, labels)
    own = by_cluster[np.arange(len(labels)), labels]
    assert total_gain(gains, labels) > total_gain(gains, start)
    assert (own >= np.maximum(by_cluster.max(axis=1), 0) - 1e-9).all()


def test_the_first_merge_is_the_one_that_loses_least(case):
    ensemble, objective, labels = case
    pooling = np.eye(7)[labels]
    losses = -pooling.T @ pair_gains(ensemble, objective) @ pooling
    np.fill_diagonal(losses, np.inf)
    clusters = pool_rows(ensemble.weighted_rows, labels)
    one = merge_groups(clusters, objective, n_left=6)
    assert one.losses == pytest.approx([losses.min()])
    assert losses[one.kept[0], one.joined[0]] == pytest.approx(losses.min())
    every = merge_groups(clusters, objective, n_left=1)
    assert len(set(every.joined)) == 6 and not every.labels.any()
    assert all(kept not in every.joined[:step] for step, kept in enumerate(every.kept))


def test_the_classifier_gives_back_any_labels(case):
    ensemble, objective, labels = case
    classifier = Gains.of(ensemble, labels, objective).pinned(ensemble, labels)
    assert np.array_equal(classifier.label(ensemble.coded), labels)


def test_random_errors_do_not_leak_and_moving_borders_do():
    def leak_of(labels):
        ensemble, row_of = read_ensemble(labels)
        truth = np.empty(ensemble.n_rows, int)
        truth[row_of] = np.arange(2000) // 100
        return leak(ensemble, truth, count_pairs(ensemble, truth))

    assert leak_of(noisy_copies(np.arange(2000) // 100, 10, 0.4)) < 0.02
    assert leak_of((np.arange(2000)[:, None] + np.arange(0, 100, 10)) // 100) > 0.1
