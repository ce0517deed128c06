"""Algorithm 2: raise lambda until the projection has exactly c connected components."""

from typing import NamedTuple

import numpy as np

from .._linalg.alternating import project_alternating
from .._linalg.csr import CsrMatrix
from .._linalg.projection import Projection, WarmStart, project
from .._linalg.spectrum import indicators
from .._linalg.subspace import EigenvectorTracker
from .._linalg.tiled import TiledMatrix
from .penalty import PenaltySearch
from .repair import merge_components, split_components

MAX_HALVINGS = 60
EMBEDDING_TOLERANCE = 1e-4  # of F's residuals
ROUGH_TOLERANCE = 1e-3


class Settings(NamedTuple):
    """The options of Algorithms 1 to 3."""

    n_clusters: int  # c
    alternating: bool  # project by the paper's loop of Eq. 16 and 17
    max_iter: int  # the most values of lambda to try
    seed: int
    max_paired: float = np.inf  # with more partitions, a pair weighs a product of order 1's weights
    rough: bool = False  # weights, row sums and F only to `ROUGH_TOLERANCE`


class Structure(NamedTuple):
    """A doubly stochastic matrix M, its c clusters, and F."""

    matrix: CsrMatrix
    labels: np.ndarray
    embedding: np.ndarray
    n_iter: int
    converged: bool


def learn_structure(target: TiledMatrix, settings: Settings, guess: np.ndarray | None) -> Structure:
    """Algorithm 2: alternate F (Eq. 18) and M (Eq. 13), while lambda adapts.

    `target` holds S_hat, and `guess` is the F of another order, if there is one.
    """
    search, _ = start_search(target, settings)
    eigenvectors = track_eigenvectors(target.counts, settings, guess)
    while not search.finished:
        if not search.bisecting:
            embedding = eigenvectors.update(search.too_few.matrix)  # Eq. 18
        penalty = search.next_penalty(embedding)
        start = search.too_few.start
        search.record(project_penalised(target, penalty, embedding, start, settings))  # Eq. 13
    return finish_search(search, settings)


def start_search(target: TiledMatrix, settings: Settings) -> tuple[PenaltySearch, float]:
    """A search that starts from M at lambda = 0, and the factor by which the target was scaled.

    No lambda joins components, so the target is halved in place until M has at most c. These
    projections are never rough: an error that joined two components would stop the halving.
    """
    projection = project_alternating if settings.alternating else project
    no_points = np.empty((len(target.counts), 0))
    factor = 1.0
    target.symmetrise()
    first = projection(target, no_points)
    while first.n_components > settings.n_clusters and factor > 0.5**MAX_HALVINGS:
        factor /= 2
        target.symmetrise(0.5)
        first = projection(target, no_points)
    return PenaltySearch(first, target.counts, settings.n_clusters, settings.max_iter), factor


def track_eigenvectors(
    counts: np.ndarray, settings: Settings, guess: np.ndarray | None
) -> EigenvectorTracker:
    """The solver of Eq. 18 for one search."""
    tolerance = ROUGH_TOLERANCE if settings.rough else EMBEDDING_TOLERANCE
    return EigenvectorTracker(counts, settings.n_clusters, settings.seed, tolerance, guess)


def project_penalised(
    target: TiledMatrix, penalty: float, embedding: np.ndarray, start: WarmStart, settings: Settings
) -> Projection:
    """Eq. 13: project target - (lambda / 2) D, with D the squared distances between rows of F."""
    points = np.sqrt(penalty / 2) * embedding
    if settings.alternating:
        return project_alternating(target, points)
    if settings.rough:
        return project(target, points, start, ROUGH_TOLERANCE)
    return project(target, points, start)


def finish_search(search: PenaltySearch, settings: Settings) -> Structure:
    """M with exactly c clusters: its components, merged or split if no lambda gave c of them."""
    found = search.best()
    counts = search.counts
    n_clusters = settings.n_clusters
    if found.n_components == n_clusters:
        labels = found.components
        embedding = indicators(labels, counts)
    elif found.n_components > n_clusters:
        labels = merge_components(found.components, search.too_few.matrix, counts, n_clusters)
        embedding = indicators(labels, counts)
    else:
        labels, embedding = split_components(found, counts, n_clusters, settings.seed)
    converged = found.converged and found.n_components == n_clusters
    return Structure(found.matrix, labels, embedding, search.n_iter, converged)
