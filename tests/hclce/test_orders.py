import numpy as np
import pytest
from numpy.testing import assert_allclose

from docs.literal import paper
from hclce_fast import order_matrix
from hclce_fast._hclce import evidence, hadamard
from hclce_fast._hclce.algorithms import solve
from hclce_fast._hclce.penalty import Settings
from hclce_fast._hclce.tiled import TiledMatrix
from hclce_fast.datasets import make_ensemble

from .. import naive
from ..helpers import read_ensemble, same_partition


def check(labels, order):
    for ours, literal in zip(
        order_matrix(labels, order), paper.weigh(paper.evidence(labels, order)), strict=True
    ):
        assert_allclose(ours, literal, atol=1e-5, rtol=0)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize("n, m", [(63, 2), (64, 3), (65, 7), (140, 8), (70, 15), (40, 22)])
def test_matches_the_literal_matrices(n, m, missing, order):
    labels = make_ensemble(n, m, 3, k=(2, 6), missing=missing, random_state=m)[0]
    labels[5] = -1
    check(labels, order)


@pytest.mark.parametrize("order", [2, 3])
def test_more_base_clusters_than_rows(monkeypatch, order):
    monkeypatch.setattr(hadamard, "HELD_TRACES", 0)
    check(make_ensemble(40, 57, 3, k=(2, 9), missing=0.1, random_state=0)[0], order)


@pytest.mark.parametrize("order", [2, 3])
def test_product_weights_match_the_literal_matrices(order):
    labels = make_ensemble(70, 7, 3, k=(2, 5), missing=0.2, random_state=0)[0]
    labels[0] = [0, *[-1] * 6]  # agrees with no row twice
    (ensemble, rows), weights = read_ensemble(labels), np.random.default_rng(0).random(7)
    target = TiledMatrix(ensemble.counts)
    evidence.fill_products(order, ensemble, weights, target)
    literal = np.tensordot(evidence.pair_weights(weights), paper.evidence(labels, order), 1)
    assert_allclose(target.dense()[np.ix_(rows, rows)], naive.unit_rows(literal), atol=1e-5)


@pytest.mark.parametrize("orders", [[1, 2, 3, 4], [3]])
@pytest.mark.parametrize("most_listed, n_weights", [(10, 45), (9, 10)])
def test_solve_with_product_weights(clear, monkeypatch, orders, most_listed, n_weights):
    monkeypatch.setattr(evidence, "MOST_LISTED", most_listed)
    ensemble, rows = read_ensemble(clear[0])
    solution = solve(ensemble, Settings(3, orders, fusion="flat", max_paired=9))
    assert same_partition(solution.fused.labels[rows], clear[1])
    weights = solution.weightings[3].weights
    assert len(weights) == n_weights
    assert_allclose(weights, evidence.pair_weights(order_matrix(clear[0], 1)[1]), atol=1e-6)


def test_order_4_is_the_hadamard_product():
    labels = make_ensemble(60, 3, 2, k=2, missing=0.1, random_state=0)[0]
    assert np.array_equal(order_matrix(labels, 4)[0], paper.evidence(labels, 4)[0])


def test_refusals():
    with pytest.raises(ValueError, match="order must be"):
        order_matrix([[0, 1], [1, 0]], 5)
    with pytest.raises(ValueError, match="two base partitions"):
        order_matrix([[0], [1]], 2)
    with pytest.raises(MemoryError, match="GB"):
        order_matrix(np.zeros((2_000_000, 2), np.uint8), 1)
