import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from hclce_fast._linalg.linkage import average_link, by_size, cut, scipy_linkage

from ..helpers import same_partition
from .matrices import symmetric


@given(st.integers(2, 30), st.integers(0, 99))
def test_average_link_matches_scipy_on_repeated_leaves(n, seed):
    similarity, counts = symmetric(n, seed), np.random.default_rng(seed).integers(1, 4, n)
    np.fill_diagonal(similarity, 1)
    rows = np.repeat(np.arange(n), counts)
    expected = hierarchy.linkage(squareform(1 - similarity[np.ix_(rows, rows)]), "average")
    merges = average_link(similarity, counts)
    assert_allclose(scipy_linkage(merges)[:, 2], expected[1 - n :, 2], atol=1e-6)
    k = 1 + n // 3
    assert same_partition(cut(merges, k)[rows], hierarchy.fcluster(expected, k, "maxclust"))


def test_average_link_keeps_groups_whole():
    groups = np.arange(40) % 5
    assert same_partition(cut(average_link(symmetric(40), np.ones(40), groups), 5), groups)


def test_by_size_puts_the_heaviest_first_and_the_earlier_of_equals():
    labels, counts = np.array([7, 2, 5, 2]), np.array([2.0, 1.0, 3.0, 1.0])
    assert by_size(labels, counts).tolist() == [1, 2, 0, 2]
