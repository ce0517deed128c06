import numpy as np
import pytest
from numpy.testing import assert_allclose

from hclce_fast import order_matrix
from hclce_fast._hclce import bilinear
from hclce_fast._hclce.orders import evidence_of
from hclce_fast.datasets import make_ensemble

from . import naive
from .helpers import read_ensemble


def check(labels, order):
    for ours, literal in zip(
        order_matrix(labels, order), naive.order_matrix(labels, order), strict=True
    ):
        assert_allclose(ours, literal, atol=1e-5, rtol=0)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize("n, m", [(63, 2), (64, 3), (65, 7), (140, 8), (70, 15), (40, 22)])
def test_matches_the_literal_matrices(n, m, missing, order):
    labels = make_ensemble(n, m, 3, k=(2, 6), missing=missing, random_state=m)[0]
    labels[5] = -1
    check(labels, order)


@pytest.mark.parametrize("m", [56, 57, 97, 162])
def test_every_chunk_width_of_order_3(m):
    check(make_ensemble(12, m, 3, k=(2, 4), random_state=m)[0], 3)


@pytest.mark.parametrize("gain, through_rows", [(0, True), (np.inf, False)])
def test_both_routes_of_order_2(monkeypatch, gain, through_rows):
    monkeypatch.setattr(bilinear, "ROW_ROUTE_GAIN", gain)
    labels = make_ensemble(80, 14, 4, k=(6, 12), missing=0.1, random_state=0)[0]
    assert evidence_of(2, read_ensemble(labels)[0]).through_rows == through_rows
    check(labels, 2)


def test_order_4_is_the_hadamard_product():
    labels = make_ensemble(60, 3, 2, k=2, missing=0.1, random_state=0)[0]
    assert np.array_equal(order_matrix(labels, 4)[0], naive.evidence(labels, 4)[0])


def test_refusals():
    with pytest.raises(ValueError, match="order must be"):
        order_matrix([[0, 1], [1, 0]], 5)
    with pytest.raises(ValueError, match="two base partitions"):
        order_matrix([[0], [1]], 2)
    with pytest.raises(MemoryError, match="GB"):
        order_matrix(np.zeros((2_000_000, 2), np.uint8), 1)
