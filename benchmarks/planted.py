"""Random ensembles with a planted answer, each with one or two twists from practice."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

MISSING = -1
MOST_SAMPLES, MOST_LABELS = 8_000, 150_000  # small enough for the quadratic baselines


class Planted(NamedTuple):
    labels: np.ndarray
    truth: np.ndarray
    description: str

    @property
    def n_clusters(self) -> int:
        return int(self.truth.max()) + 1


Runs = np.ndarray  # one row for each run
Twist = Callable[[Runs, np.ndarray, np.random.Generator], Runs]


def split(runs: Runs, truth: np.ndarray, rng: np.random.Generator) -> Runs:
    """Each run cuts some clusters in two, at random."""
    k, share = truth.max() + 1, rng.uniform(0.1, 0.5)
    for run in runs:
        is_cut = rng.random(k) < share
        second_half = is_cut[truth] & (rng.random(len(run)) < 0.5)
        run[second_half] += run.max() + 1
    return runs


def merged(runs: Runs, truth: np.ndarray, rng: np.random.Generator) -> Runs:
    """Each run joins some clusters to others."""
    share = rng.uniform(0.1, 0.3)
    for run in runs:
        names = np.arange(run.max() + 1)
        is_joined = rng.random(len(names)) < share
        names[is_joined] = rng.integers(len(names), size=is_joined.sum())
        run[:] = names[run]
    return runs


def specks(runs: Runs, truth: np.ndarray, rng: np.random.Generator) -> Runs:
    """A few samples lie in clusters of one or two: the same ones in every run, or not."""
    n_samples, recurring = len(truth), rng.random() < 0.5
    count = int(rng.uniform(0.01, 0.05) * n_samples) + 1
    chosen = rng.choice(n_samples, count, replace=False)
    for run in runs:
        if not recurring:
            chosen = rng.choice(n_samples, count, replace=False)
        run[chosen] = run.max() + 1 + np.arange(count) * 2 // 3
    return runs


def noise_clusters(runs: Runs, truth: np.ndarray, rng: np.random.Generator) -> Runs:
    """Each run leaves whole clusters unlabelled, as density-based methods do."""
    share = rng.uniform(0.1, 0.3)
    for run in runs:
        is_noise = rng.random(truth.max() + 1) < share
        run[is_noise[truth]] = MISSING
    return runs


def gaps(runs: Runs, truth: np.ndarray, rng: np.random.Generator) -> Runs:
    """40% of the labels are missing."""
    return np.where(rng.random(runs.shape) < 0.4, MISSING, runs)


def batches(runs: Runs, truth: np.ndarray, rng: np.random.Generator) -> Runs:
    """Each run labels one window of the samples, and the windows overlap."""
    n_runs, n_samples = runs.shape
    width = int(n_samples * max(rng.uniform(0.2, 0.6), 2 / (n_runs + 1)))
    firsts = np.linspace(0, n_samples - width, n_runs).round().astype(int)
    for run, first in zip(runs, firsts, strict=True):
        run[:first] = MISSING
        run[first + width :] = MISSING
    return runs


def _with_junk(runs: Runs, width: int, rng: np.random.Generator) -> Runs:
    n_junk = max(1, int(len(runs) * rng.uniform(0.2, 1)))
    return np.vstack([runs, rng.integers(width, size=(n_junk, runs.shape[1]))])


def coarse_junk(runs: Runs, truth: np.ndarray, rng: np.random.Generator) -> Runs:
    """Up to as many runs again are random, with 2 to 4 clusters."""
    return _with_junk(runs, rng.integers(2, 5), rng)


def fine_junk(runs: Runs, truth: np.ndarray, rng: np.random.Generator) -> Runs:
    """Up to as many runs again are random, with 3 to 20 times as many clusters as the truth."""
    width = (truth.max() + 1) * rng.integers(3, 21)
    return _with_junk(runs, min(width, len(truth) // 2), rng)


def giant(runs: Runs, truth: np.ndarray, rng: np.random.Generator) -> Runs:
    """One more run has all samples, or nearly all, in one cluster."""
    outside = rng.random(len(truth)) < rng.choice([0, 0.02])
    return np.vstack([runs, outside.astype(int)])


# In the order in which they are applied: labels change, then go missing, then runs are added.
TWISTS: list[Twist] = [
    split,
    merged,
    specks,
    noise_clusters,
    gaps,
    batches,
    coarse_junk,
    fine_junk,
    giant,
]


def planted(seed: int, most_clusters: int = 600) -> Planted:
    """2 to `most_clusters` clusters, even to Zipf; 3 to 100 runs; 2% to 50% of labels redrawn."""
    rng = np.random.default_rng(seed)
    k = round(np.exp(rng.uniform(np.log(2), np.log(most_clusters))))
    exponent = rng.choice([0, 0.5, 1])
    n_runs = rng.choice([3, 5, 10, 20, 50, 100])
    noise = rng.choice([0.02, 0.05, 0.1, 0.2, 0.35, 0.5])
    mean_size = rng.choice([10, 30, 100, 300])
    most_samples = max(5 * k, min(MOST_SAMPLES, MOST_LABELS // n_runs))
    n_samples = int(np.clip(k * mean_size, 300, most_samples))

    shares = np.arange(1, k + 1) ** -exponent
    drawn = rng.choice(k, n_samples - 2 * k, p=shares / shares.sum())
    truth = rng.permutation(np.concatenate([np.arange(k), np.arange(k), drawn]))
    redrawn = rng.random((n_runs, n_samples)) < noise
    runs = np.where(redrawn, rng.integers(k, size=redrawn.shape), truth)

    chosen = np.sort(rng.choice(len(TWISTS), rng.integers(1, 3), replace=False))
    twists = [TWISTS[index] for index in chosen]
    for twist in twists:
        runs = twist(runs, truth, rng)
    names = " and ".join(twist.__name__ for twist in twists)
    description = f"n={n_samples} k={k} zipf={exponent} m={n_runs} noise={noise} {names}"
    return Planted(np.ascontiguousarray(rng.permutation(runs).T), truth, description)
