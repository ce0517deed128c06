"""How lambda adapts in Algorithms 2 and 3, and the repair if none gives c components."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._linalg.csr import CsrMatrix
from .._linalg.linkage import average_link, cut
from .eigenvectors import indicators, lowest_eigenvectors
from .projection import Projection, project, project_alternating
from .tiled import TiledMatrix

FIRST_SHARE = 0.025  # the first mean penalty on M's entries, over their size
GROWTH = 2.0
NARROW = 1.1  # bisection stops at this ratio of its bounds, and F moves on
MAX_HALVINGS = 60
ROUGH_TOLERANCE = 1e-3


class Settings(NamedTuple):
    """The options of Algorithms 1 to 3. Those up to `max_iter` are `HCLCE`'s."""

    n_clusters: int  # c
    orders: Sequence[int] = (1, 2, 3, 4)
    projection: str = "nearest"  # or "alternating", the paper's loop of Eq. 16 and 17
    fusion: str = "matrix"  # or "flat", which the paper does not describe
    max_iter: int = 50  # the most values of lambda to try
    seed: int = 0
    max_paired: float = np.inf  # with more partitions, a pair weighs a product of order 1's weights
    rough: bool = False  # weights, row sums and F only to `ROUGH_TOLERANCE`

    def tolerance(self, usual: float) -> float:
        return ROUGH_TOLERANCE if self.rough else usual


class Structure(NamedTuple):
    """A doubly stochastic matrix M, its c clusters, and F."""

    matrix: CsrMatrix
    labels: np.ndarray
    embedding: np.ndarray
    n_iter: int
    converged: bool


class PenaltySearch:
    """The search for a lambda at which M has exactly c components.

    Lambda doubles while M has too few, and F is renewed each time. Once M has too many, F is kept
    and lambda is bisected. `first` is M at lambda = 0, for the target times `target_scale`.
    """

    def __init__(
        self, first: Projection, counts: np.ndarray, settings: Settings, target_scale: float = 1.0
    ) -> None:
        self.counts = counts
        self.settings = settings
        self.target_scale = target_scale
        self.n_iter = 0
        self.too_few = first  # the latest M with too few components, from which F is taken
        self._too_many: Projection | None = None
        self._penalty = 0.0
        self._low = 0.0  # with the present F, this lambda gave too few components
        self._high = np.inf  # and this one too many
        self.record(first)

    @property
    def bisecting(self) -> bool:
        """Whether the next lambda lies between two that were tried with the present F."""
        return NARROW * self._low < self._high < np.inf

    def next_penalty(self, embedding: np.ndarray) -> float:
        """The lambda to try next. Unless the search is `bisecting`, `embedding` is a new F."""
        if self.bisecting:
            self._penalty = (self._low + self._high) / 2
            return self._penalty
        if self._low == 0:
            self._penalty = _first_penalty(self.too_few, embedding, self.counts)
        elif self._high == np.inf:
            self._penalty = GROWTH * self._low
        else:  # bisection has failed, and the new F gets its chance at the same lambda
            self._penalty = self._low
        self._low, self._high = 0.0, np.inf  # bounds hold for one F only
        return self._penalty

    def record(self, projection: Projection) -> None:
        """Take note of the M that the latest lambda gave."""
        n_clusters, max_iter = self.settings.n_clusters, self.settings.max_iter
        self.n_iter += 1
        self.finished = projection.n_components == n_clusters or self.n_iter >= max_iter
        if self.finished:
            # Too many components are easier to repair than too few.
            instead = self._too_many if projection.n_components < n_clusters else None
            self.best = projection if instead is None else instead
        elif projection.n_components < n_clusters:
            self._low = self._penalty
            self.too_few = projection
        else:
            self._high = self._penalty
            # It serves only if the search runs out, so an early one is not worth its memory.
            is_late = 2 * self.n_iter >= max_iter
            self._too_many = projection if is_late else None

    def structure(self) -> Structure:
        """M with exactly c clusters: its components, merged or split if no lambda gave c."""
        found, counts, n_clusters = self.best, self.counts, self.settings.n_clusters
        if found.n_components < n_clusters:
            labels, embedding = _split_components(found, counts, n_clusters, self.settings.seed)
        else:
            labels = found.components
            if found.n_components > n_clusters:
                labels = _merge_components(labels, self.too_few.matrix, counts, n_clusters)
            embedding = indicators(labels, counts)
        converged = found.converged and found.n_components == n_clusters
        return Structure(found.matrix, labels, embedding, self.n_iter, converged)


