"""Algorithms 1 to 3 of the paper, on the distinct rows.

Names follow the paper: S_hat is an order's weighted evidence, M^d and M are the doubly stochastic
matrices learned from it, F is their embedding, and lambda the penalty that cuts M into c
components. Each row stands for `counts` samples (s in the docstrings).

    Eq. 9, 10     S_hat for given w    `unit_rows` in evidence.py
    Eq. 11, 12    w for given S_hat    `learn_weights`, here
    Eq. 13        M for given F        `_project_penalised`, here; `project` in projection.py
    Eq. 14 to 17  the same, by turns   `project_alternating` in projection.py
    Eq. 18        F for given M        `lowest_eigenvectors` in eigenvectors.py
    Eq. 19        w for given M        `simplex_minimum`, here

Eq. 20 to 23 repeat Eq. 13 and 16 to 18 for Algorithm 3.
"""

from collections import deque
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._ensemble.ensemble import Ensemble
from .._linalg.csr import CsrMatrix, column_type
from .._linalg.linkage import by_size
from .._runtime.limits import require_memory
from .._runtime.progress import stage
from .eigenvectors import EigenvectorTracker, indicators
from .evidence import CoAssociation, Evidence, fill_products, pair_weights
from .hadamard import Hadamard
from .intersection import ClusterIntersection
from .penalty import PenaltySearch, Settings, Structure, search_from_mean, search_from_target
from .projection import ROW_SUM_TOLERANCE, Projection, project, project_alternating
from .tiled import TiledMatrix

EVIDENCE: dict[int, type[Evidence]] = {1: CoAssociation, 2: ClusterIntersection, 3: Hadamard}
MAX_ROUNDS = 100  # of Algorithm 1
MIXED_ROUNDS = 4
WEIGHT_TOLERANCE = 1e-6
EMBEDDING_TOLERANCE = 1e-4  # of F's residuals

# Rows of S_hat sum to about sqrt(n) while M keeps a mass of 1, so M thins out as n grows. Landmarks
# therefore always weigh the same. A total of 1,000 is as accurate, and moves more with the seed.
TOTAL_WEIGHT = 300.0
CLUSTER_WEIGHT = 2.5  # the least for each cluster, as a component of M needs a mass over 1
MAX_PAIRED = 128  # partitions; past that, learning a weight for every pair takes seconds


class Weighting(NamedTuple):
    """The result of Algorithm 1."""

    weights: np.ndarray
    n_iter: int
    converged: bool


class Solution(NamedTuple):
    """What the three algorithms learned."""

    weightings: dict[int, Weighting]  # Algorithm 1, by order
    structures: dict[int, Structure]  # Algorithm 2, by order
    fused: Structure  # Algorithm 3
    fusion_weights: np.ndarray


def learn_weights(
    evidence: Evidence, target: TiledMatrix, tolerance: float = WEIGHT_TOLERANCE
) -> Weighting:
    """Algorithm 1: alternate Eq. 10 and Eq. 12, from equal weights. S_hat is left in `target`.

    Eq. 10 solves Eq. 9 for S_hat, and Eq. 12 solves Eq. 11 for w.
    """
    weights = np.full(evidence.n_weights, evidence.n_weights**-0.5)
    mixing = AndersonMixing()
    for n_iter in range(1, MAX_ROUNDS + 1):
        traces = evidence.sweep(weights, target.values)  # S_hat of Eq. 10, and b of Eq. 11
        if not traces.any():  # no sample has two labels
            return Weighting(weights, n_iter, converged=True)
        updated = traces / np.linalg.norm(traces)  # Eq. 12
        converged = bool(np.abs(updated - weights).max() < tolerance)
        if converged or n_iter == MAX_ROUNDS:
            break
        weights = mixing.extrapolate(weights, updated)
    return Weighting(weights, n_iter, converged)


def learn_structure(target: TiledMatrix, settings: Settings, guess: np.ndarray | None) -> Structure:
    """Algorithm 2: alternate F (Eq. 18) and M (Eq. 13), while lambda adapts.

    `target` holds S_hat, and `guess` is the F of another order, if there is one.
    """
    search = search_from_target(target, settings)
    eigenvectors = _track_eigenvectors(target.counts, settings, guess)
    while not search.finished:
        if not search.bisecting:
            embedding = eigenvectors.update(search.too_few.matrix)  # Eq. 18
        penalty = search.next_penalty(embedding)
        search.record(_project_penalised(target, penalty, embedding, search))  # Eq. 13
    return search.structure()


