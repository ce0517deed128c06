"""The route of the agreement method: from its search to a rule and a hierarchy."""

from functools import cached_property

import numpy as np

from .._agreement.hierarchy import RowLeaves, merge_all, score_cuts
from .._agreement.rule import Gains
from .._agreement.search import Search, linearise
from .._agreement.sizes import within_bounds
from .._ensemble.ensemble import Ensemble
from .._linalg.linkage import by_size
from . import plan
from .options import Options


def bounded(search: Search, options: Options) -> Search:
    """The search's clustering, brought to the number and the size of clusters that were asked."""
    fewest = options.fewest_clusters
    most = options.n_clusters or options.max_clusters or search.ensemble.n_rows
    if search.n_clusters < fewest:  # a bound that the search misses decides the number
        most = fewest
    return within_bounds(search, fewest, most, options.least_size)


class ByAgreement:
    """The `Route` of a finished search."""

    method = "agreement"

    def __init__(self, search: Search, options: Options) -> None:
        self._sample, self._objective, self._options = search.ensemble, search.objective, options
        self.labels: np.ndarray = by_size(bounded(search, options).labels, self._sample.counts)

    def rule_for(self, sample: Ensemble) -> Gains:
        self._wide = sample
        if sample is self._sample:
            return Gains.of(sample, self.labels, self._objective).pinned(sample, self.labels)
        rule = Gains.of(sample, self.labels, linearise(sample, self.labels))
        moved = rule.label(sample.coded)
        sizes = np.bincount(moved, sample.counts, rule.n_labels)
        if sizes.min() <= self._options.least_size:
            return rule.pinned(sample, self.labels)
        self.labels = moved
        return rule

    def leaves(self) -> RowLeaves:
        return RowLeaves(self._wide.without_caches(), self.labels)

    @cached_property
    def merges(self) -> np.ndarray:
        return merge_all(self._sample, self.labels, self._objective)

    @cached_property
    def count_scores(self) -> dict[int, float]:
        k, options = int(self.labels.max()) + 1, self._options
        most = options.max_clusters or max(plan.most_scored(self._sample, options), k)
        counts = range(options.min_clusters or 2, min(most, self._sample.n_rows) + 1)
        return score_cuts(self._sample, self.merges, k, counts)