def search_from_target(target: TiledMatrix, settings: Settings) -> PenaltySearch:
    """A search that starts from the target's projection, which is M at lambda = 0.

    No lambda joins components, so the target is halved in place until M has at most c. These
    projections are never rough: an error that joined two components would stop the halving.
    """
    projection = project_alternating if settings.projection == "alternating" else project
    no_points = np.empty((len(target.counts), 0))
    for n_halvings in range(MAX_HALVINGS + 1):
        target.symmetrise(0.5 if n_halvings else 1.0)
        first = projection(target, no_points)
        if first.n_components <= settings.n_clusters:
            break
    return PenaltySearch(first, target.counts, settings, target_scale=0.5**n_halvings)


def search_from_mean(
    parts: list[CsrMatrix], target: TiledMatrix, settings: Settings
) -> PenaltySearch:
    """The same for the mean of doubly stochastic matrices, which is its own projection."""
    counts = target.counts
    total = sum(part.to_scipy() for part in parts)
    mean = CsrMatrix.compact(total / len(parts))
    degrees = mean.support().times(counts)
    first = Projection(mean, mean.components(), np.zeros_like(counts), degrees, converged=True)
    if first.n_components <= settings.n_clusters:
        return PenaltySearch(first, counts, settings)
    target.assign(parts, np.full(len(parts), 1 / len(parts)))  # it has to be halved
    return search_from_target(target, settings)


def _first_penalty(first: Projection, embedding: np.ndarray, counts: np.ndarray) -> float:
    """A gentle first lambda: a fast rise cuts along F before F has settled, and costs accuracy.

    It is the larger of two. At one, the penalty between two equal clusters is about one entry of
    M. At the other, the mean penalty on M's entries is a small share of their size.
    """
    n_clusters = embedding.shape[1]
    mean_entries = 1 / np.maximum(first.degrees, counts)
    by_entry = counts @ mean_entries / n_clusters

    weighted = counts[:, None] * embedding
    roughness = n_clusters - np.vdot(weighted, first.matrix.times(weighted))  # Tr(F'LF)
    squared_norm = first.matrix.inner(first.matrix, counts)
    by_share = FIRST_SHARE * squared_norm / max(roughness, 1e-6)
    return float(max(by_entry, by_share))


def _merge_components(
    components: np.ndarray, denser: CsrMatrix, counts: np.ndarray, n_clusters: int
) -> np.ndarray:
    """Each row's cluster, after average link on a `denser` M, in which the components touch."""
    sizes = np.bincount(components, counts)
    rows = np.arange(len(components))
    means = sparse.csr_array((counts / sizes[components], (components, rows)))
    between = (means @ denser.to_scipy() @ means.T).astype(np.float32).toarray()
    symmetric = np.maximum(between, between.T)  # rounding may differ across the diagonal
    merges = average_link(symmetric, sizes)
    return cut(merges, n_clusters)[components]


def _split_components(
    found: Projection, counts: np.ndarray, n_clusters: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's cluster, and F. A split cuts at its mean the cluster in which F varies most."""
    embedding = lowest_eigenvectors(found.matrix, counts, n_clusters, seed)
    weights = counts[:, None]
    labels = found.components.copy()
    for new_label in range(found.n_components, n_clusters):
        basis = indicators(labels, counts)
        deviations = embedding - basis @ (basis.T @ (weights * embedding))
        spread = (basis > 0).T @ (weights * deviations**2)  # by cluster and by column of F
        cluster, column = np.unravel_index(spread.argmax(), spread.shape)
        labels[(labels == cluster) & (deviations[:, column] > 0)] = new_label
    return labels, embedding
