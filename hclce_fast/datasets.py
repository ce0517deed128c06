"""Seeded ensembles for tests, benchmarks and trying things out."""

from typing import Any

import numpy as np

from ._input.arguments import draw_seed, positive_integer

__all__ = ["make_ensemble"]

_BLOCK_ROWS = 2**13
_SAMPLE_ROWS = 2_000  # that the runs are trained on
_LLOYD_STEPS = 2


def make_ensemble(
    n_samples: int = 1_000,
    n_partitions: int = 20,
    n_clusters: int = 10,
    *,
    k: int | tuple[int, int] | None = None,
    n_features: int = 12,
    separation: float = 1.2,
    missing: float = 0.0,
    dtype: Any = np.int64,
    random_state: Any = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Rough k-means runs on overlapping Gaussians.

    Each run starts from random points and takes two Lloyd steps on a sample, so the runs err
    together near the borders of classes, as real ones do.

    Parameters
    ----------
    n_samples : int, default=1000
        The number of points.
    n_partitions : int, default=20
        The number of runs.
    n_clusters : int, default=10
        The number of Gaussians, which have unit variance and equal shares of the samples.
    k : int or (int, int), optional
        The clusters in each run, or the range they are drawn from, ends included. The default
        is from `n_clusters` to 6 times that.
    n_features : int, default=12
        The dimension of the points.
    separation : float, default=1.2
        The standard deviation of the Gaussians' centres.
    missing : float, default=0.0
        The share of labels that are set to -1.
    dtype : integer type, default=int64
        Of `labels`.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the points and the runs.

    Returns
    -------
    labels : array of shape (n_samples, n_partitions)
        Each point's cluster in each run.
    truth : array of shape (n_samples,)
        The Gaussian that each point came from.
    """
    n_samples = positive_integer(n_samples, "n_samples")
    n_partitions = positive_integer(n_partitions, "n_partitions")
    n_clusters = positive_integer(n_clusters, "n_clusters")
    n_features = positive_integer(n_features, "n_features")
    low, high = np.broadcast_to((n_clusters, 6 * n_clusters) if k is None else k, 2).tolist()
    low = positive_integer(low, "k")
    high = positive_integer(high, "The largest k", least=low)
    if not 0 <= missing <= 1:
        raise ValueError(f"missing must be between 0 and 1, got {missing!r}.")
    least_label = -1 if missing else 0
    if np.iinfo(dtype).min > least_label or np.iinfo(dtype).max < high - 1:
        raise ValueError(f"{np.dtype(dtype)} cannot hold labels from {least_label} to {high - 1}.")
    rng = np.random.default_rng(draw_seed(random_state))
    means = separation * rng.standard_normal((n_clusters, n_features))

    n_training = max(_SAMPLE_ROWS, 10 * high)
    training = _draw_points(means, np.arange(n_training) % n_clusters, rng)
    widths = rng.integers(low, high + 1, n_partitions)
    runs = [_rough_centres(training, width, rng) for width in widths]

    truth = rng.permutation(np.arange(n_samples) % n_clusters)
    labels = np.empty((n_samples, n_partitions), dtype)
    for start in range(0, n_samples, _BLOCK_ROWS):
        block = labels[start : start + _BLOCK_ROWS]
        points = _draw_points(means, truth[start : start + _BLOCK_ROWS], rng)
        for j, centres in enumerate(runs):
            block[:, j] = _nearest(points, centres)
        if missing:
            block[rng.random(block.shape) < missing] = -1
    return labels, truth


def _draw_points(means: np.ndarray, classes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One point of each of `classes`, with an extra coordinate of 1 for `_nearest`."""
    noise = rng.standard_normal((len(classes), means.shape[1]), np.float32)
    ones = np.ones((len(classes), 1))
    return np.hstack([means[classes] + noise, ones], dtype=np.float32)


def _nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The nearest centre c has the largest x.c - |c|^2 / 2, which is one product with (x, 1)."""
    offsets = -0.5 * np.square(centres).sum(axis=1)
    closeness = points @ np.vstack([centres.T, offsets])
    return closeness.argmax(axis=1)


def _rough_centres(points: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """Random points, moved by a few of Lloyd's steps."""
    coordinates = points[:, :-1]
    centres = coordinates[rng.choice(len(points), k, replace=False)]
    for _ in range(_LLOYD_STEPS):
        nearest = _nearest(points, centres)
        sizes = np.bincount(nearest, minlength=k)
        sums = np.column_stack([np.bincount(nearest, column, k) for column in coordinates.T])
        used = sizes > 0
        centres[used] = sums[used] / sizes[used, None]
    return centres
