"""Algorithm 3: Algorithm 2 on a weighted sum of the M^d, with the weights of Eq. 19."""

from itertools import combinations

import numpy as np
from scipy import sparse

from .._linalg.csr import CsrMatrix
from .._linalg.projection import Projection, Start
from .._linalg.tiled import TiledMatrix
from .._runtime.limits import require_memory
from .rank import Problem, Settings


def flat_form(labels: np.ndarray, counts: np.ndarray) -> CsrMatrix:
    """The doubly stochastic matrix that is 1/|C| inside each cluster C."""
    require_memory(40.0 * (np.bincount(labels).astype(float) ** 2).sum(), "The flat fusion")
    members = sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))
    return CsrMatrix.from_scipy((members / np.bincount(labels, counts)).tocsr() @ members.T.tocsr())


def simplex_minimum(gram: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """Eq. 19: minimise w'Pw - 2w'q on the simplex, exactly, by trying each of its few faces."""
    n, scale = len(linear), gram.max()
    best, lowest = np.full(n, 1 / n), np.inf
    for size in range(n, 0, -1):
        for face in map(list, combinations(range(n), size)):
            system = np.ones((size + 1, size + 1))
            system[:size, :size], system[size, size] = gram[np.ix_(face, face)] / scale, 0.0
            weights = np.zeros(n)
            weights[face] = np.linalg.lstsq(system, np.append(linear[face] / scale, 1), 1e-12)[0][
                :-1
            ]
            value = weights @ (gram @ weights - 2 * linear) / scale
            if weights.min() >= 0 and value < lowest - 1e-14:
                best, lowest = weights, value
    return best / best.sum()


class Fusion(Problem):
    """Eq. 8: the matrix to project is the sum of `parts`, weighted afresh after each M."""

    def __init__(self, target: TiledMatrix, parts: list[CsrMatrix], settings: Settings) -> None:
        super().__init__(target, self._fill, settings)
        self.parts = parts
        self.weights = np.full(len(parts), 1 / len(parts))
        self.gram = np.array([[a.inner(b, target.counts) for b in parts] for a in parts])

    def _fill(self, factor: float) -> None:
        if self.settings.alternating:  # its loop leaves negative values, which `assign` keeps
            self.target.values.fill(0)
        self.target.assign(self.parts, factor * self.weights)

    def start(self) -> Projection:
        """A mixture of doubly stochastic matrices is its own projection."""
        counts = self.target.counts
        mixture = CsrMatrix.from_scipy(
            sum(part.to_scipy() for part in self.parts) / len(self.parts)
        )
        n_components = mixture.components()[0]
        if n_components > self.settings.n_clusters:
            return super().start()
        degrees = mixture._replace(values=np.ones_like(mixture.values)).times(counts)
        return Projection(
            mixture, n_components, Start(np.zeros_like(counts), degrees), converged=True
        )

    def accept(self, current: Projection) -> None:
        traces = np.array([part.inner(current.matrix, self.target.counts) for part in self.parts])
        self.weights = simplex_minimum(self.gram, traces)
        self.fill(self.factor)
