"""The ensembles that are timed. Each is drawn once, and kept in a scratch folder."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

SCRATCH = Path(os.environ.get("HCLCE_BENCH_SCRATCH", Path(__file__).parents[2] / "results/inputs"))
FEWEST_SAMPLES = 200
MOST_SCORED = 10**7  # samples; they are in random order

Drawn = tuple[np.ndarray, np.ndarray]  # the labels, and the true classes


def zipf(n_samples: int, n_runs: int, n_clusters: int, noise: float) -> Drawn:
    """Cluster i has a share of 1 / i. A wrong label is that of a random other sample."""
    rng = np.random.default_rng(0)
    shares = 1 / np.arange(1, n_clusters + 1)
    truth = rng.choice(n_clusters, n_samples, p=shares / shares.sum())
    labels = np.empty((n_samples, n_runs), np.int32)
    for run in labels.T:
        classes = truth.copy()
        is_wrong = rng.random(n_samples) < noise
        classes[is_wrong] = rng.choice(truth, is_wrong.sum())
        names = rng.permutation(n_clusters)
        run[:] = names[classes]
    return labels, truth


def records(n_samples: int) -> Drawn:
    """Five runs of clusters of ten, as in record linkage, with 5% of the labels redrawn."""
    rng = np.random.default_rng(0)
    n_clusters = n_samples // 10
    truth = rng.permutation(n_samples) % n_clusters
    labels = np.empty((n_samples, 5), np.int64)
    for run in labels.T:
        is_redrawn = rng.random(n_samples) < 0.05
        classes = np.where(is_redrawn, rng.integers(n_clusters, size=n_samples), truth)
        names = rng.permutation(n_clusters)
        run[:] = names[classes]
    return labels, truth


def kmeans(
    n_samples: int, n_runs: int = 20, n_clusters: int = 10, separation: float = 1.0, **options: Any
) -> Drawn:
    """Rough k-means runs on overlapping Gaussians. Unlike the others, these runs err together."""
    from hclce_fast.datasets import make_ensemble

    return make_ensemble(
        n_samples, n_runs, n_clusters, separation=separation, random_state=0, **options
    )


def mixture(n: int, d: int, k: int, rng: np.random.Generator) -> Drawn:
    """k unit Gaussians whose sizes differ by up to a factor 2, with clear gaps between them."""
    from scipy.spatial.distance import pdist

    centres = rng.standard_normal((k, d))
    while pdist(centres).max() > 3.5 * pdist(centres).min():
        centres = rng.standard_normal((k, d))
    least_distance = max(7, 3.5 * d**0.25)  # the noise in a squared distance grows as sqrt(d)
    centres *= least_distance / pdist(centres).min()
    shares = rng.uniform(1, 2, k)
    classes = np.searchsorted(np.cumsum(shares) / shares.sum(), (np.arange(n) + 0.5) / n)
    truth = rng.permutation(classes)
    return centres[truth] + rng.standard_normal((n, d)), truth


def four_clusters(n_samples: int, n_features: int) -> Drawn:
    """Features in place of labels, for `ResampledConsensus`."""
    return mixture(n_samples, n_features, 4, np.random.default_rng(0))


class Stored(NamedTuple):
    """An ensemble on disk, so that every process and every version reads the same bytes."""

    folder: Path

    @property
    def path(self) -> Path:
        return self.folder / "labels.npy"

    @property
    def shape(self) -> tuple[int, int]:
        return np.load(self.path, mmap_mode="r").shape

    @property
    def n_clusters(self) -> int:
        return int((self.folder / "n_clusters.txt").read_text())

    def labels(self) -> np.ndarray:
        return np.load(self.path)

    def truth(self) -> np.ndarray:
        return np.load(self.folder / "truth.npy", mmap_mode="r")

    def ari(self, clusters: np.ndarray | None) -> float:
        """The score of clusters, or NaN without any."""
        from sklearn.metrics import adjusted_rand_score

        if clusters is None:
            return np.nan
        return adjusted_rand_score(self.truth()[:MOST_SCORED], clusters[:MOST_SCORED])

    def save(self, labels: np.ndarray, truth: np.ndarray) -> None:
        """The labels get their name last, so an input that has them is whole."""
        self.folder.mkdir(parents=True, exist_ok=True)
        np.save(self.folder / "truth.npy", truth.astype(np.int32))
        n_clusters = np.count_nonzero(np.bincount(truth))
        (self.folder / "n_clusters.txt").write_text(str(n_clusters))
        draft = self.folder / "draft.npy"
        np.save(draft, labels)
        draft.replace(self.path)


class Input:
    """One of the functions above, with its arguments."""

    def __init__(self, draw: Callable[..., Drawn], n_samples: int, **options: Any) -> None:
        self.draw = draw
        self.n_samples = n_samples
        self.options = options

    def store(self, scratch: Path = SCRATCH, shrink: int = 1) -> Stored:
        """Draw it with `shrink` times fewer samples, unless the scratch folder has that."""
        n_samples = max(self.n_samples // shrink, min(self.n_samples, FEWEST_SAMPLES))
        settings = [f"{name}={value}" for name, value in sorted(self.options.items())]
        name = "-".join([self.draw.__name__, str(n_samples), *settings])
        stored = Stored(scratch.resolve() / name)
        if not stored.path.exists():
            stored.save(*self.draw(n_samples, **self.options))
        return stored
