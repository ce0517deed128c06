import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from docs.literal import paper
from hclce_fast._hclce.algorithms import flat_form, simplex_minimum


@given(st.integers(1, 4), st.integers(0, 99))
def test_simplex_minimum(n, seed):
    vectors = np.random.default_rng(seed).standard_normal((n + 1, 8))
    gram, linear = vectors[1:] @ vectors[1:].T, vectors[1:] @ vectors[0]
    assert_allclose(simplex_minimum(gram, linear), paper.simplex_minimum(gram, linear), atol=1e-6)


@given(st.integers(1, 30), st.integers(0, 99))
def test_flat_form_is_one_over_the_weight_of_each_cluster(n, seed):
    rng = np.random.default_rng(seed)
    labels = np.unique(rng.integers(4, size=n), return_inverse=True)[1]
    counts, together = rng.random(n) + 0.5, labels[:, None] == labels
    found = flat_form(labels, counts).to_scipy().toarray()
    assert_allclose(found, together / (together @ counts))
