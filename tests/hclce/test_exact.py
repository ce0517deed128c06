import re
from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import connected_components
from sklearn.exceptions import ConvergenceWarning

from docs.literal import paper
from hclce_fast import HCLCE, order_matrix
from hclce_fast._hclce import eigenvectors
from hclce_fast._hclce.algorithms import solve
from hclce_fast._hclce.penalty import Settings
from hclce_fast.datasets import make_ensemble

from ..helpers import read_ensemble, same_partition


@pytest.mark.parametrize("seed", range(6))
def test_matches_the_paper_in_numpy(seed, monkeypatch):
    labels = make_ensemble(36, 6, 3, k=(2, 5), n_features=3, random_state=seed)[0]
    assert len(np.unique(labels, axis=0)) < len(labels)
    models = [HCLCE(3).fit(labels)]
    # So few rows go to the dense eigensolver. These limits send them the way of large inputs.
    monkeypatch.setattr(eigenvectors, "DENSE_ROWS", 0)
    monkeypatch.setattr(eigenvectors, "ROWS_PER_VECTOR", 1)
    models.append(HCLCE(3).fit(labels))
    literal = zip((1, 2, 3, 4, None), paper.hclce(labels, 3), strict=True)
    for model, (order, matrix) in product(models, literal):
        assert_allclose(model.consensus_matrix(order).toarray(), matrix, atol=2e-3)
        if order != 4:
            found = model.order_labels_[order] if order else model.labels_
            assert same_partition(found, paper.components(matrix)[1])


@pytest.mark.parametrize("options", [{}, {"fusion": "flat"}, {"projection": "alternating"}])
@pytest.mark.parametrize("n, c, missing", [(60, 2, 0), (220, 6, 0), (120, 4, 0.3)])
def test_each_matrix_is_doubly_stochastic_with_c_components(n, c, missing, options, recwarn):
    labels = make_ensemble(n, 12, c, k=(c, 2 * c), missing=missing, random_state=n)[0]
    model = HCLCE(c, **options).fit(labels)
    # The paper's own loop may find no lambda for one order, which its warning must then name.
    missed = [int(d) for w in recwarn for d in re.findall(r"M\^(\d)", str(w.message))]
    assert len(recwarn) == len(missed) <= ("projection" in options)
    assert set(model.labels_) == set(range(c))
    for order in (1, 2, 3, 4, None):
        matrix = model.consensus_matrix(order)
        assert (matrix != matrix.T).nnz == 0 and matrix.min() >= 0
        assert_allclose(matrix.sum(axis=1), 1, atol=1e-6)
        assert (connected_components(matrix)[0] == c) == (order not in [4, *missed])
    assert_allclose(model.embedding_.T @ model.embedding_, np.eye(c), atol=1e-6)


def test_rough_tolerances_keep_the_clusters_and_nearly_the_matrix():
    ensemble = read_ensemble(make_ensemble(300, 12, 5, k=5, separation=1.5, random_state=0)[0])[0]
    settings = Settings(5, fusion="flat")
    exact, rough = (solve(ensemble, settings._replace(rough=r)) for r in (False, True))
    assert rough.fused.converged and same_partition(exact.fused.labels, rough.fused.labels)
    for order in (1, 2, 3):
        assert rough.weightings[order].n_iter < exact.weightings[order].n_iter
        assert_allclose(rough.weightings[order].weights, exact.weightings[order].weights, atol=2e-3)
        assert_allclose(rough.structures[order].matrix.times(ensemble.counts), 1, atol=1e-3)


@pytest.mark.parametrize("weight", [1e-30, 1e-8, 1e6])
def test_extreme_weights(weight):
    labels, truth = make_ensemble(300, 10, 4, k=(4, 8), random_state=0)
    model = HCLCE(4).fit(labels, sample_weight=np.full(300, weight))
    assert same_partition(model.labels_, truth)


@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize("n_strays", [5, 12])
def test_lone_rows_are_counted_as_components_before_halving(n_strays, rough):
    labels = make_ensemble(100, 8, 4, k=(4, 8), random_state=1)[0]
    ensemble = read_ensemble(np.vstack([labels, np.tile(10 + np.arange(n_strays)[:, None], 8)]))[0]
    solution = solve(ensemble, Settings(4, orders=[1, 2, 3], rough=rough))
    for structure in solution.structures.values():
        assert structure.converged and structure.n_iter < 15


