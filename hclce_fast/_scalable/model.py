"""The steps of the scalable method, in order."""

from typing import NamedTuple

import numpy as np

from .._ensemble.distinct import few_distinct_rows
from .._ensemble.labelling import Profiles
from .._ensemble.landmarks import Landmarks, draw_landmarks
from .._ensemble.reliability import reliability
from .._ensemble.sampling import sample_rows
from .._ensemble.weighted import Ensemble, pool_columns
from .._input.label_index import LabelIndex
from .._input.rows import Rows
from .._linalg.linkage import average_link, by_size, cut
from .._runtime.limits import require_memory
from . import partition
from .refine import refine
from .similarity import similarities
from .tree import Tree

ALL_ROWS = 1_000  # up to this many distinct rows, each is a landmark
LANDMARKS = 500  # drawn otherwise
LANDMARKS_PER_CLUSTER = 4
SAMPLE_ROWS = 16_384
SAMPLE_PER_LANDMARK = 8
FINE_RATIO = 4
MAX_JUDGES = 64  # keeps the entropies linear in the number of partitions
BYTES_PER_PAIR, BYTES_PER_LABEL = 36, 40


class Recipe(NamedTuple):
    """The steps that the ablation benchmark switches off."""

    orders: tuple[int, ...] = (1, 2, 3)
    reliability: bool = True
    projection: bool = True
    local_factor: bool = True
    polish: int = 2  # rounds
    balance: bool = True
    refine: int = 3  # rounds


class Budget(NamedTuple):
    all_rows: int
    landmarks: int
    sample: int

    @classmethod
    def plan(cls, n_landmarks: int | None, n_clusters: int) -> "Budget":
        drawn = n_landmarks or max(LANDMARKS, LANDMARKS_PER_CLUSTER * n_clusters)
        sample = max(SAMPLE_ROWS, SAMPLE_PER_LANDMARK * drawn)
        return cls(n_landmarks or max(ALL_ROWS, drawn), drawn, sample)


class Clustering(NamedTuple):
    profiles: Profiles
    tree: Tree
    count_scores: dict[int, float]


def summarise(rows: Rows, label_index: LabelIndex, budget: Budget, seed: int) -> Ensemble:
    """All distinct rows if they are few, and otherwise a weighted sample."""
    size = min(rows.shape[0], budget.sample) * rows.shape[1]
    require_memory(BYTES_PER_LABEL * size, f"A sample of {rows.shape[1]:,} base partitions")
    sample = None
    if rows.shape[0] > budget.sample:
        sample = sample_rows(rows, label_index, budget.sample, seed)
        if len(sample.counts) > budget.all_rows:
            return sample.ensemble(label_index)
    # With weights a sample can be thin, so twice its size is allowed before it is preferred.
    found = few_distinct_rows(rows, label_index, 2 * budget.sample) or sample
    assert found is not None
    return found.ensemble(label_index)


def _cluster_weights(
    sample: Ensemble, landmarks: Ensemble, recipe: Recipe, seed: int | None
) -> np.ndarray:
    """Omega = ECI / size. With a seed, ECI may be estimated from some of the partitions."""
    # A partition so fine that it hardly joins two landmarks would only drown the others.
    widths = sample.widths
    fine = (widths > landmarks.n_rows / 2) & (widths > FINE_RATIO * np.median(widths[widths > 0]))
    judges, weights = np.flatnonzero((widths > 0) & ~fine), 1.0 - fine[sample.partition_of]
    if seed is not None and len(judges) > MAX_JUDGES:
        judges = np.sort(np.random.default_rng(seed).choice(judges, MAX_JUDGES, replace=False))
    if recipe.reliability:
        weights *= reliability(sample, judges)
    # The floor keeps a tiny base cluster from outweighing the many rows its landmark stands for.
    weights /= np.maximum(sample.sizes / sample.counts.sum(), landmarks.sizes / 4)
    return weights / (weights @ landmarks.sizes)


def cluster_landmarks(
    sample: Ensemble, n_clusters: int | None, most: int, budget: Budget, seed: int, recipe: Recipe
) -> Clustering:
    """Cluster the landmarks into `n_clusters`, or into the best number up to `most`."""
    n_landmarks = sample.n_rows if sample.n_rows <= budget.all_rows else budget.landmarks
    require_memory(BYTES_PER_PAIR * n_landmarks**2, f"Clustering {n_landmarks:,} landmarks")
    if n_landmarks == sample.n_rows:
        landmarks = Landmarks(np.arange(n_landmarks), np.arange(n_landmarks))
    else:
        landmarks = draw_landmarks(sample, n_landmarks, seed)
    total = sample.counts.sum()
    counts = np.maximum(np.bincount(landmarks.nearest, sample.counts) / total, 1e-12)
    chosen = sample.take(landmarks.rows, counts)

    drawn = n_landmarks < sample.n_rows
    weights = _cluster_weights(sample, chosen, recipe, seed if drawn else None)
    similarity = similarities(chosen, weights, recipe.orders, recipe.projection)
    count_scores = partition.cluster_count_scores(average_link(similarity.blend(), counts), most)
    n_clusters = n_clusters or max(count_scores, key=count_scores.__getitem__, default=1)

    combined = similarity.sharp_blend() if recipe.local_factor else similarity.shared
    labels = cut(average_link(combined.copy(), counts), n_clusters)
    labels = partition.polish(labels, similarity.local, counts, recipe.polish)
    cells = sample.overlaps(landmarks.nearest, n_landmarks)
    if recipe.balance and 1 < n_clusters < n_landmarks:
        labels = partition.rebalance(labels, sample, cells, counts, similarity, recipe.polish)
    labels = by_size(labels, counts)
    profiles = Profiles.by_cosine(pool_columns(cells, labels), weights)
    n_rounds = recipe.refine * drawn
    if n_rounds and (better := refine(sample, profiles, weights, landmarks.rows, n_rounds)):
        profiles, labels = better[0], better[1][landmarks.rows]

    merges = average_link(combined, counts, groups=labels)
    tree = Tree(merges, chosen, labels, cells, weights)
    return Clustering(profiles.pinned(chosen.clusters, labels), tree, count_scores)
