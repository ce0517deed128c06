"""The default's landmarks, the choice of the method that clusters them, and the final rule."""

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._hclce.method import Solution
from .._hclce.rank import Settings
from .._hclce.scale_free import solve_scale_free
from .._input.arguments import check_enough_rows
from .._input.label_index import LabelIndex
from .._input.rows import Rows
from .._linalg.linkage import by_size
from .._runtime.warnings import warn
from .._scaling.labelling import Profiles, settle
from .._scaling.landmarks import Landmarks, choose_landmarks
from .._scaling.sampling import summarise
from .options import BOUNDS, Options
from .strays import Cut, choose_cut
from .tree import FLOOR, Tree

ALL_ROWS = 1_000  # up to this many distinct rows, each is a landmark
LANDMARKS = 500  # drawn otherwise; 1,000 are no more accurate
COARSE_LANDMARKS = 256  # as accurate for coarse partitions, at half the time
CELL_ROUNDS = 2  # of k-means: average link then moves a little less with the seed
LANDMARKS_PER_CLUSTER = 4
COARSE = 1.2  # times k: with more clusters in the median partition, average link is better
MOST_CLUSTERS = 125  # past this the rank loop takes many seconds


def _suits_published(widths: np.ndarray, k: int | None) -> bool:
    return k is not None and 1 < k <= MOST_CLUSTERS and np.median(widths[widths > 0]) < COARSE * k


def _expected(label_index: LabelIndex, options: Options) -> int:
    """For "auto": the clusters of the median partition, specks apart, within the bounds."""
    partitions = np.split(label_index.sizes / label_index.sizes.max(), label_index.starts[1:-1])
    counts = [np.sum(x >= FLOOR * np.average(x, weights=x)) for x in partitions if len(x)]
    if (usual := int(np.median(counts))) > options.most >= BOUNDS[1]:
        warn(f"The partitions have about {usual:,} clusters, over max_clusters={options.most}.")
    return min(max(usual, options.fewest or 1), options.most)


def draw_landmarks(rows: Rows, label_index: LabelIndex, options: Options) -> Landmarks:
    """Sample the rows, and choose the landmarks among them."""
    k = options.n_clusters
    coarse = _suits_published(np.diff(label_index.starts), k)
    usual, n_rounds = (COARSE_LANDMARKS, 0) if coarse else (LANDMARKS, CELL_ROUNDS)
    needed = LANDMARKS_PER_CLUSTER * (k or _expected(label_index, options))
    drawn = options.n_landmarks or max(usual, needed)
    all_rows = options.n_landmarks or max(ALL_ROWS, drawn)
    sample = summarise(rows, label_index, all_rows, options.seed)
    name = "n_clusters" if k else "min_clusters"
    check_enough_rows(k or options.fewest or 1, sample.n_rows, rows.shape[0], name)
    n_landmarks = all_rows if sample.n_rows <= all_rows else drawn
    return choose_landmarks(sample, n_landmarks, options.seed, n_rounds)


def solve_published(rows: Ensemble, k: int, seed: int, rough: bool) -> tuple[Solution, np.ndarray]:
    """All four orders under the flat fusion, and each row's place in that solution."""
    settings = Settings(k, alternating=False, max_iter=50, seed=seed, rough=rough)
    solution, _, row_of = solve_scale_free(rows, [1, 2, 3, 4], True, settings)
    return solution, row_of


def _published(landmarks: Landmarks, linked: Cut, rare: np.ndarray, seed: int) -> np.ndarray:
    """Algorithms 1 to 3 on all but the strays and the `rare` clusters, which they would misuse."""
    aside = linked.strays | rare[linked.labels]
    kept = landmarks.ensemble.take(~aside, landmarks.ensemble.counts[~aside])
    solution, row_of = solve_published(kept, int(np.count_nonzero(~rare)), seed, rough=True)
    labels = linked.labels + len(rare)
    labels[~aside] = solution.fused.labels[row_of]
    for old in np.unique(linked.labels[aside & ~rare[linked.labels]]):  # strays follow their hosts
        members = linked.labels == old
        votes = np.bincount(labels[members & ~aside], landmarks.ensemble.counts[members & ~aside])
        labels[members & aside] = votes.argmax()
    return labels


def cluster_landmarks(
    tree: Tree, landmarks: Landmarks, k: int, options: Options
) -> tuple[str, np.ndarray]:
    """The method that was used, and the landmarks' clusters from the largest on.

    The published method favours clusters of even size, so "auto" keeps average link where that
    has found a rare class, or where the published method leaves a cluster below the floor.
    """
    method, floor = options.method, options.floor(landmarks)
    linked = choose_cut(tree, landmarks, k, floor)
    rare = np.bincount(linked.labels, tree.counts) < FLOOR / k
    suits = _suits_published(landmarks.sample.widths, k)
    if method == "hclce" or (method == "auto" and suits and not rare.any()):
        labels = by_size(_published(landmarks, linked, rare, options.seed), tree.counts)
        smallest = np.bincount(labels, tree.counts).min()
        if method == "hclce" or smallest >= (FLOOR / k if floor is None else floor):
            return "hclce", labels
    return "linkage", by_size(linked.labels, tree.counts)


def settle_clusters(
    landmarks: Landmarks, labels: np.ndarray, options: Options
) -> tuple[Profiles, np.ndarray]:
    """The rule for every row, from the landmarks' clusters; and their clusters under that rule."""
    sample, floor = landmarks.sample, options.floor(landmarks) or 0.0
    rule, found = settle(sample, labels[landmarks.nearest], landmarks.rows, floor)
    shares, labels = np.bincount(found, sample.counts), found[landmarks.rows]
    if shares.min() < floor:
        warn(
            f"The smallest of the {len(shares)} clusters has about "
            f"{shares.min() * landmarks.total:,.0f} samples, as fewer groups than that reach "
            f"min_cluster_size={options.least_size}."
        )
    return rule.pinned(landmarks.ensemble.clusters, labels), labels