def test_attributes(clear):
    labels, truth = clear
    model = HCLCE(3).fit(labels)
    assert np.array_equal(model.labels_, truth)
    assert_allclose(model.consensus_matrix() @ model.embedding_, model.embedding_, atol=1e-6)
    for order in (1, 2, 3):
        assert_allclose(model.order_weights_[order], order_matrix(labels, order)[1], atol=1e-6)
        assert model.weight_n_iter_[order] > 1 and model.order_n_iter_[order] >= 1
    assert list(model.named_weights_[3]) == list(combinations(range(10), 2))
    assert sum(model.fusion_weights_.values()) == pytest.approx(1)
    largest = np.sort(np.unique(labels, axis=0, return_counts=True)[1])[-2:]
    assert sorted(np.bincount(model.order_labels_[4])) == sorted([*largest, 120 - largest.sum()])


@pytest.mark.parametrize("samples", [[7, 3, 7], slice(5, 50, 3), np.arange(120) < 9, []])
def test_part_of_the_matrix(clear, samples):
    model = HCLCE(3).fit(clear[0])
    whole = model.consensus_matrix(2).toarray()
    assert np.array_equal(model.consensus_matrix(2, samples).toarray(), whole[samples][:, samples])


@pytest.mark.parametrize("orders", [(1,), (3, 2), (1, 4), (4,)])
def test_orders(clear, orders):
    model = HCLCE(3, orders=orders).fit(clear[0])
    assert list(model.order_labels_) == list(model.fusion_weights_) == sorted(orders)
    assert np.array_equal(model.labels_, clear[1] if orders != (4,) else model.order_labels_[4])
    with pytest.raises(ValueError, match="order must be"):
        model.consensus_matrix(min({1, 2, 3} - set(orders)))


def test_weights_are_copies():
    labels = make_ensemble(80, 8, 3, k=(3, 6), random_state=0)[0]
    weights = np.random.default_rng(0).integers(1, 5, 80)
    rows = np.repeat(np.arange(80), weights)
    weighted, repeated = HCLCE(3).fit(labels, sample_weight=weights), HCLCE(3).fit(labels[rows])
    assert_allclose(
        weighted.consensus_matrix(samples=rows).toarray(), repeated.consensus_matrix().toarray()
    )


@pytest.mark.filterwarnings("error")
def test_many_copies_of_each_row_still_give_c_components():
    labels = make_ensemble(150, 20, 4, k=4, random_state=0)[0]
    model = HCLCE(4).fit(np.repeat(labels.astype(np.uint8), 2000, axis=0))
    assert connected_components(model.consensus_matrix(samples=slice(0, None, 2000)))[0] == 4
    with pytest.raises(MemoryError, match="fewer `samples`"):
        model.consensus_matrix()


@pytest.mark.parametrize("max_iter", [1, 2])
def test_warns_and_still_gives_c_clusters(max_iter):
    labels = make_ensemble(200, 10, 6, k=(2, 4), separation=0.5, random_state=0)[0]
    with pytest.warns(ConvergenceWarning, match="exactly 6 components"):
        model = HCLCE(6, max_iter=max_iter).fit(labels)
    assert all(
        set(found) == set(range(6)) for found in [model.labels_, *model.order_labels_.values()]
    )


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("c", [2, 3, 5])
def test_perfect_ties(c):
    truth = np.arange(60) % 6
    found = HCLCE(c).fit_predict(np.tile(truth[:, None], 4))
    assert set(found) == set(range(c)) and len(set(zip(truth, found, strict=True))) == 6


def test_too_large_is_refused_with_its_size():
    labels = np.random.default_rng(0).integers(0, 50, (400_000, 6), np.uint8)
    with pytest.raises(
        MemoryError, match=r"distinct rows needs about 9\d\d\.\d+ GB.*ScalableHCLCE"
    ):
        HCLCE(3).fit(labels)


@pytest.mark.parametrize(
    "options",
    [
        {"orders": ()},
        {"orders": (5,)},
        {"orders": 1},
        {"fusion": "x"},
        {"projection": 1},
        {"max_iter": 0},
    ],
)
def test_bad_options(clear, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        HCLCE(3, **options).fit(clear[0])
