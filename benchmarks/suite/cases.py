"""The one list of timing cases, for asv, pytest-benchmark and the `speed` report."""

import os
import time
from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import Any

from . import jobs, processes, steps
from .inputs import SCRATCH, Input, Stored, four_clusters, kmeans, records, zipf

SMALLEST = os.environ.get("HCLCE_BENCH_SMALLEST") == "1"  # the suites are only checked for rot
BASELINES = "cspa", "eac", "hbgf", "hgpa", "lwea", "lwgp", "mcla"
GRID_CLUSTERS = 10, 100, 1_000
GRID_RUNS = 20, 100, 500
FEATURE_SHAPES = (
    (150, 4),
    (200, 1_000),
    (300, 1_000),
    (500, 5_000),
    (2_000, 50),
    (10_000, 50),
    (100_000, 50),
)

SHAPES = {
    "10": Input(zipf, 10**6, n_runs=20, n_clusters=10, noise=0.1),
    "100": Input(zipf, 10**6, n_runs=20, n_clusters=100, noise=0.1),
    "1000": Input(zipf, 10**6, n_runs=20, n_clusters=1_000, noise=0.1),
    "5000": Input(zipf, 10**6, n_runs=20, n_clusters=5_000, noise=0.1),
    "wide": Input(zipf, 10**5, n_runs=1_000, n_clusters=20, noise=0.2),
    "wider": Input(zipf, 10**4, n_runs=5_000, n_clusters=20, noise=0.2),
    "wide_many": Input(zipf, 10**5, n_runs=500, n_clusters=300, noise=0.2),
    "kmeans300": Input(kmeans, 10**6, n_clusters=300, k=300, separation=1.5),
}


class Case:
    """An input, and a job with its options. The job is told k, unless those say otherwise."""

    def __init__(self, source: Input, job: type[jobs.Job], **options: Any) -> None:
        self.source = source
        self.job = job
        self.options = options

    def store(self) -> Stored:
        """The input at the size that the two suites use."""
        return self.source.store(SCRATCH, shrink=self.source.n_samples if SMALLEST else 1)

    def start(self) -> jobs.Job:
        """The job, warm and ready to run."""
        job = self.job(self.store(), **self.options)
        if not SMALLEST:
            warm_up(job.seconds)
        job.reset()
        return job


def _in_bytes(n_samples: int) -> Input:
    return Input(kmeans, n_samples, dtype="uint8")


def _list_cases() -> dict[str, Case]:
    cases = {}
    for name, shape in SHAPES.items():
        cases[f"shape-{name}"] = Case(shape, jobs.Fit)
        cases[f"auto-{name}"] = Case(shape, jobs.Fit, n_clusters="auto")
        cases[f"pickle-{name}"] = Case(shape, jobs.Pickle)
        cases[f"predict-{name}"] = Case(shape, jobs.Predict)
    for k in GRID_CLUSTERS:
        for m in GRID_RUNS:
            source = Input(zipf, 10**5, n_runs=m, n_clusters=k, noise=0.1)
            cases[f"grid-k{k}-m{m}"] = Case(source, jobs.Fit)

    # Ten Gaussians, in runs of 10 to 60 clusters. Coarse runs have ten.
    for power in (4, 5, 6):
        cases[f"ten-1e{power}"] = Case(Input(kmeans, 10**power), jobs.Fit)
        cases[f"coarse-1e{power}"] = Case(Input(kmeans, 10**power, k=10), jobs.Fit)
    cases["ten-1e7"] = Case(_in_bytes(10**7), jobs.Consensus)
    cases["ten-2e7"] = Case(_in_bytes(2 * 10**7), jobs.Consensus)
    cases["mapped-1e8"] = Case(_in_bytes(10**8), jobs.Mapped)
    for n_workers in (1, 2):
        cases[f"dask-{n_workers}"] = Case(_in_bytes(10**7), jobs.OnDask, n_workers=n_workers)
    for power in (5, 6, 7):
        source = Input(records, 10**power)
        cases[f"records-1e{power}"] = Case(source, jobs.Consensus, n_clusters="auto")

    cases["script"] = Case(_in_bytes(10**6), processes.Script)
    cases["compile-10"] = Case(_in_bytes(10**6), processes.Compile)
    cases["compile-100"] = Case(SHAPES["100"], processes.Compile)
    many_runs = Input(kmeans, 10**5, n_runs=100)
    cases["cli-help"] = Case(Input(kmeans, 200), processes.Help)
    cases["cli-csv"] = Case(Input(kmeans, 10**6), processes.WideTable)
    cases["cli-join"] = Case(many_runs, processes.ShuffledFiles)
    cases["cli-long"] = Case(many_runs, processes.LongTable)
    cases["from-runs"] = Case(many_runs, jobs.FromRuns)

    few_rows = Input(kmeans, 3_000)
    cases["hclce-300"] = Case(Input(kmeans, 300), jobs.Exact)
    cases["hclce-3000"] = Case(few_rows, jobs.Exact)
    cases["hclce-3000-m50"] = Case(Input(kmeans, 3_000, n_runs=50), jobs.Exact)
    for order in (1, 2, 3):
        cases[f"step-order{order}"] = Case(few_rows, steps.Weights, order=order)
    cases["step-projection"] = Case(few_rows, steps.Projection)
    cases["step-eigenvectors"] = Case(few_rows, steps.Eigenvectors)
    for name in BASELINES:
        cases[f"baseline-{name}"] = Case(few_rows, jobs.Baseline, name=name)

    for n, d in FEATURE_SHAPES:
        features = Input(four_clusters, n, n_features=d)
        cases[f"resample-{n}x{d}"] = Case(features, jobs.Resample)
        cases[f"one-round-{n}x{d}"] = Case(features, jobs.Resample, n_resamples=25, n_nulls=10)
    for n in (5_000, 100_000):
        with_gaps = Input(kmeans, n, n_runs=25, n_clusters=4, k=4, missing=0.2, dtype="int8")
        cases[f"pac-{n}"] = Case(with_gaps, jobs.Score, name="pac")
        cases[f"pairwise-ari-{n}"] = Case(with_gaps, jobs.Score, name="pairwise_ari")
        cases[f"item-consensus-{n}"] = Case(with_gaps, jobs.ItemConsensus)
    return cases


CASES = _list_cases()


def select(patterns: list[str]) -> list[str]:
    """The names that match any of these shell patterns, in the order of the patterns."""
    names = []
    for pattern in patterns:
        matches = [name for name in CASES if fnmatchcase(name, pattern)]
        if not matches:
            raise ValueError(f"No case matches {pattern!r}. The cases are: {', '.join(CASES)}.")
        names += [name for name in matches if name not in names]
    return names


def sizes(*values: Any) -> list[Any]:
    """All of them, or the first alone when the suites are only checked for rot."""
    return list(values[:1] if SMALLEST else values)


def warm_up(call: Callable[[], Any]) -> Any:
    """Call once, and then for a second more: a kernel goes parallel once it has done some work."""
    result = call()
    end = time.perf_counter() + 1
    while not SMALLEST and time.perf_counter() < end:
        call()
    return result
