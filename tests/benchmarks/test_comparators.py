"""The comparison methods recover clear clusters and agree with slow, literal twins."""

import numpy as np
import pytest
from scipy.linalg import solve_sylvester
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score

from benchmarks.comparators import COMPARATORS, drec, rsec, spce

every_method = pytest.mark.parametrize("method", COMPARATORS.values(), ids=COMPARATORS)


def noisy_ensemble(n=60, m=12, c=3, noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    truth = np.arange(n) % c
    labels = np.where(rng.random((n, m)) < noise, rng.integers(c, size=(n, m)), truth[:, None])
    return np.column_stack([rng.permutation(c)[column] for column in labels.T]), truth


def connections(labels):
    return np.array([column[:, None] == column for column in labels.T], float)


def test_the_three_methods_are_registered():
    assert {"RSEC": rsec.rsec, "DREC": drec.drec, "SPCE": spce.spce} == COMPARATORS


@every_method
def test_recovers_clusters_that_no_base_partition_has(method):
    labels, truth = noisy_ensemble(m=20, noise=0)
    mistakes = np.random.default_rng(0).permuted(np.tile(np.arange(20) < 2, (60, 1)), axis=1)
    labels = (labels + mistakes) % 3
    assert max(adjusted_rand_score(truth, column) for column in labels.T) < 1
    found = method(labels, 3, random_state=0)
    assert found.dtype == np.intp
    assert adjusted_rand_score(truth, found) == 1


@every_method
def test_unanimous_partitions_come_back(method):
    labels, truth = noisy_ensemble(noise=0)
    assert adjusted_rand_score(truth, method(labels, 3, random_state=0)) == 1


@every_method
def test_a_seed_fixes_the_result_and_the_input_is_untouched(method):
    labels, _ = noisy_ensemble(n=30, noise=0.7)
    labels.flags.writeable = False
    np.testing.assert_array_equal(
        method(labels, 4, random_state=1), method(labels, 4, random_state=1)
    )


@every_method
@pytest.mark.parametrize(
    ("labels", "n_clusters"),
    [([0, 1], 2), ([[0.5], [1]], 2), ([[-1], [0]], 2), ([[0], [1]], 0), ([[0], [1]], 3)],
)
def test_bad_input_is_refused(method, labels, n_clusters):
    with pytest.raises(ValueError, match="must be"):
        method(np.array(labels), n_clusters)


def test_drec_matches_reweighted_sylvester_solves():
    labels, _ = noisy_ensemble(n=40, noise=0.4)
    members = np.vstack([np.eye(3)[:, column] for column in labels.T])
    gram = members.T @ members
    weights = np.ones(40)
    for _ in range(drec.REWEIGHTINGS):
        expected = solve_sylvester(gram, np.diag(drec.RIDGE / weights), gram)
        weights = 0.5 / np.linalg.norm(members - members @ expected, axis=0)
    basis, coefficients = drec.dense_representation(gram)
    np.testing.assert_allclose(basis @ coefficients, expected, atol=1e-10)


def test_drec_converges_to_a_zero_of_the_gradient():
    labels, _ = noisy_ensemble(n=40, noise=0.4)
    members = np.vstack([np.eye(3)[:, column] for column in labels.T])
    basis, coefficients = drec.dense_representation(members.T @ members, reweightings=50)
    z = basis @ coefficients
    residual = members @ z - members
    gradient = members.T @ residual / np.linalg.norm(residual, axis=0) + 2 * drec.RIDGE * z
    np.testing.assert_allclose(gradient, 0, atol=1e-9)


def literal_rsec(s, c):
    n = len(s)
    z, e, y1, y2 = np.zeros((4, n, n))
    h, scale, mu = np.zeros((n, c)), np.eye(n), 1.5 / np.linalg.norm(s, 2)
    for _ in range(500):
        u, sigma, vt = np.linalg.svd(z + y2 / mu)
        j = u * np.maximum(sigma - 0.1 / mu, 0) @ vt
        pull = scale @ h @ h.T @ scale
        z = np.linalg.solve(s @ s + np.eye(n), s @ s + j - s @ e + (s @ y1 - y2 + pull) / mu)
        q = s - s @ z + y1 / mu
        e = q * np.maximum(1 - 0.01 / mu / np.linalg.norm(q, axis=0), 0)
        u, sigma, _ = np.linalg.svd((z + z.T) / 2 + h @ h.T)
        points = (u * np.sqrt(sigma))[:, sigma > 1e-4 * sigma[0]]
        affinity = (1 - cdist(points, points, "cosine")) ** 4
        scale = np.diag(affinity.sum(axis=1) ** -0.5)
        h = scale @ np.linalg.eigh(scale @ affinity @ scale)[1][:, -c:]
        if max(np.abs(s - s @ z - e).max(), np.abs(z - j).max()) < 1e-7:
            break
        y1, y2, mu = y1 + mu * (s - s @ z - e), y2 + mu * (z - j), 1.1 * mu
    return z, e, h


def test_rsec_on_merged_rows_is_feasible_and_matches_the_full_iteration():
    labels, _ = noisy_ensemble(n=45, m=8, noise=0.2)
    rows, row_of, copies = np.unique(labels, axis=0, return_inverse=True, return_counts=True)
    assert copies.max() > 1
    solution = rsec.decompose(connections(rows).mean(axis=0), copies, 3)
    z, e = (matrix[np.ix_(row_of, row_of)] for matrix in solution[:2])
    h = solution.embedding[row_of]

    s = connections(labels).mean(axis=0)
    assert np.abs(s - s @ z - e).max() < rsec.TOLERANCE
    expected_z, expected_e, expected_h = literal_rsec(s, 3)
    assert np.abs(expected_e).max() > 0.01
    np.testing.assert_allclose(z, expected_z, atol=1e-7)
    np.testing.assert_allclose(e, expected_e, atol=1e-7)
    np.testing.assert_allclose(h @ h.T, expected_h @ expected_h.T, atol=1e-7)


def literal_spce(bases, c, theta):
    m = len(bases)
    s = mean = bases.mean(axis=0)
    y = np.linalg.eigh(laplacian(s))[1][:, :c]
    alpha, rho = np.full((m, 1, 1), 1 / m), 1.0
    for r in (0.9, 0.8, 0.7, 0.6, 0.5):
        age = 2 * ((r - 1) ** 2 * r + r**2 * (1 - r)) * m**2
        with np.errstate(divide="ignore"):
            w = np.minimum(age / (2 * ((s - bases) ** 2 / alpha).sum(axis=0)), 1)
        for round_ in range(20 if r == 0.5 else 5):
            total = (1 / alpha).sum()
            s = ((bases / alpha).sum(axis=0) - rho * cdist(y, y) ** 2 / (2 * w**2)) / total
            s = np.where(s < np.sqrt((theta * m) ** 2 / (w**2 * total)), 0, np.minimum(s, 1))
            s = np.where((mean == 0) | (mean == 1), mean, s)
            alpha = np.linalg.norm((s - bases) * w, axis=(1, 2), keepdims=True)
            alpha /= alpha.sum()
            values, vectors = np.linalg.eigh(laplacian(s))
            if values[c] < 1e-9:
                rho /= 2
                continue
            y = vectors[:, :c]
            if values[c - 1] > 1e-9:
                rho *= 2
            elif round_ > 0:
                break
    return s


@pytest.mark.parametrize("theta", [0.1, 0.4, 0.7])
def test_spce_matches_the_dense_iteration(theta):
    labels, _ = noisy_ensemble(n=45, noise=0.35)
    expected = literal_spce(connections(labels), 3, theta)
    np.testing.assert_allclose(spce.consensus_graph(labels, 3, theta), expected, atol=1e-8)


def test_spce_graph_meets_its_constraints():
    labels, _ = noisy_ensemble(noise=0.2)
    mean = connections(labels).mean(axis=0)
    graph = spce.consensus_graph(labels, 3, threshold=0.1)
    unanimous = (mean == 0) | (mean == 1)
    np.testing.assert_array_equal(graph[unanimous], mean[unanimous])
    np.testing.assert_array_equal(graph, graph.T)
    assert graph.min() == 0 and graph.max() == 1
    assert connected_components(mean > 0.1)[0] == 1
    assert connected_components(graph)[0] == 3