def fuse(
    parts: list[CsrMatrix], target: TiledMatrix, settings: Settings, guess: np.ndarray | None
) -> tuple[Structure, np.ndarray]:
    """Algorithm 3: alternate w (Eq. 19), F (Eq. 23) and M (Eq. 20). Returns M and w.

    `parts` are the M^d, and `guess` is the F of one of them. `target` is overwritten.
    """
    counts = target.counts
    weights = np.full(len(parts), 1 / len(parts))
    search = search_from_mean(parts, target, settings)
    if search.finished:  # the orders agree
        return search.structure(), weights
    gram = _gram_matrix(parts, counts)
    eigenvectors = _track_eigenvectors(counts, settings, guess)
    while not search.finished:
        if not search.bisecting:
            matrix = search.too_few.matrix
            traces = np.array([part.inner(matrix, counts) for part in parts])
            weights = simplex_minimum(gram, traces)  # Eq. 19
            target.assign(parts, search.target_scale * weights)
            embedding = eigenvectors.update(matrix)  # Eq. 23
        penalty = search.next_penalty(embedding)
        search.record(_project_penalised(target, penalty, embedding, search))  # Eq. 20
    return search.structure(), weights


def solve(ensemble: Ensemble, settings: Settings) -> Solution:
    """The whole method (Fig. 4): Algorithms 1 and 2 for each order, then Algorithm 3."""
    counts = ensemble.counts
    orders = [order for order in settings.orders if ensemble.n_partitions > 1 or order in (1, 4)]
    if not orders:
        raise ValueError("Orders 2 and 3 need two base partitions, got n_features=1.")
    target = TiledMatrix(counts)  # the one dense array: each S_hat in turn, then Eq. 8's sum
    weightings: dict[int, Weighting] = {}
    structures: dict[int, Structure] = {}
    guess = None  # the latest F, from which the next search refines its own
    for order in orders:
        with stage(f"order {order}"):
            if order == 4:
                structures[order] = unanimous(counts, settings.n_clusters)
                continue
            weightings[order] = _weigh(order, ensemble, weightings.get(1), target, settings)
            structures[order] = learn_structure(target, settings, guess)
            guess = structures[order].embedding
    if len(orders) == 1:
        return Solution(weightings, structures, structures[orders[0]], np.ones(1))
    with stage("fusion"):
        is_flat = settings.fusion == "flat"
        parts = [
            flat_form(structure.labels, counts) if is_flat and order != 4 else structure.matrix
            for order, structure in structures.items()
        ]
        fused, fusion_weights = fuse(parts, target, settings, guess)
    return Solution(weightings, structures, fused, fusion_weights)


def solve_scale_free(
    landmarks: Ensemble, settings: Settings
) -> tuple[Solution, Ensemble, np.ndarray]:
    """`solve` on landmarks, rescaled so that the number of samples does not matter.

    Returns also the rescaled and reordered rows that it ran on, and each landmark's row in them.
    """
    total = max(TOTAL_WEIGHT, CLUSTER_WEIGHT * settings.n_clusters)
    order = landmarks.neighbourly_order()
    counts = landmarks.counts[order] * (total / landmarks.counts.sum())
    ensemble = landmarks.take(order, counts).without_empty_clusters()
    solution = solve(ensemble, settings._replace(max_paired=MAX_PAIRED))
    row_of = np.argsort(order)
    return solution, ensemble, row_of


def _weigh(
    order: int,
    ensemble: Ensemble,
    first_order: Weighting | None,
    target: TiledMatrix,
    settings: Settings,
) -> Weighting:
    """An order's weights, by Algorithm 1 or from order 1's. Its S_hat is left in `target`."""
    tolerance = settings.tolerance(WEIGHT_TOLERANCE)
    if order == 1 or ensemble.n_partitions <= settings.max_paired:
        return learn_weights(EVIDENCE[order](ensemble), target, tolerance)
    if first_order is None:
        first_order = learn_weights(CoAssociation(ensemble), target, tolerance)
    fill_products(order, ensemble, first_order.weights, target)
    return first_order._replace(weights=pair_weights(first_order.weights))


def unanimous(counts: np.ndarray, n_clusters: int) -> Structure:
    """Eq. 7 in closed form: M^4 is 1/s inside each group of s equal samples, for every lambda.

    Its clusters are the c - 1 largest groups, and the rest pooled.
    """
    ranks = by_size(np.arange(len(counts)), counts)
    labels = np.minimum(ranks, n_clusters - 1)
    matrix = CsrMatrix.compact(sparse.diags_array(1 / counts, format="csr"))
    return Structure(matrix, labels, indicators(labels, counts), n_iter=0, converged=True)


