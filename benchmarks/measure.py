"""Inputs, clocks and peers for the speed and scale reports."""

import argparse
import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from hclce_fast._runtime import kernels
from hclce_fast._runtime.optional import require
from hclce_fast.datasets import make_ensemble


@cache
def gaussians(n: int, m: int = 20, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """m rough k-means runs, k from 10 to 60, on ten overlapping 12-dimensional Gaussians."""
    return make_ensemble(n, m, 10, k=(10, 60), separation=1.0, random_state=seed)


def resampled(n: int, seed: int = 0) -> np.ndarray:
    """n uint8 rows drawn from a million of `gaussians`, which is quicker than making them."""
    source = gaussians(10**6)[0].astype(np.uint8)
    return source[np.random.default_rng(seed).integers(len(source), size=n)]


def timed(call: Callable[[], Any], repeats: int = 3, warm: bool = True) -> tuple[float, Any]:
    """The best time and the result. A warm-up call keeps compiling out of it."""
    kernels.COMPILE_WORK = 0
    times = []
    for _ in range(repeats + warm):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times[warm:]), result


def memory_gb(field: str = "VmHWM") -> float:
    """A field of this process's status on Linux; the default is its peak resident memory."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e9


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """So that `memory_gb` sees that call alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def dense_recipe(labels: np.ndarray, n_clusters: int) -> np.ndarray:
    """What people write today: a float32 co-association matrix, then SciPy's average link."""
    members = np.hstack([column[:, None] == np.unique(column) for column in labels.T], dtype="f4")
    distances = squareform(members @ members.T, checks=False)
    np.subtract(labels.shape[1], distances, out=distances)
    return fcluster(linkage(distances, "average"), n_clusters, "maxclust")


def cchbgf(labels: np.ndarray, n_clusters: int) -> np.ndarray:
    """The fastest peer, with its defaults."""
    return require("ccHBGF", "peers").find_consensus(labels, n_clusters, random_state=0)


def run_reports(description: str | None, *reports: Callable[[argparse.Namespace], None]) -> None:
    """A command that prints the reports named on its line."""
    by_name = {report.__name__: report for report in reports}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("reports", nargs="+", choices=list(by_name))
    parser.add_argument("--pools", type=Path, help="a folder with PD, USPS, LR, CSTR and so on")
    parser.add_argument("--out", type=Path, default=Path("results"), help="for pictures and files")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in arguments.reports:
        print(f"## {name}: {by_name[name].__doc__}", flush=True)
        by_name[name](arguments)
