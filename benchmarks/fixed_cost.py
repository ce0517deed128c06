"""The default beside another checkout, in alternating turns, so that both meet the same noise."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from .measure import COARSE, FINE, Options, cchbgf, gaussians, run_in, run_reports, timed
from .speed import checkouts
from .suite.cases import ONE_SHOT

# It fits for a second first, as a kernel goes parallel once it has done some work. Then it answers
# each line of its input with the seconds of a fit that follows another.
_WORKER = """
import sys, time, numpy, hclce_fast
labels = numpy.load(sys.argv[1])
def fit():
    start = time.perf_counter()
    eval(sys.argv[2])
    return time.perf_counter() - start
fit()
end = time.perf_counter() + float(sys.argv[3])
while time.perf_counter() < end:
    fit()
for _ in sys.stdin:
    print([fit(), fit()][1], flush=True)
"""

Timer = Callable[[], float]


@contextmanager
def _worker(checkout: Path, path: Path, call: str, warm_up: float) -> Iterator[Timer]:
    command = [sys.executable, "-c", _WORKER, str(path), call, str(warm_up)]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=environment,
        cwd=checkout,
    ) as process:

        def ask() -> float:
            time.sleep(warm_up / 50)  # until the other worker's threads have stopped spinning
            print(file=process.stdin, flush=True)
            return float(process.stdout.readline())

        ask()
        yield ask


def _alternate(title: str, timers: dict[str, Timer], rounds: int) -> float:
    """Print each median, and the median ratio to the first timer, whose median is returned."""
    times = np.array([[timer() for timer in timers.values()] for _ in range(rounds)])
    parts = []
    for name, own in zip(timers, times.T, strict=True):
        ratio = f" ({np.median(own / times[:, 0]):.2f} times)" if parts else ""
        parts.append(f"{name} {np.median(own):.4f} s{ratio}")
    print(f"{title}: {', '.join(parts)}", flush=True)
    return float(np.median(times[:, 0]))


def _warm_times(title: str, path: Path, call: str, options: Options, rounds: int) -> float:
    with ExitStack() as stack:
        timers = {
            name: stack.enter_context(_worker(checkout, path, call, 1 / options.shrink))
            for name, checkout in checkouts(options).items()
        }
        return _alternate(title, timers, rounds)


def warm_fit(options: Options) -> None:
    """A warm `ScalableHCLCE.fit` on int64 rows, and ccHBGF on the same."""
    path = options.out.resolve() / "labels.npy"
    for name, k in (("fine", FINE), ("coarse", COARSE)):
        for n in sorted({options.rows(n) for n in (10**4, 10**5, 10**6)}):
            labels = gaussians(n, k=k)[0]
            np.save(path, labels)
            call = "hclce_fast.ScalableHCLCE(10).fit(labels)"
            ours = _warm_times(f"{name}, {n:,} rows", path, call, options, 3 * options.repeats)
            is_slow = n >= 10**6  # the smaller sizes have warmed it
            peer = timed(partial(cchbgf, labels, 10), 1 if is_slow else 3, warm=not is_slow)[0]
            print(f"    ccHBGF {peer:.3f} s ({peer / ours:.1f} times)", flush=True)


def large(options: Options) -> None:
    """A warm `consensus` on uint8 rows, against reading them once."""
    path = options.stored(2 * 10**7)
    call = "hclce_fast.consensus(labels, 10)"
    ours = _warm_times(f"{options.rows(2 * 10**7):,} rows", path, call, options, options.repeats)
    floor = timed(np.load(path).max, options.repeats)[0]
    print(f"    {ours / floor:.1f} times labels.max()")


def one_shot(options: Options) -> None:
    """Whole processes: a script that calls `consensus` once, and `hclce fit` on a CSV."""
    path = options.stored(10**6)
    text, result = path.with_suffix(".csv"), path.with_suffix(".result.csv")
    runs = {f"run{j}": run for j, run in enumerate(np.load(path).T)}
    csv.write_csv(pa.table(runs), text)

    def seconds(checkout: Path, *arguments: object) -> float:
        return timed(partial(run_in, checkout, *arguments, PYTHONPATH=str(checkout)), 1, False)[0]

    command = "-m", "hclce_fast", "fit", text, "-k", 10, "-o", result
    for title, arguments in (("script", ("-c", ONE_SHOT, path)), ("hclce fit", command)):
        timers = {n: partial(seconds, c, *arguments) for n, c in checkouts(options).items()}
        for timer in timers.values():
            timer()  # fills the caches
        _alternate(title, timers, options.repeats)


REPORTS = warm_fit, large, one_shot

if __name__ == "__main__":
    run_reports(__doc__, REPORTS)
