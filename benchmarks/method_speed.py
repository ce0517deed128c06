"""The published method's speed: beside plain NumPy, on few rows, on many partitions, under load."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from docs.literal import paper
from hclce_fast import HCLCE, consensus
from hclce_fast.metrics import accuracy

from .measure import (
    COARSE,
    FINE,
    ROOT,
    Options,
    cchbgf,
    gaussians,
    in_new_process,
    memory_gb,
    run_in,
    run_reports,
    timed,
)
from .speed import checkouts, find_pool

LITERAL_SIZES = (200, 500, 1_000, 2_000)

# After one fit that loads the kernels, the estimators take turns, so that a drift hits all alike.
_FITS = """
import json, sys, time, numpy, hclce_fast
path, kind, n_clusters, repeats, jobs, warm_rows = json.loads(sys.argv[1])
labels, models = numpy.load(path), [getattr(hclce_fast, kind)(n_clusters, n_jobs=j) for j in jobs]
models[-1].fit(labels[:warm_rows])
def seconds(model):
    start = time.perf_counter()
    model.fit(labels)
    return time.perf_counter() - start
print(numpy.median([list(map(seconds, models)) for _ in range(repeats)], axis=0).tolist())
"""


def _seconds(
    options: Options,
    checkout: Path,
    kind: str,
    labels: np.ndarray,
    n_clusters: int,
    jobs: Any = (None,),
    warm_rows: int | None = None,
) -> list[float]:
    """A new process's median time of a fit, for each `n_jobs`."""
    np.save(path := options.out.resolve() / "method-speed.npy", labels)
    job = json.dumps([str(path), kind, n_clusters, options.repeats, jobs, warm_rows])
    return json.loads(run_in(checkout, "-c", _FITS, job))


def _compare(options: Options, title: str, *fit: Any, **how: Any) -> None:
    times = {name: _seconds(options, at, *fit, **how)[0] for name, at in checkouts(options).items()}
    ours, *others = times.values()
    cells = [f"{name} {seconds:.3f} s" for name, seconds in times.items()]
    print(f"{title}:", *cells, *(f"({other / ours:.2f} times faster)" for other in others))


def _literal_labels(labels: np.ndarray) -> np.ndarray:
    return paper.components(paper.hclce(labels, 10)[-1])[1]


def _kernel_labels(labels: np.ndarray) -> np.ndarray:
    return HCLCE(10).fit_predict(labels)


def _measure(fit: Any, labels: np.ndarray, repeats: int) -> tuple[float, float, np.ndarray]:
    """The median seconds of warm fits, the process's peak GB, and the clusters."""
    fit(labels if fit is _kernel_labels else labels[:200])  # a large fit loads more kernels
    seconds, found = timed(partial(fit, labels), repeats, warm=False)
    return seconds, memory_gb(), found


def literal(options: Options) -> None:
    """`HCLCE` beside docs/paper-in-numpy.md, which needs over 7 GB for the most samples."""
    for n in sorted({options.rows(n) for n in LITERAL_SIZES}):
        labels = gaussians(n)[0]
        repeats = options.repeats if n <= 500 else 1
        slow, slow_gb, expected = in_new_process(_measure, _literal_labels, labels, repeats)
        fast, fast_gb, found = in_new_process(_measure, _kernel_labels, labels, options.repeats)
        print(
            f"{n:,} samples, {len(np.unique(labels, axis=0)):,} distinct:",
            f"NumPy {slow:.2f} s, {slow_gb:.2f} GB; HCLCE {fast:.3f} s, {fast_gb:.2f} GB;",
            f"ratio {slow / fast:.0f}; same cluster {accuracy(expected, found):.1%}",
            flush=True,
        )


def few_rows(options: Options) -> None:
    """`HCLCE` on 1,000 distinct rows."""
    for k in (FINE, COARSE):
        labels = gaussians(3_000, k=k)[0]
        firsts = np.sort(np.unique(labels, axis=0, return_index=True)[1])
        _compare(options, f"k = {k}", "HCLCE", labels[firsts[: options.rows(1_000)]], 10)


def landmarks(options: Options) -> None:
    """The default against ccHBGF on 10,000 rows with k = c, where it runs the method."""
    for seed in range(3):
        labels = gaussians(options.rows(10**4), seed=seed, k=COARSE)[0]
        calls = [partial(fit, labels, 10) for fit in (consensus, cchbgf)]
        turns = [[timed(call, 1, False)[0] for call in calls] for _ in range(1 + options.repeats)]
        ours, peer = np.median(turns[1:], axis=0)
        print(f"seed {seed}: {ours:.3f} s, ccHBGF {peer:.3f} s, ratio {ours / peer:.2f}")


def sweeps(options: Options) -> None:
    """`HCLCE` on the 125 runs of dune_baron."""
    pool = find_pool(options, "dune_baron")
    _compare(options, pool.name, "HCLCE", pool.labels, pool.n_classes, warm_rows=300)


def _draws(n: int, m: int) -> np.ndarray:
    """Like a mixture's MCMC: each draw samples the labels anew, and may add small components."""
    rng = np.random.default_rng(0)
    centres = 1.6 * rng.normal(size=(10, 6))
    points = centres[rng.integers(10, size=n)] + rng.normal(size=(n, 6))
    labels = np.empty((n, m), np.int16)
    for column in labels.T:
        extra = points[rng.integers(n, size=rng.integers(3))]
        means = np.vstack([rng.normal(centres, 0.05), extra])
        scores = points @ means.T - (means**2).sum(axis=1) / 2 - 4 * (np.arange(len(means)) >= 10)
        column[:] = rng.gumbel(scores).argmax(axis=1)
    return labels


def draws(options: Options) -> None:
    """The default on 1,000 MCMC-like draws of 10,000 samples."""
    labels = _draws(options.rows(10**4), options.rows(1_000))
    _compare(options, f"{labels.shape[1]:,} draws", "ScalableHCLCE", labels, 10)


def _one_and_all(options: Options, title: str, *fit: Any) -> None:
    one, default = _seconds(options, ROOT, *fit, jobs=(1, None))
    print(f"{title}: n_jobs=1 {one:.3f} s, default {default:.3f} s, ratio {default / one:.2f}")


def threads(options: Options) -> None:
    """`HCLCE` on the first 20 runs of LR, on one thread and on all."""
    pool = find_pool(options, "LR")
    _one_and_all(options, "HCLCE, LR", "HCLCE", pool.labels[:, :20], pool.n_classes)


@contextmanager
def _busy_process() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def busy(options: Options) -> None:
    """Both estimators beside one busy process, on one thread and on all."""
    pool, rows = find_pool(options, "USPS"), np.load(options.stored(2 * 10**6))
    with _busy_process():
        _one_and_all(options, "HCLCE, USPS", "HCLCE", pool.labels[:, :20], pool.n_classes)
        _one_and_all(options, f"ScalableHCLCE, {len(rows):,} rows", "ScalableHCLCE", rows, 10)


REPORTS = (literal, few_rows, landmarks, sweeps, draws, threads, busy)

if __name__ == "__main__":
    run_reports(__doc__, REPORTS)
