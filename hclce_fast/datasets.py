"""Seeded ensembles for tests, benchmarks and trying things out."""

from typing import Any

import numpy as np

from ._input.arguments import draw_seed, positive_integer

__all__ = ["make_ensemble"]

_BLOCK_ROWS = 2**13
_SAMPLE_ROWS = 2_000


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
    n_clusters = positive_integer(n_clusters, "n_clusters")
    low, high = np.broadcast_to((n_clusters, 6 * n_clusters) if k is None else k, 2).tolist()
    positive_integer(high, "The largest k", least=positive_integer(low, "k"))
    if not 0 <= missing <= 1:
        raise ValueError(f"missing must be between 0 and 1, got {missing!r}.")
    if np.iinfo(dtype).max < high - 1 or (missing and np.iinfo(dtype).min == 0):
        raise ValueError(
            f"{np.dtype(dtype)} cannot hold labels from {-bool(missing)} to {high - 1}."
        )
    rng = np.random.default_rng(draw_seed(random_state))
    means = separation * rng.standard_normal(
        (n_clusters, positive_integer(n_features, "n_features"))
    )

    def points(classes: np.ndarray) -> np.ndarray:
        """With a last coordinate of 1, so that `_nearest` is one product."""
        drawn = means[classes] + rng.standard_normal((len(classes), n_features), np.float32)
        return np.hstack([drawn, np.ones((len(classes), 1))], dtype=np.float32)

    sample = points(np.arange(max(_SAMPLE_ROWS, 10 * high)) % n_clusters)
    widths = rng.integers(low, high + 1, positive_integer(n_partitions, "n_partitions"))
    runs = [_rough_centres(sample, width, rng) for width in widths]
    truth = rng.permutation(np.arange(n_samples) % n_clusters)
    labels = np.empty((n_samples, n_partitions), dtype)
    for start in range(0, n_samples, _BLOCK_ROWS):
        block = labels[start : start + _BLOCK_ROWS]
        features = points(truth[start : start + _BLOCK_ROWS])
        for j, centres in enumerate(runs):
            block[:, j] = _nearest(features, centres)
        if missing:
            block[rng.random(block.shape) < missing] = -1
    return labels, truth


def _nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    offsets = -0.5 * np.square(centres).sum(axis=1)
    return (points @ np.vstack([centres.T, offsets])).argmax(axis=1)


def _rough_centres(sample: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    centres = sample[rng.choice(len(sample), k, replace=False), :-1]
    for _ in range(2):
        nearest = _nearest(sample, centres)
        sums = np.stack([np.bincount(nearest, column, k) for column in sample.T], axis=1)
        used = sums[:, -1] > 0
        centres[used] = sums[used, :-1] / sums[used, -1:]
    return centres
