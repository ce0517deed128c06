"""Which method clusters the landmarks."""

import numpy as np

from .._ensemble.landmarks import Landmarks
from .._hclce.rank import Settings
from .._hclce.scale_free import solve_scale_free
from .._linalg.linkage import by_size
from .tree import FLOOR, Cut, Tree, choose_cut

ALL_ROWS = 1_000  # up to this many distinct rows, each is a landmark
LANDMARKS = 500  # drawn otherwise; 1,000 are no more accurate
LANDMARKS_PER_CLUSTER = 4
COARSE = 1.2  # times k: with more clusters in the median partition, average link is better
MOST_CLUSTERS = LANDMARKS // LANDMARKS_PER_CLUSTER  # past this the rank loop takes many seconds


def landmark_count(n_landmarks: int | None, n_clusters: int) -> tuple[int, int]:
    """The most distinct rows that are all used, and the number that is drawn from more."""
    drawn = n_landmarks or max(LANDMARKS, LANDMARKS_PER_CLUSTER * n_clusters)
    return n_landmarks or max(ALL_ROWS, drawn), drawn


def _published(landmarks: Landmarks, linked: Cut, rare: np.ndarray, seed: int) -> np.ndarray:
    """Algorithms 1 to 3 on all but the strays and the `rare` clusters, which they would misuse."""
    aside = linked.strays | rare[linked.labels]
    kept = landmarks.ensemble.take(~aside, landmarks.ensemble.counts[~aside])
    settings = Settings(int(np.count_nonzero(~rare)), False, 50, seed, rough=True)
    solution, _, row_of = solve_scale_free(kept, [1, 2, 3, 4], True, settings)
    labels = linked.labels + len(rare)
    labels[~aside] = solution.fused.labels[row_of]
    for old in np.unique(linked.labels[aside & ~rare[linked.labels]]):  # strays follow their hosts
        members = linked.labels == old
        votes = np.bincount(labels[members & ~aside], landmarks.ensemble.counts[members & ~aside])
        labels[members & aside] = votes.argmax()
    return labels


def cluster_landmarks(
    tree: Tree, landmarks: Landmarks, k: int, method: str, floor: float | None, seed: int
) -> tuple[str, np.ndarray]:
    """The method that was used, and the landmarks' clusters from the largest on.

    The published method favours clusters of even size, so "auto" keeps average link where that
    has found a rare class, or where the published method leaves a cluster below the floor.
    """
    linked, widths = choose_cut(tree, landmarks, k, floor), landmarks.sample.widths
    rare = np.bincount(linked.labels, tree.counts) < FLOOR / k
    suits = 1 < k <= MOST_CLUSTERS and np.median(widths[widths > 0]) < COARSE * k
    if method == "hclce" or (method == "auto" and suits and not rare.any()):
        labels = by_size(_published(landmarks, linked, rare, seed), tree.counts)
        smallest = np.bincount(labels, tree.counts).min()
        if method == "hclce" or smallest >= (FLOOR / k if floor is None else floor):
            return "hclce", labels
    return "linkage", by_size(linked.labels, tree.counts)
