"""Random ensembles with a planted answer, each with one or two twists from practice.

The runs of `planted` err independently. Those of `shared_errors` err together, as real runs do.
"""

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


def _random_groups(n_classes: int, n_groups: int, order: np.ndarray) -> np.ndarray:
    """The group of each class, if the borders between neighbours go up in this `order`."""
    is_border = np.isin(np.arange(n_classes), 1 + order[: n_groups - 1])
    return is_border.cumsum()


def _minority(n_runs: int, rng: np.random.Generator) -> np.ndarray:
    """At least one run, and fewer than half."""
    count = rng.integers(1, (n_runs + 1) // 2)
    return rng.choice(n_runs, count, replace=False)


def sweep(runs: Runs, truth: np.ndarray, rng: np.random.Generator) -> Runs:
    """Nested runs, from merged classes through the truth to split classes."""
    k = truth.max() + 1
    merge_order, split_order = rng.permutation(k - 1), rng.permutation(k)
    is_second_half = rng.random(len(truth)) < 0.5
    n_right = max(1, round(len(runs) * rng.uniform(0.15, 0.4)))
    n_merged = round((len(runs) - n_right) * rng.uniform(0.3, 0.7))
    n_split = len(runs) - n_right - n_merged
    for j, share in enumerate(np.linspace(rng.uniform(0.3, 0.6), 1, n_merged, endpoint=False)):
        runs[j] = _random_groups(k, max(2, round(share * k)), merge_order)[truth]
    for j in range(1, n_split + 1):
        is_cut = split_order < k * j / n_split
        runs[n_merged + j - 1] = truth + k * (is_cut[truth] & is_second_half)
    return runs


def flawed_copies(runs: Runs, truth: np.ndarray, rng: np.random.Generator) -> Runs:
    """A minority of the runs is one method that merges some classes and splits the largest."""
    k = truth.max() + 1
    flawed = _random_groups(k, max(2, round(k * rng.uniform(0.6, 0.9))), rng.permutation(k - 1))
    is_cut = np.arange(k) < k * rng.uniform(0, 0.3)
    is_second_half = rng.random(len(truth)) < 0.5
    runs[_minority(len(runs), rng)] = flawed[truth] + k * (is_cut[truth] & is_second_half)
    return runs


def chains(runs: Runs, truth: np.ndarray, rng: np.random.Generator) -> Runs:
    """A minority of the runs chains neighbouring classes, as single link does."""
    k = truth.max() + 1
    neighbours, merge_order = rng.permutation(k), rng.permutation(k - 1)
    for j in _minority(len(runs), rng):
        n_chains = max(2, round(k * rng.uniform(0.2, 0.7)))
        runs[j] = _random_groups(k, n_chains, merge_order)[neighbours[truth]]
    return runs


def missed_classes(runs: Runs, truth: np.ndarray, rng: np.random.Generator) -> Runs:
    """Each of the rarer classes has a larger neighbour, and a minority of runs joins the two."""
    k = truth.max() + 1
    n_large = (k + 1) // 2
    for rare in range(n_large, k):
        member_of_host = np.argmax(truth == rng.integers(n_large))
        missing = _minority(len(runs), rng)
        runs[np.ix_(missing, truth == rare)] = runs[missing, member_of_host, None]
    return runs


def hard_samples(runs: Runs, truth: np.ndarray, rng: np.random.Generator) -> Runs:
    """Some samples lie on the border to the next class, and all runs hesitate over those."""
    k = truth.max() + 1
    is_hard = rng.random(len(truth)) < rng.uniform(0.05, 0.3)
    doubts = is_hard * rng.uniform(0, 0.5, len(truth))
    members = np.unique(truth, return_index=True)[1]
    next_class = runs[:, members[(truth + 1) % k]]
    return np.where(rng.random(runs.shape) < doubts, next_class, runs)


SHARED_TWISTS: list[Twist] = [sweep, flawed_copies, chains, missed_classes, hard_samples]


def _truth(k: int, exponent: float, n_runs: int, rng: np.random.Generator) -> np.ndarray:
    """Classes of at least two samples, whose sizes fall as a power of their number."""
    mean_size = rng.choice([10, 30, 100, 300])
    most_samples = max(5 * k, min(MOST_SAMPLES, MOST_LABELS // n_runs))
    n_samples = int(np.clip(k * mean_size, 300, most_samples))
    shares = np.arange(1, k + 1) ** -exponent
    drawn = rng.choice(k, n_samples - 2 * k, p=shares / shares.sum())
    return rng.permutation(np.concatenate([np.arange(k), np.arange(k), drawn]))


def planted(seed: int, most_clusters: int = 600) -> Planted:
    """2 to `most_clusters` clusters, even to Zipf; 3 to 100 runs; 2% to 50% of labels redrawn."""
    rng = np.random.default_rng(seed)
    k = round(np.exp(rng.uniform(np.log(2), np.log(most_clusters))))
    exponent = rng.choice([0, 0.5, 1])
    n_runs = rng.choice([3, 5, 10, 20, 50, 100])
    noise = rng.choice([0.02, 0.05, 0.1, 0.2, 0.35, 0.5])
    truth = _truth(k, exponent, n_runs, rng)
    redrawn = rng.random((n_runs, len(truth))) < noise
    runs = np.where(redrawn, rng.integers(k, size=redrawn.shape), truth)

    chosen = np.sort(rng.choice(len(TWISTS), rng.integers(1, 3), replace=False))
    twists = [TWISTS[index] for index in chosen]
    for twist in twists:
        runs = twist(runs, truth, rng)
    names = " and ".join(twist.__name__ for twist in twists)
    description = f"n={len(truth)} k={k} zipf={exponent} m={n_runs} noise={noise} {names}"
    return Planted(np.ascontiguousarray(rng.permutation(runs).T), truth, description)


def shared_errors(seed: int, most_clusters: int = 300) -> Planted:
    """3 to `most_clusters` clusters, even to steep; 3 to 30 runs; up to 10% of labels redrawn.

    Consecutive seeds take the kinds of shared error in turn.
    """
    rng = np.random.default_rng(seed)
    k = round(np.exp(rng.uniform(np.log(3), np.log(most_clusters))))
    exponent = rng.choice([0, 0.5, 1, 1.3])
    n_runs = rng.choice([3, 4, 5, 8, 12, 20, 30])
    noise = rng.choice([0, 0.01, 0.03, 0.1])
    truth = _truth(k, exponent, n_runs, rng)
    twist = SHARED_TWISTS[seed % len(SHARED_TWISTS)]
    runs = twist(np.tile(truth, (n_runs, 1)), truth, rng)

    # A redrawn label is that of a random other sample.
    others = np.take_along_axis(runs, rng.integers(len(truth), size=runs.shape), axis=1)
    runs = np.where(rng.random(runs.shape) < noise, others, runs)
    description = f"n={len(truth)} k={k} zipf={exponent} m={n_runs} noise={noise} {twist.__name__}"
    return Planted(np.ascontiguousarray(rng.permutation(runs).T), truth, description)
