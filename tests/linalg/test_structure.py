from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from scipy.cluster import hierarchy
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist, squareform

from hclce_fast import project_doubly_stochastic
from hclce_fast._hclce.fusion import simplex_minimum
from hclce_fast._linalg import spectrum, subspace
from hclce_fast._linalg.alternating import project_alternating
from hclce_fast._linalg.csr import CsrMatrix
from hclce_fast._linalg.linkage import average_link, cut, scipy_linkage
from hclce_fast._linalg.projection import project
from hclce_fast._linalg.quantised import QuantisedMatrix
from hclce_fast._linalg.tiled import TiledMatrix
from hclce_fast._runtime.lanes import LANES

from .. import naive
from ..helpers import same_partition


def symmetric(n, seed=0):
    values = np.random.default_rng(seed).random((n, n))
    return ((values + values.T) / 2).astype(np.float32)


def target_of(values, counts):
    target = TiledMatrix(np.asarray(counts, float))
    target.write(np.triu(values) + np.triu(values, 1))
    target.symmetrise()
    return target


def unpacked(strips, n):
    """Candidates as a dense matrix, with -inf where there is none."""
    dense = np.full((len(strips.starts) - 1, LANES, n), -np.inf)
    owners = np.repeat(np.arange(len(dense)), np.diff(strips.starts).astype(int))
    dense[owners, :, strips.columns] = strips.values
    assert np.isneginf(dense.reshape(-1, n)[n:]).all()
    return dense.reshape(-1, n)[:n]


@given(st.integers(1, 14), st.sampled_from([0, 0.01, 1, 5]), st.integers(0, 99))
def test_projection_matches_dykstra(n, scale, seed):
    matrix = scale * np.random.default_rng(seed).standard_normal((n, n))
    assert_allclose(project_doubly_stochastic(matrix), naive.dykstra(matrix), atol=1e-6)


@pytest.mark.parametrize("n", [2, 7, 70, 300])
@pytest.mark.parametrize("scale", [1, 1e3, 1e6])
@pytest.mark.filterwarnings("error")
def test_projection_is_optimal_at_any_scale(n, scale):
    matrix = scale * np.random.default_rng(n).standard_normal((n, n))
    result = project_doubly_stochastic(matrix)
    assert np.array_equal(result, result.T) and result.min() >= 0
    assert_allclose(result.sum(axis=1), 1, atol=1e-6)
    # No vertex of the polytope is a direction of descent.
    gradient = result - (matrix + matrix.T) / 2
    assert (
        gradient[linear_sum_assignment(gradient)].sum() > np.vdot(gradient, result) - 1e-5 * scale
    )


@pytest.mark.parametrize("bad", [np.ones((2, 3)), [[np.nan]], [1.0], np.ones((0, 0))])
def test_projection_refuses(bad):
    with pytest.raises(ValueError, match="square|NaN|2D|0 sample"):
        project_doubly_stochastic(bad)


def test_weighted_and_penalised_projections_match_the_expanded_ones():
    rng = np.random.default_rng(0)
    values, counts, points = symmetric(12) / 3, rng.integers(1, 4, 12), rng.random((12, 3)) / 3
    rows = np.ix_(*[np.repeat(np.arange(12), counts)] * 2)
    expanded = (values - cdist(points, points, "sqeuclidean"))[rows]
    nearest = project(target_of(values, counts), points).matrix.to_scipy().toarray()
    assert_allclose(nearest[rows], naive.dykstra(expanded), atol=1e-6)
    looped = project_alternating(target_of(values, counts), points).matrix.to_scipy().toarray()
    assert_allclose(looped[rows], naive.alternate(expanded), atol=1e-4)
    assert abs(looped - nearest).max() > 1e-3


@pytest.mark.parametrize("n", [1, 15, 16, 17, 200])
def test_target_kernels(n):
    rng = np.random.default_rng(n)
    values, counts = symmetric(n), rng.integers(1, 4, n)
    target, points = target_of(values, counts), np.sort(rng.random((n, 5)), axis=0)
    levels, weights = target.levels()
    assert_allclose(np.maximum(values - levels[:, None], 0) @ counts, 1)
    assert_allclose((values > levels[:, None]) @ counts, weights)
    ceiling, shifted = -rng.random(n) / 2, values - cdist(points, points, "sqeuclidean")
    wanted = (shifted + np.add.outer(ceiling, ceiling) > 0) | np.eye(n, dtype=bool)
    found = unpacked(target.candidates(points, ceiling), n)
    assert np.array_equal(found, found.T)
    assert_allclose(found, np.where(wanted, shifted, -np.inf), atol=1e-5)
    thin, other = values * (values > 0.9), np.eye(n)
    parts = [CsrMatrix.from_scipy(sparse.csr_array(part.astype(float))) for part in (thin, other)]
    target.assign(parts, np.array([0.5, 2.0]))
    assert_allclose(target.dense(), thin / 2 + 2 * other, rtol=1e-6)
    found = unpacked(target.candidates(points[:, :0], np.zeros(n)), n)
    assert np.array_equal(np.maximum(found, 0), target.dense())


