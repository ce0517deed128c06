"""The route of the landmarks: link them, cut the tree, and perhaps run the paper's method."""

from functools import cached_property

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._ensemble.pairs import count_pairs
from .._linalg.linkage import by_size
from .._runtime.progress import stage
from .._scaling.landmarks import choose_landmarks
from .._scaling.leaves import Leaves
from .._scaling.profiles import Profiles, Settled, settle
from . import plan
from .count import score_counts
from .cut import choose_cut
from .options import Options
from .published import published_labels
from .tree import Tree, nested_merges


class ByLandmarks:
    """The `Route` of average link or of the paper's method, whichever making one finds better."""

    def __init__(self, sample: Ensemble, options: Options) -> None:
        self._options = options
        with stage("drawing landmarks"):
            n_landmarks = plan.landmark_count(sample, options)
            self._landmarks = landmarks = choose_landmarks(sample, n_landmarks, options.seed)
        self._floor = options.least_size / landmarks.total or None  # as a share

        with stage("linking landmarks"):
            # Under "auto" k comes from the tree, so the tree cannot depend on it.
            fine = options.n_clusters is not None and plan.are_fine(sample, options.n_clusters)
            self._tree = Tree.grow(landmarks, fine)
            k = options.n_clusters or self._best_count()
            cut = choose_cut(self._tree, landmarks, k, self._floor)
            self.method, settled = "linkage", self._settled(cut.labels)

        if options.method == "hclce" or (
            options.method == "auto" and plan.suits_published(sample, k)
        ):
            published = self._settled(published_labels(landmarks.ensemble, cut, options.seed))
            if options.method == "hclce" or not self._overrules(settled, published):
                self.method, settled = "hclce", published

        self._keep(settled, landmarks.sample)

    def _keep(self, settled: Settled, sample: Ensemble) -> None:
        rows = self._landmarks.rows
        self._leaf_rows = sample.take(rows, self._landmarks.ensemble.counts)
        self._leaf_labels = settled.labels[rows]
        self._rule = settled.rule.pinned(self._leaf_rows.clusters, self._leaf_labels)
        self.labels: np.ndarray = self._rule.label(sample.coded)

    def rule_for(self, sample: Ensemble) -> Profiles:
        if sample.n_partitions > self._landmarks.sample.n_partitions:
            least = self._options.least_size
            self._keep(settle(sample, self.labels, self._landmarks.rows, least), sample)
        return self._rule

    def _best_count(self) -> int:
        scores = self.count_scores
        return max(scores, key=scores.__getitem__, default=1)

    def _settled(self, landmark_labels: np.ndarray) -> Settled:
        """From the landmarks' clusters to the sample's, numbered from the largest."""
        landmarks = self._landmarks
        labels = by_size(landmark_labels, self._tree.counts)[landmarks.nearest]
        return settle(landmarks.sample, labels, landmarks.rows, self._floor or 0.0)

    def _overrules(self, linked: Settled, published: Settled) -> bool:
        sample = self._landmarks.sample
        if self._floor and np.bincount(published.labels, sample.counts).min() < self._floor:
            return True  # the paper's method knows nothing of min_cluster_size
        return plan.is_better(
            count_pairs(sample, linked.labels), count_pairs(sample, published.labels)
        )

    def leaves(self) -> Leaves:
        return Leaves.of(self._landmarks, self._leaf_labels).under(self._leaf_rows)

    @cached_property
    def merges(self) -> np.ndarray:
        return nested_merges(self._tree, self._landmarks, self._leaf_labels)

    @cached_property
    def count_scores(self) -> dict[int, float]:
        most = plan.most_scored(self._landmarks.sample, self._options)
        counts = range(self._options.min_clusters or 2, min(most, len(self._tree.counts)) + 1)
        return score_counts(self._tree, self._landmarks, counts, self._floor)
