"""Algorithm 2: raise lambda until the projection has exactly c connected components."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._linalg.alternating import project_alternating
from .._linalg.csr import CsrMatrix
from .._linalg.linkage import average_link, cut
from .._linalg.projection import Projection, Start, project
from .._linalg.spectrum import indicators, lowest_eigenvectors
from .._linalg.subspace import EigenvectorTracker
from .._linalg.tiled import TiledMatrix

MAX_HALVINGS = 60
FIRST_SHARE = 0.025
GROWTH = 2.0
NARROW = 1.1  # bisection stops at this ratio of its bounds, and F moves on
SEARCH_TOLERANCE = 1e-4  # of F's residuals
ROUGH_TOLERANCE = 1e-3


class Settings(NamedTuple):
    n_clusters: int
    alternating: bool
    max_iter: int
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


class Problem:
    """Eq. 13 for one S_hat. The target holds it already, and `fill()` writes it again."""

    def __init__(self, target: TiledMatrix, fill: Callable[[], object], settings: Settings) -> None:
        self.target, self.fill, self.settings = target, fill, settings
        self.factor = 1.0

    def project(self, points: np.ndarray, start: Start | None) -> Projection:
        if self.settings.alternating:
            self.fill()
            self.target.symmetrise(self.factor)
            return project_alternating(self.target, points)
        # At lambda = 0, an error that joined components would stop the halving.
        if self.settings.rough and start is not None:
            return project(self.target, points, start, ROUGH_TOLERANCE)
        return project(self.target, points, start)

    def start(self) -> Projection:
        """M at lambda = 0. No lambda joins components, so S_hat is halved until at most c."""
        for n_halvings in range(MAX_HALVINGS):
            self.factor = 0.5**n_halvings
            self.target.symmetrise(0.5 if n_halvings else 1.0)
            current = self.project(np.empty((len(self.target.counts), 0)), None)
            if current.n_components <= self.settings.n_clusters:
                break
        return current

    def accept(self, current: Projection) -> None:
        """Called with each M that the loop moves on from."""


def learn_structure(problem: Problem, guess: np.ndarray | None) -> Structure:
    """Algorithm 2: alternate M (Eq. 13) and F (Eq. 18), while lambda adapts."""
    counts, (c, _, max_iter, seed, _, rough) = problem.target.counts, problem.settings
    current = too_few = problem.start()
    too_many = None
    penalty, low, high, n_iter = 0.0, 0.0, np.inf, 1
    tolerance = ROUGH_TOLERANCE if rough else SEARCH_TOLERANCE
    eigenvectors = EigenvectorTracker(counts, c, seed, tolerance, guess)
    while current.n_components != c and n_iter < max_iter:
        if current.n_components < c:
            too_few, low = current, penalty
        else:
            # It serves only if the search runs out, so an early one is not worth its memory.
            too_many, high = current if 2 * n_iter >= max_iter else None, penalty
        if not NARROW * low < high < np.inf:
            problem.accept(too_few)
            embedding = eigenvectors.update(too_few.matrix)
            growth = GROWTH if high == np.inf else 1.0
            penalty = growth * low or _first_penalty(too_few, embedding, counts)
            low, high = 0.0, np.inf  # bounds hold for one F only
        else:  # keep F and bisect
            penalty = (low + high) / 2
        del current
        current = problem.project(np.sqrt(penalty / 2) * embedding, too_few.start)
        n_iter += 1
    if current.n_components < c and too_many is not None:
        current = too_many
    labels, embedding = _exactly(c, current, too_few.matrix, counts, seed)
    converged = current.n_components == c and current.converged
    return Structure(current.matrix, labels, embedding, n_iter, converged)


def _first_penalty(first: Projection, embedding: np.ndarray, counts: np.ndarray) -> float:
    """A gentle first lambda: a fast rise cuts along F before F has settled, and costs accuracy.

    It is the larger of two. At one, the penalty between two equal clusters is about one entry of
    M. At the other, the mean penalty on M's entries is a small share of their size.
    """
    by_entry = counts @ (1 / np.maximum(first.start.degrees, counts)) / embedding.shape[1]
    weighted = counts[:, None] * embedding
    roughness = embedding.shape[1] - np.vdot(weighted, first.matrix.times(weighted))
    by_share = FIRST_SHARE * first.matrix.inner(first.matrix, counts) / max(roughness, 1e-6)
    return float(max(by_entry, by_share))


def _exactly(
    c: int, found: Projection, denser: CsrMatrix, counts: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """c clusters and F: the components, merged by average link or split along F if need be."""
    n_found, labels = found.n_components, found.components
    if n_found == c:
        return labels, indicators(labels, counts)
    if n_found > c:
        sizes = np.bincount(labels, counts)
        means = sparse.csr_array((counts / sizes[labels], (labels, np.arange(len(labels)))))
        between = (means @ denser.to_scipy() @ means.T).astype(np.float32).toarray()
        labels = cut(average_link(np.maximum(between, between.T), sizes), c)[labels]
        return labels, indicators(labels, counts)
    embedding = lowest_eigenvectors(found.matrix, counts, c, seed)
    for new in range(n_found, c):
        basis = indicators(labels, counts)
        rest = embedding - basis @ (basis.T @ (counts[:, None] * embedding))
        variance = (basis > 0).T @ (counts[:, None] * rest**2)
        cluster, axis = np.unravel_index(variance.argmax(), variance.shape)
        labels = np.where((labels == cluster) & (rest[:, axis] > 0), new, labels)
    return labels, embedding
