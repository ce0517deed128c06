"""Draw the resamples, and collect their labels at every k."""

import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

from .._clusterers import draw_subset, subtable
from .._runtime.progress import advance
from .._runtime.threads import limit_threads
from .clustering import labels_at_each_k


class Plan(NamedTuple):
    """How a table of features is resampled."""

    clusterer: Any  # None for the default k-means
    ks: list[int]  # ascending
    n_resamples: int
    n_rows: int  # in each resample
    n_columns: int | None  # None for all
    n_jobs: int | None


class Resample(NamedTuple):
    rows: np.ndarray | None  # None for all
    columns: np.ndarray | None
    seed: int  # for the clusterer

    @classmethod
    def draw(cls, features: np.ndarray, plan: Plan, rng: np.random.Generator) -> "Resample":
        n_samples, n_features = features.shape
        rows = draw_subset(n_samples, plan.n_rows, rng)
        columns = draw_subset(n_features, plan.n_columns or n_features, rng)
        return cls(rows, columns, int(rng.integers(2**31)))


def make_runs(features: np.ndarray, plan: Plan, rng: np.random.Generator) -> dict[int, np.ndarray]:
    """For each k, a table of samples by resamples, with -1 where a sample was not drawn."""
    resamples = [Resample.draw(features, plan, rng) for _ in range(plan.n_resamples)]
    tasks = (delayed(_cluster)(features, plan, resample) for resample in resamples)
    results = Parallel(plan.n_jobs, return_as="generator")(tasks)

    label_type = np.int16 if plan.ks[-1] < 2**15 else np.int32
    runs = {k: np.full((len(features), plan.n_resamples), -1, label_type) for k in plan.ks}
    for run, labels_by_k in enumerate(results):
        rows = resamples[run].rows
        for k, labels in zip(plan.ks, labels_by_k, strict=True):
            runs[k][slice(None) if rows is None else rows, run] = labels
        advance(1 / plan.n_resamples)
    return runs


@cache
def _openmp() -> ThreadpoolController:
    """Found once in a process, as the search takes as long as several small fits."""
    return ThreadpoolController().select(user_api="openmp")


def _cluster(features: np.ndarray, plan: Plan, resample: Resample) -> list[np.ndarray]:
    """One thread does the work, because k-means rounds differently with each thread count."""
    with limit_threads(1), _openmp().limit(limits=1), warnings.catch_warnings():
        # A k above the number of distinct points does no harm.
        warnings.filterwarnings("ignore", "Number of distinct clusters", ConvergenceWarning)
        drawn = subtable(features, resample.rows, resample.columns)
        if drawn is features:
            drawn = features.copy()  # a step with copy=False would change the caller's data
        return labels_at_each_k(plan.clusterer, drawn, plan.ks, resample.seed)