def _project_penalised(
    target: TiledMatrix, penalty: float, embedding: np.ndarray, search: PenaltySearch
) -> Projection:
    """Eq. 13: project target - (lambda / 2) D, with D the squared distances between rows of F."""
    points = np.sqrt(penalty / 2) * embedding
    if search.settings.projection == "alternating":
        return project_alternating(target, points)  # Eq. 14 to 17
    tolerance = search.settings.tolerance(ROW_SUM_TOLERANCE)
    return project(target, points, search.too_few, tolerance)


def _track_eigenvectors(
    counts: np.ndarray, settings: Settings, guess: np.ndarray | None
) -> EigenvectorTracker:
    """The solver of Eq. 18 for one search."""
    tolerance = settings.tolerance(EMBEDDING_TOLERANCE)
    return EigenvectorTracker(counts, settings.n_clusters, settings.seed, tolerance, guess)


def _gram_matrix(parts: list[CsrMatrix], counts: np.ndarray) -> np.ndarray:
    """P of Eq. 19: the trace of the product of each two parts."""
    gram = np.empty((len(parts), len(parts)))
    for i, j in combinations_with_replacement(range(len(parts)), 2):
        gram[i, j] = gram[j, i] = parts[i].inner(parts[j], counts)
    return gram


def simplex_minimum(gram: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """Eq. 19: minimise w'Pw - 2w'q on the simplex, exactly, by trying each of its few faces."""
    n = len(linear)
    scale = gram.max()
    quadratic = gram / scale
    slopes = linear / scale
    # A face has a 1 for each weight that may be positive. The widest come first, and win ties.
    subsets = [subset for subset in product([1.0, 0.0], repeat=n) if any(subset)]
    faces = np.array(sorted(subsets, key=sum, reverse=True))

    # At the minimum within a face, P w + multiplier = q, and the weights sum to 1.
    systems = np.zeros((len(faces), n + 1, n + 1))
    systems[:, :n, :n] = quadratic * faces[:, None, :] * faces[:, :, None]
    systems[:, :n, n] = faces
    systems[:, n, :n] = faces
    solutions = np.linalg.pinv(systems, rcond=1e-12, hermitian=True) @ np.append(slopes, 1)
    weights = faces * solutions[:, :n]

    objectives = ((weights @ quadratic - 2 * slopes) * weights).sum(axis=1)
    objectives[weights.min(axis=1) < 0] = np.inf
    is_least = objectives <= objectives.min() + 1e-14
    best = weights[is_least.argmax()]
    return best / best.sum()


def flat_form(labels: np.ndarray, counts: np.ndarray) -> CsrMatrix:
    """The doubly stochastic matrix that is 1/|C| inside each cluster C. It is not in the paper."""
    n_members = np.bincount(labels)
    lengths = n_members[labels]  # of each row of the matrix
    require_memory(40.0 * lengths.sum(), "The flat fusion")
    by_cluster: np.ndarray = np.argsort(labels, kind="stable").astype(column_type(len(labels)))
    members = np.split(by_cluster, n_members.cumsum()[:-1])
    sizes = np.bincount(labels, counts)
    return CsrMatrix(
        starts=np.append(0, lengths.cumsum()).astype(np.uint64),
        columns=np.concatenate([members[label] for label in labels.tolist()]),
        values=np.repeat(1 / sizes[labels], lengths),
    )


class AndersonMixing:
    """Reaches the same weights in fewer rounds, by extrapolating from the last few.

    Without it, `HCLCE` on 100 partitions of 714 distinct rows takes 1.3 times as long.
    """

    def __init__(self) -> None:
        self._updates: deque[np.ndarray] = deque(maxlen=MIXED_ROUNDS)
        self._moves: deque[np.ndarray] = deque(maxlen=MIXED_ROUNDS)

    def extrapolate(self, weights: np.ndarray, updated: np.ndarray) -> np.ndarray:
        """The weights for the next round, given that this one took `weights` to `updated`."""
        move = updated - weights
        self._updates.append(updated)
        self._moves.append(move)
        move_changes = move - np.array(self._moves)[:-1]
        update_changes = updated - np.array(self._updates)[:-1]
        # The mixture of the rounds whose move would be least.
        shares, *_ = np.linalg.lstsq(move_changes.T, move, rcond=1e-10)
        guess = updated - shares @ update_changes
        is_far = np.abs(guess - updated).max() > np.abs(move).max()
        if is_far or guess.min() < 0:
            return updated
        return guess / np.linalg.norm(guess)
