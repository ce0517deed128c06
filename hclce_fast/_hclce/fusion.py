"""Algorithm 3: Algorithm 2 on a weighted sum of the M^d, with the weights of Eq. 19."""

from itertools import combinations_with_replacement, product

import numpy as np

from .._linalg.csr import CsrMatrix, column_type
from .._linalg.projection import Projection, Start
from .._linalg.tiled import TiledMatrix
from .._runtime.limits import require_memory
from .rank import Problem, Settings


def flat_form(labels: np.ndarray, counts: np.ndarray) -> CsrMatrix:
    """The doubly stochastic matrix that is 1/|C| inside each cluster C."""
    sizes = np.bincount(labels)
    require_memory(40.0 * (sizes.astype(float) ** 2).sum(), "The flat fusion")
    rows: np.ndarray = np.argsort(labels, kind="stable").astype(column_type(len(labels)))
    members = np.split(rows, sizes.cumsum()[:-1])
    columns = np.concatenate([members[label] for label in labels.tolist()])
    values = np.repeat(1 / np.bincount(labels, counts)[labels], sizes[labels])
    return CsrMatrix(np.append(0, sizes[labels].cumsum()).astype(np.uint64), columns, values)


def simplex_minimum(gram: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """Eq. 19: minimise w'Pw - 2w'q on the simplex, exactly, by trying each of its few faces."""
    n, gram, linear = len(linear), gram / gram.max(), linear / gram.max()
    faces = np.array(sorted(product([1.0, 0.0], repeat=n), key=sum, reverse=True)[:-1])
    systems = np.zeros((len(faces), n + 1, n + 1))
    systems[:, :n, :n] = gram * faces[:, None] * faces[:, :, None]
    systems[:, :n, n] = systems[:, n, :n] = faces
    weights = faces * (np.linalg.pinv(systems, 1e-12, True) @ np.append(linear, 1))[:, :n]
    values = ((weights @ gram - 2 * linear) * weights).sum(axis=1)
    values[weights.min(axis=1) < 0] = np.inf
    best = weights[np.argmax(values <= values.min() + 1e-14)]  # of equals, the widest face
    return best / best.sum()


class Fusion(Problem):
    """Eq. 8: the matrix to project is the sum of `parts`, weighted afresh after each M."""

    def __init__(self, target: TiledMatrix, parts: list[CsrMatrix], settings: Settings) -> None:
        super().__init__(target, self._fill, settings)
        self.parts = parts
        self.weights = np.full(len(parts), 1 / len(parts))
        self.gram = np.empty((len(parts),) * 2)
        for i, j in combinations_with_replacement(range(len(parts)), 2):
            self.gram[i, j] = self.gram[j, i] = parts[i].inner(parts[j], target.counts)

    def _fill(self, factor: float = 1.0) -> None:
        if self.settings.alternating:  # its loop leaves negative values, which `assign` keeps
            self.target.values.fill(0)
        self.target.assign(self.parts, factor * self.weights)

    def start(self) -> Projection:
        """A mixture of doubly stochastic matrices is its own projection."""
        counts = self.target.counts
        mixture = CsrMatrix.from_scipy(
            sum(part.to_scipy() for part in self.parts) / len(self.parts)
        )
        components = mixture.components()
        if components.max() >= self.settings.n_clusters:
            self._fill()
            return super().start()
        degrees = mixture._replace(values=np.ones_like(mixture.values)).times(counts)
        return Projection(
            mixture, components, Start(np.zeros_like(counts), degrees), converged=True
        )

    def accept(self, current: Projection) -> None:
        traces = np.array([part.inner(current.matrix, self.target.counts) for part in self.parts])
        self.weights = simplex_minimum(self.gram, traces)
        self._fill(self.factor)
