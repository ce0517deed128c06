"""The route of the landmarks: link them, cut the tree, and perhaps run the paper's method."""

import importlib
from functools import cached_property

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._ensemble.pairs import count_pairs
from .._hclce.algorithms import Solution, solve_scale_free
from .._hclce.penalty import Settings
from .._linalg.linkage import by_size
from .._runtime.progress import stage
from .._runtime.threads import limit_threads
from .._scaling.landmarks import Leaves, choose_landmarks
from .._scaling.profiles import Profiles, Settled, settle
from . import plan
from .options import Options
from .tree import Cut, Tree, choose_cut, nested_merges, score_counts


def solve_published(rows: Ensemble, k: int, seed: int, rough: bool) -> tuple[Solution, np.ndarray]:
    """All four orders under the flat fusion, and each row's place in that solution."""
    settings = Settings(k, fusion="flat", seed=seed, rough=rough)
    # SciPy brings its own BLAS, which the fit's limit on threads has missed if it is loaded now.
    importlib.import_module("scipy.linalg")
    with limit_threads(None):
        solution, _, row_of = solve_scale_free(rows, settings)
    return solution, row_of


def published_labels(landmarks: Ensemble, cut: Cut, seed: int) -> np.ndarray:
    """Algorithms 1 to 3, without the strays and rare classes of the `cut`, which they would misuse.

    A rare class keeps its cluster, and a stray follows the cluster that took it in.
    """
    shares = np.bincount(cut.labels, landmarks.counts)
    is_rare = shares < plan.FLOOR / len(shares)
    is_solved = ~(cut.strays | is_rare[cut.labels])
    solved = landmarks.take(is_solved, landmarks.counts[is_solved])
    n_solved = int(np.count_nonzero(~is_rare))
    solution, row_of = solve_published(solved, n_solved, seed, rough=True)
    found = solution.fused.labels[row_of]

    votes = np.zeros((len(shares), n_solved))
    np.add.at(votes, (cut.labels[is_solved], found), solved.counts)
    successors = np.where(is_rare, n_solved + np.arange(len(shares)), votes.argmax(axis=1))
    labels = successors[cut.labels]
    labels[is_solved] = found
    return labels


class ByLandmarks:
    """The `Route` of average link or of the paper's method, whichever making one finds better."""

    def __init__(self, coreset: Ensemble, options: Options) -> None:
        self.clustered, self._options = coreset, options
        with stage("drawing landmarks"):
            n_landmarks = plan.landmark_count(coreset, options)
            self._landmarks = landmarks = choose_landmarks(
                coreset, n_landmarks, options.random_state
            )
        self._floor = options.least_size / landmarks.total or None  # as a share

        with stage("linking landmarks"):
            # Under "auto" k comes from the tree, so the tree cannot depend on it.
            fine = options.n_clusters is not None and plan.are_fine(coreset, options.n_clusters)
            self._tree = Tree.grow(landmarks, fine)
            k = options.n_clusters or self._best_count()
            cut = choose_cut(self._tree, landmarks, k, self._floor)
            self.method, settled = "linkage", self._settled(cut.labels)

        if options.method == "hclce" or (
            options.method == "auto" and plan.suits_published(coreset, k)
        ):
            published = self._settled(
                published_labels(landmarks.ensemble, cut, options.random_state)
            )
            if options.method == "hclce" or not self._overrules(settled, published):
                self.method, settled = "hclce", published

        self._keep(settled, landmarks.coreset)

    def _keep(self, settled: Settled, coreset: Ensemble) -> None:
        rows = self._landmarks.rows
        self._leaf_rows = coreset.take(rows, self._landmarks.ensemble.counts)
        self._leaf_labels = settled.labels[rows]
        self._classifier = settled.classifier.pinned(self._leaf_rows.clusters, self._leaf_labels)
        self.labels: np.ndarray = self._classifier.label(coreset.coded)

    def classifier_for(self, coreset: Ensemble) -> Profiles:
        if coreset is not self.clustered:
            least = self._options.least_size
            self._keep(settle(coreset, self.labels, self._landmarks.rows, least), coreset)
        return self._classifier

    def _best_count(self) -> int:
        scores = self.count_scores
        return max(scores, key=scores.__getitem__, default=1)

    def _settled(self, landmark_labels: np.ndarray) -> Settled:
        """From the landmarks' clusters to the coreset's, numbered from the largest."""
        landmarks = self._landmarks
        labels = by_size(landmark_labels, self._tree.counts)[landmarks.nearest]
        return settle(landmarks.coreset, labels, landmarks.rows, self._floor or 0.0)

    def _overrules(self, linked: Settled, published: Settled) -> bool:
        coreset = self._landmarks.coreset
        if self._floor and np.bincount(published.labels, coreset.counts).min() < self._floor:
            return True  # the paper's method knows nothing of min_cluster_size
        return plan.is_better(
            count_pairs(coreset, linked.labels), count_pairs(coreset, published.labels)
        )

    def stray_size(self) -> float:
        """The weight below which "auto" takes a group for strays."""
        share = plan.stray_share(self._classifier.n_labels, self._landmarks.unit)
        return share * self._landmarks.total

    def leaves(self) -> Leaves:
        return Leaves.of(self._landmarks, self._leaf_labels).under(self._leaf_rows)

    @cached_property
    def merges(self) -> np.ndarray:
        return nested_merges(self._tree, self._landmarks, self._leaf_labels)

    @cached_property
    def count_scores(self) -> dict[int, float]:
        most = plan.most_scored(self._landmarks.coreset, self._options)
        counts = range(self._options.min_clusters or 2, min(most, len(self._tree.counts)) + 1)
        return score_counts(self._tree, self._landmarks, counts, self._floor)
