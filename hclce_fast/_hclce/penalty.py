"""How lambda adapts in Algorithms 2 and 3, which the paper leaves open."""

import numpy as np

from .._linalg.projection import Projection

FIRST_SHARE = 0.025  # the first mean penalty on M's entries, over their size
GROWTH = 2.0
NARROW = 1.1  # bisection stops at this ratio of its bounds, and F moves on


class PenaltySearch:
    """The search for a lambda at which M has exactly c components.

    Lambda doubles while M has too few, and F is renewed each time. Once M has too many, F is kept
    and lambda is bisected. `first` is M at lambda = 0.
    """

    def __init__(
        self, first: Projection, counts: np.ndarray, n_clusters: int, max_iter: int
    ) -> None:
        self.counts = counts
        self.n_clusters = n_clusters
        self.max_iter = max_iter
        self.n_iter = 0
        self.too_few = first  # the latest M with too few components, from which F is taken
        self._too_many: Projection | None = None
        self._last: Projection | None = None
        self._penalty = 0.0
        self._low = 0.0  # with the present F, this lambda gave too few components
        self._high = np.inf  # and this one too many
        self.record(first)

    @property
    def finished(self) -> bool:
        return self._last is not None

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
        self.n_iter += 1
        if projection.n_components == self.n_clusters or self.n_iter >= self.max_iter:
            self._last = projection
        elif projection.n_components < self.n_clusters:
            self._low = self._penalty
            self.too_few = projection
        else:
            self._high = self._penalty
            # It serves only if the search runs out, so an early one is not worth its memory.
            is_late = 2 * self.n_iter >= self.max_iter
            self._too_many = projection if is_late else None

    def best(self) -> Projection:
        """The M of a finished search. Too many components are easier to repair than too few."""
        assert self._last is not None
        if self._last.n_components < self.n_clusters and self._too_many is not None:
            return self._too_many
        return self._last


def _first_penalty(first: Projection, embedding: np.ndarray, counts: np.ndarray) -> float:
    """A gentle first lambda: a fast rise cuts along F before F has settled, and costs accuracy.

    It is the larger of two. At one, the penalty between two equal clusters is about one entry of
    M. At the other, the mean penalty on M's entries is a small share of their size.
    """
    n_clusters = embedding.shape[1]
    mean_entries = 1 / np.maximum(first.start.degrees, counts)
    by_entry = counts @ mean_entries / n_clusters

    weighted = counts[:, None] * embedding
    roughness = n_clusters - np.vdot(weighted, first.matrix.times(weighted))  # Tr(F'LF)
    squared_norm = first.matrix.inner(first.matrix, counts)
    by_share = FIRST_SHARE * squared_norm / max(roughness, 1e-6)
    return float(max(by_entry, by_share))
