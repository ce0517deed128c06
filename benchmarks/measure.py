"""Inputs, clocks and peers for the speed and scale reports."""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from hclce_fast.datasets import make_ensemble

ROOT = Path(__file__).parent.parent
FINE, COARSE = (10, 60), 10  # the k of each run, for ten classes


@dataclass
class Options:
    """What the command line tells a report."""

    out: Path
    pools: Path | None
    against: Path | None
    repeats: int
    shrink: int

    def rows(self, n: int) -> int:
        return max(n // self.shrink, 200)

    def stored(self, n: int) -> Path:
        """A .npy file of fine uint8 labels, made once. Every row is a draw of its own."""
        path = self.out.resolve() / f"labels-{self.rows(n)}.npy"
        if not path.exists():
            draft = path.with_suffix(".draft.npy")
            np.save(draft, _draw(self.rows(n), dtype=np.uint8)[0])
            draft.replace(path)
        return path


def _draw(
    n: int, m: int = 20, seed: int = 0, k: Any = FINE, dtype: type = np.int64
) -> tuple[np.ndarray, np.ndarray]:
    """m rough k-means runs on ten overlapping 12-dimensional Gaussians, and the classes."""
    return make_ensemble(n, m, 10, k=k, separation=1.0, dtype=dtype, random_state=seed)


gaussians = cache(_draw)


def timed(call: Callable[[], Any], repeats: int = 3, warm: bool = True) -> tuple[float, Any]:
    """The median time and the result. A warm-up call keeps compiling out of it."""
    times = []
    for _ in range(repeats + warm):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return float(np.median(times[warm:])), result


_FITS = """
import json, sys, time
times = [time.perf_counter()]
from hclce_fast import __file__, consensus
import numpy
times[0] = time.perf_counter() - times[0]
labels = numpy.load(sys.argv[1])
for _ in range(int(sys.argv[2])):
    start = time.perf_counter()
    consensus(labels, 10)
    times.append(time.perf_counter() - start)
print(json.dumps([__file__, times]))
"""


def run_in(checkout: Path, *arguments: Any, **environment: str) -> str:
    """The output of a new Python process that starts in a checkout, and so imports from it."""
    command = [sys.executable, *map(str, arguments)]
    return subprocess.check_output(command, cwd=checkout, env=os.environ | environment, text=True)


def process_times(checkout: Path, path: Path, n_fits: int, **environment: str) -> list[float]:
    """A new process's seconds for the import, and then for each `consensus` of a stored input."""
    imported, times = json.loads(run_in(checkout, "-c", _FITS, path, n_fits, **environment))
    if Path(imported).resolve().parent != (checkout / "hclce_fast").resolve():
        raise SystemExit(f"{checkout} is no checkout of hclce_fast.")
    return times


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
    try:
        from ccHBGF import find_consensus
    except ImportError as error:
        raise SystemExit('This report needs ccHBGF: pip install ".[peers]"') from error
    return find_consensus(labels, n_clusters, random_state=0)


def run_reports(
    description: str | None,
    reports: Sequence[Callable[[Options], None]],
    argv: Sequence[str] | None = None,
) -> None:
    """A command that prints the reports named on its line."""
    by_name = {report.__name__: report for report in reports}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("reports", nargs="+", choices=list(by_name))
    parser.add_argument("--pools", type=Path, help="a folder with the pools that a report names")
    parser.add_argument("--against", type=Path, help="another checkout, to time beside this one")
    parser.add_argument("--repeats", type=int, default=5, help="a time is the median of so many")
    parser.add_argument("--shrink", type=int, default=1, help="divide the generated rows by this")
    parser.add_argument("--out", type=Path, default=Path("results"), help="for pictures and inputs")
    arguments = vars(parser.parse_args(argv))
    names, options = arguments.pop("reports"), Options(**arguments)
    options.out.mkdir(parents=True, exist_ok=True)
    for name in names:
        print(f"## {name}: {by_name[name].__doc__}", flush=True)
        by_name[name](options)
