"""Inputs and warming up, shared by the asv and pytest-benchmark suites."""

import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from hclce_fast.datasets import make_ensemble

ONE_SHOT = "import sys, numpy, hclce_fast; hclce_fast.consensus(numpy.load(sys.argv[1]), 10)"
SMALLEST = os.environ.get("HCLCE_BENCH_SMALLEST") == "1"


def sizes(*values: Any) -> list[Any]:
    """All of them, or the first alone when the suites are only checked for rot."""
    return list(values[:1] if SMALLEST else values)


def ensemble_case(n: int, m: int, c: int) -> tuple[np.ndarray, np.ndarray]:
    """Labels and truth."""
    return make_ensemble(n, m, c, random_state=0)


def small_clusters(n_samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Five renamed runs of clusters of ten, with 5% of the labels redrawn; and the truth."""
    rng, k = np.random.default_rng(0), n_samples // 10
    truth = rng.permutation(n_samples) % k
    labels = np.empty((n_samples, 5), np.int64)
    for run in labels.T:
        redrawn = np.where(rng.random(n_samples) < 0.05, rng.integers(k, size=n_samples), truth)
        run[:] = rng.permutation(k)[redrawn]
    return labels, truth


def warm_up(call: Callable[[], Any]) -> Any:
    """Call once, and then for a second more: a kernel goes parallel once it has done some work."""
    result, end = call(), time.perf_counter() + 1
    while not SMALLEST and time.perf_counter() < end:
        call()
    return result