def test_graph_kernels():
    rng = np.random.default_rng(0)
    a, b = (values * (values > 0.93) for values in (symmetric(90).astype(float), symmetric(90, 1)))
    b = a / 2 + b
    first, second = (CsrMatrix.from_scipy(sparse.csr_array(matrix)) for matrix in (a, b))
    vector, counts = rng.random(90), rng.random(90) + 1
    assert_allclose(first.times(vector), a @ vector)
    assert_allclose(first.inner(second, counts), counts @ (a * b) @ counts)
    assert first.components()[0] == naive.components(a)[0] > 1
    assert same_partition(first.components()[1], naive.components(a)[1])


@pytest.mark.parametrize("n", [1, 15, 16, 17, 90])
def test_compact_products(n):
    rng, values = np.random.default_rng(n), symmetric(n).astype(float)
    matrix = values * (values > 0.8) / n + np.diag(np.arange(n) % 2 / 3)
    vector, root = rng.random(n), rng.random(n) + 0.5
    quantised = QuantisedMatrix.of(CsrMatrix.from_scipy(sparse.csr_array(matrix)), root)
    plain = matrix * np.outer(root, root)
    assert_allclose(quantised.chebyshev(vector, -1.0, 1.0, 1), plain @ vector, atol=2e-6)
    x = (2 * plain + 0.5 * np.eye(n)) / 1.5
    expected = (4 * x @ x @ x - 3 * x) @ vector
    assert_allclose(quantised.chebyshev(vector, -1.0, 0.5, 3), expected, atol=2e-5)


@pytest.mark.parametrize("seed", range(5))
def test_nearly_repeated_eigenvalues_are_all_found(seed, monkeypatch):
    monkeypatch.setattr(spectrum, "FILTERED_ENTRIES", 0)
    points = np.random.default_rng(seed).random((6, 80, 2))
    blocks = linalg.block_diag(*(project_doubly_stochastic(-3 * cdist(p, p) ** 2) for p in points))
    links = np.zeros_like(blocks)
    links[np.arange(5) * 80, np.arange(1, 6) * 80 + 1] = 0.002
    links += links.T
    matrix, ones = blocks * (1 - 0.002) + links, np.ones(480)
    matrix += np.diag(1 - matrix.sum(axis=1))
    graph = CsrMatrix.from_scipy(sparse.csr_array(matrix))
    found = spectrum.lowest_eigenvectors(graph, ones, np.empty((480, 0)), 6, 0)
    assert 6 - np.trace(found.T @ matrix @ found) < 1e-3 < 1 - linalg.eigvalsh(matrix)[-7]


@pytest.mark.parametrize("n", [24, 25, 26, 60])
@pytest.mark.parametrize("filtered_entries, cutoff", [(0, 0.5), (0, 0.9999), (10**9, 0.8)])
def test_eigenvectors_with_repeated_eigenvalues(monkeypatch, n, filtered_entries, cutoff):
    monkeypatch.setattr(spectrum, "FILTERED_ENTRIES", filtered_entries)
    monkeypatch.setattr(spectrum, "CUTOFF", cutoff)
    points = np.random.default_rng(n).random((8, n, 2))
    matrix = linalg.block_diag(*(project_doubly_stochastic(-3 * cdist(p, p) ** 2) for p in points))
    graph, ones = CsrMatrix.from_scipy(sparse.csr_array(matrix)), np.ones(8 * n)
    found = spectrum.lowest_eigenvectors(graph, ones, np.empty((8 * n, 0)), 14, 0)
    assert_allclose(found.T @ found, np.eye(14), atol=1e-6)
    assert_allclose(
        np.trace(found.T @ matrix @ found), linalg.eigvalsh(matrix)[-14:].sum(), atol=1e-4
    )


@pytest.mark.parametrize("c", [3, 8, 14, 30])
@pytest.mark.parametrize("max_rounds", [0, 20])
def test_eigenvectors_follow_a_changing_matrix(monkeypatch, c, max_rounds):
    fallback = Mock(wraps=spectrum.lowest_eigenvectors)
    monkeypatch.setattr(subspace, "lowest_eigenvectors", fallback)
    monkeypatch.setattr(subspace, "MAX_ROUNDS", max_rounds)
    rng = np.random.default_rng(c)
    points, counts = rng.random((3, 70, 2)), rng.integers(1, 4, 210).astype(float)
    distances = 9 - linalg.block_diag(*(9 - cdist(p, p) for p in points))
    eigenvectors, root = subspace.Eigenvectors(counts, c, 0, 1e-4), np.sqrt(counts)
    for sharpness in (0.2, 0.4, 0.8):
        matrix = project(target_of(-sharpness * distances, counts), np.empty((210, 0))).matrix
        found = eigenvectors.of(matrix) * root[:, None]
        dense = matrix.to_scipy().toarray() * np.outer(root, root)
        assert_allclose(found.T @ found, np.eye(c), atol=1e-6)
        assert_allclose(np.trace(found.T @ dense @ found), linalg.eigvalsh(dense)[-c:].sum(), 1e-6)
    assert fallback.call_count == (1 if max_rounds else 3)


@given(st.integers(1, 4), st.integers(0, 99))
def test_simplex_minimum(n, seed):
    vectors = np.random.default_rng(seed).standard_normal((n + 1, 8))
    gram, linear = vectors[1:] @ vectors[1:].T, vectors[1:] @ vectors[0]
    assert_allclose(simplex_minimum(gram, linear), naive.simplex_minimum(gram, linear), atol=1e-6)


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
