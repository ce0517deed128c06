import sys

import numpy as np
import pytest
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from hclce_fast import _baselines, baselines
from hclce_fast.datasets import make_ensemble
from hclce_fast.metrics import accuracy

from .. import naive
from ..helpers import noisy_copies, read_ensemble, same_partition


@pytest.fixture(params=baselines.__all__)
def method(request):
    return getattr(baselines, request.param)


def test_finds_clear_classes_with_missing_labels(method):
    truth = np.arange(240) % 4
    # HGPA counts the parts that a base cluster touches, which a few stray members saturate.
    labels = noisy_copies(truth, 12, noise=0.01 if method is baselines.hgpa else 0.1)
    labels[np.random.default_rng(1).random(labels.shape) < 0.2] = -1
    labels[9] = truth[9] = -1
    with pytest.warns(UserWarning, match="1 sample"):
        found = method(labels, 4, random_state=0)
    assert found[9] == -1 and accuracy(truth, found) > 0.98


@pytest.mark.filterwarnings("ignore:.*empty")
def test_is_seeded_and_blind_to_names(method):
    labels = make_ensemble(300, 10, 5, separation=0.7, random_state=0)[0]
    assert np.array_equal(
        method(labels, 5, random_state=3), method(900 - labels, 5, random_state=3)
    )


@pytest.mark.filterwarnings("ignore:.*empty")
@pytest.mark.parametrize("m", [1, 4])
def test_few_and_uneven_rows(method, m):
    truth = np.repeat([0, 1, 2, 3], [500, 40, 5, 1])
    labels = np.tile(truth[:, None], m)
    assert np.array_equal(method(labels, 4), truth) and not method(labels, 1).any()
    assert set(method(labels, 3, random_state=0)) <= {0, 1, 2}
    with pytest.raises(ValueError, match="5 is more than the 4"):
        method(labels, 5)


def test_lwea_matches_scipy():
    labels = make_ensemble(150, 10, 4, separation=0.8, random_state=0)[0]
    rows = np.hstack([naive.membership(column) for column in labels.T])
    distances = squareform(10 - rows * naive.eci(labels) @ rows.T, checks=False)
    expected = hierarchy.fcluster(hierarchy.linkage(distances, "average"), 4, "maxclust")
    assert same_partition(baselines.lwea(labels, 4), expected)


@pytest.mark.parametrize("budget, tolerance", [(np.inf, 1e-6), (0, 1e-3)], ids=["exact", "random"])
def test_the_embedding_is_the_svd_of_the_bipartite_graph(monkeypatch, budget, tolerance):
    monkeypatch.setattr(_baselines, "EIGENSOLVER_BUDGET", budget)
    ensemble, inverse = read_ensemble(make_ensemble(150, 8, 4, k=(3, 8), random_state=0)[0])
    weights = np.linspace(0.2, 1, ensemble.n_base_clusters)
    graph = ensemble.membership.toarray()[inverse] * weights
    scaled = graph / np.sqrt(np.outer(graph.sum(axis=1), graph.sum(axis=0)))
    expected = naive.unit_rows(np.linalg.svd(scaled)[0][:, :4])
    found = _baselines._embedding(ensemble, weights, 4, 0)[inverse]
    np.testing.assert_allclose(found @ found.T, expected @ expected.T, atol=tolerance)


def test_spectral_on_more_rows_than_its_starts_see(monkeypatch):
    monkeypatch.setattr(_baselines, "START_ROWS", 1_000)
    labels, truth = make_ensemble(4_000, 20, 5, separation=1.5, random_state=0)
    assert read_ensemble(labels)[0].n_rows > _baselines.START_ROWS
    assert accuracy(truth, baselines.lwgp(labels, 5, random_state=0)) > 0.97


@pytest.mark.parametrize("method", [baselines.hbgf, baselines.lwgp])
def test_spectral_past_both_budgets(monkeypatch, method):
    monkeypatch.setattr(_baselines, "STARTS_BUDGET", 0)
    monkeypatch.setattr(_baselines, "EIGENSOLVER_BUDGET", 0)
    truth = np.arange(600) % 30
    found = method(noisy_copies(truth, noise=0.1), 30, random_state=0)
    assert accuracy(truth, found) > 0.98


@pytest.mark.parametrize("name", ["eac", "lwea", "cspa"])
def test_quadratic_methods_refuse_early(name):
    labels = np.random.default_rng(0).integers(0, 50, (400_000, 6), np.uint8)
    with pytest.raises(MemoryError, match="quadratic.*GB"):
        getattr(baselines, name)(labels, 3)


@pytest.mark.parametrize("name, module", [("mcla", "pymetis"), ("hgpa", "mtkahypar")])
def test_missing_extra(clear, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"pip install .*\[baselines\]"):
        getattr(baselines, name)(clear[0], 3)
