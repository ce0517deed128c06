"""`HCLCE(n_landmarks=...)`."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import connected_components

from hclce_fast import HCLCE
from hclce_fast.datasets import make_ensemble
from hclce_fast.metrics import accuracy

from ..helpers import same_partition


def test_with_few_rows_it_is_the_exact_method_at_a_total_weight_of_300():
    labels = make_ensemble(300, 10, 4, k=4, random_state=0)[0]
    exact, copies = HCLCE(4).fit(labels), np.repeat(labels, 500, axis=0)
    model, firsts = HCLCE(4, n_landmarks=300).fit(copies), np.arange(0, len(copies), 500)
    assert np.array_equal(model.labels_[firsts], exact.labels_)
    for order in (1, 2, 3):
        assert_allclose(model.order_weights_[order], exact.order_weights_[order], atol=1e-6)
        assert np.array_equal(model.order_labels_[order][firsts], exact.order_labels_[order])
    found = 500 * model.consensus_matrix(samples=firsts).toarray()
    assert_allclose(found, exact.consensus_matrix().toarray(), atol=1e-5)
    assert_allclose(model.embedding_.T @ model.embedding_, np.eye(4), atol=1e-6)


def test_drawn_landmarks_in_memory_mapped_and_on_dask(tmp_path):
    labels, truth = make_ensemble(40_000, 12, 5, k=(5, 7), separation=1.5, random_state=0)
    labels[3] = -1
    np.save(tmp_path / "labels.npy", labels)
    forms = labels, np.load(tmp_path / "labels.npy", "r"), da.from_array(labels, (25_000, 12))
    with pytest.warns(UserWarning, match="no label"):
        model, *others = [HCLCE(5, n_landmarks=200).fit(form) for form in forms]
    assert accuracy(truth, model.labels_) > 0.95 and model.order_labels_[1][3] == -1
    some = np.arange(4, 500)
    components = connected_components(model.consensus_matrix(samples=some))[1]
    assert same_partition(components, model.labels_[some])
    assert isinstance(others[1].embedding_, da.Array)
    for other in others:
        assert np.array_equal(np.asarray(other.labels_), model.labels_)
        assert np.array_equal(np.asarray(other.order_labels_[3]), model.order_labels_[3])
        assert np.array_equal(np.asarray(other.embedding_), model.embedding_)
        assert (other.consensus_matrix(2, some) != model.consensus_matrix(2, some)).nnz == 0


def test_too_many_rows_suggest_landmarks():
    with pytest.raises(MemoryError, match="n_landmarks=500"):
        HCLCE(2).fit(np.random.default_rng(0).integers(50, size=(500_000, 5), dtype=np.uint8))
    with pytest.raises(ValueError, match="n_landmarks"):
        HCLCE(5, n_landmarks=4).fit(np.eye(9))
