"""Algorithm 3: Algorithm 2 on a weighted sum of the M^d, with the weights of Eq. 19."""

from itertools import combinations_with_replacement, product

import numpy as np

from .._linalg.csr import CsrMatrix, column_type
from .._linalg.projection import Projection, WarmStart
from .._linalg.tiled import TiledMatrix
from .._runtime.limits import require_memory
from .penalty import PenaltySearch
from .rank import (
    Settings,
    Structure,
    finish_search,
    project_penalised,
    start_search,
    track_eigenvectors,
)


def fuse(
    parts: list[CsrMatrix], target: TiledMatrix, settings: Settings, guess: np.ndarray | None
) -> tuple[Structure, np.ndarray]:
    """Algorithm 3: alternate w (Eq. 19), F (Eq. 23) and M (Eq. 20). Returns M and w.

    `parts` are the M^d, and `guess` is the F of one of them. `target` is overwritten.
    """
    counts = target.counts
    weights = np.full(len(parts), 1 / len(parts))
    search, factor = _start_from_mean(parts, target, settings)
    if search.finished:  # the orders agree
        return finish_search(search, settings), weights
    gram = _gram_matrix(parts, counts)
    eigenvectors = track_eigenvectors(counts, settings, guess)
    while not search.finished:
        if not search.bisecting:
            matrix = search.too_few.matrix
            traces = np.array([part.inner(matrix, counts) for part in parts])
            weights = simplex_minimum(gram, traces)  # Eq. 19
            target.assign(parts, factor * weights)
            embedding = eigenvectors.update(matrix)  # Eq. 23
        penalty = search.next_penalty(embedding)
        start = search.too_few.start
        search.record(project_penalised(target, penalty, embedding, start, settings))  # Eq. 20
    return finish_search(search, settings), weights


def _gram_matrix(parts: list[CsrMatrix], counts: np.ndarray) -> np.ndarray:
    """P of Eq. 19: the trace of the product of each two parts."""
    gram = np.empty((len(parts), len(parts)))
    for i, j in combinations_with_replacement(range(len(parts)), 2):
        gram[i, j] = gram[j, i] = parts[i].inner(parts[j], counts)
    return gram


def _start_from_mean(
    parts: list[CsrMatrix], target: TiledMatrix, settings: Settings
) -> tuple[PenaltySearch, float]:
    """`start_search` for equal weights. A mean of doubly stochastic matrices is its projection."""
    counts = target.counts
    total = sum(part.to_scipy() for part in parts)
    mean = CsrMatrix.from_scipy(total / len(parts))
    start = WarmStart(shift=np.zeros_like(counts), degrees=mean.support().times(counts))
    first = Projection(mean, mean.components(), start, converged=True)
    if first.n_components <= settings.n_clusters:
        return PenaltySearch(first, counts, settings.n_clusters, settings.max_iter), 1.0
    target.assign(parts, np.full(len(parts), 1 / len(parts)))  # it has to be halved
    return start_search(target, settings)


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
    """The doubly stochastic matrix that is 1/|C| inside each cluster C."""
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
