"""The default on large inputs: in memory, from disk and on Dask. It needs Linux."""

import os
import signal
import threading
import time
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
from sklearn.metrics import adjusted_rand_score

from hclce_fast import HCLCE, ScalableHCLCE, consensus
from hclce_fast.datasets import make_ensemble
from hclce_fast.metrics import accuracy

from .measure import Options, gaussians, in_new_process, memory_gb, run_reports, timed
from .suite.cases import small_clusters


def growth(options: Options) -> None:
    """Time against m, c and the size of one partition."""
    n = options.rows(10**5)
    labels, truth = gaussians(n)
    pairs, c = labels.copy(), max(2, n // 200)
    pairs[np.argsort(truth, kind="stable"), 0] = np.arange(n) // 2
    cases = {
        "c = 10": (labels, truth),
        "more partitions": gaussians(n, 200),
        "many partitions": gaussians(options.rows(10**4), 1000),
        "one partition into pairs": (pairs, truth),
        f"c = {c}": make_ensemble(n, 20, c, k=(c, 2 * c), separation=3, random_state=0),
    }
    for name, (labels, truth) in cases.items():
        seconds, found = timed(partial(consensus, labels, truth.max() + 1), options.repeats)
        shape = "{:,} x {:,}".format(*labels.shape)
        print(f"{name}, {shape}: {seconds:.2f} s, ACC {accuracy(truth, found):.3f}", flush=True)


def _fit_many_clusters(n: int) -> tuple[float, float, float]:
    """The seconds of a warm call, its ARI, and the process's peak memory."""
    labels, truth = small_clusters(n)
    seconds, found = timed(partial(consensus, labels), 1)
    peak = memory_gb()
    return seconds, adjusted_rand_score(truth, found), peak


def many_clusters(options: Options) -> None:
    """Clusters of ten samples, in five runs with 5% of the labels redrawn; k is not given."""
    for n in sorted({options.rows(n) for n in (10**5, 10**6, 10**7)}):
        seconds, ari, peak = in_new_process(_fit_many_clusters, n)
        print(f"{n:,} rows: {seconds:.2f} s, ARI {ari:.4f}, peak {peak:.2f} GB", flush=True)


def _fit_file(path: Path, mapped: bool, evicted: bool) -> tuple[float, float, float]:
    """Seconds, the peak of all resident memory, and the peak of what is not page cache."""
    labels, own, done = np.load(path, mmap_mode="r" if mapped else None), [], threading.Event()
    consensus(np.array(labels[: len(labels) // 20 + 200]), 10)  # loads the kernels
    if evicted:
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def watch() -> None:
        while not done.wait(0.01):
            own.append(memory_gb("RssAnon"))

    threading.Thread(target=watch, daemon=True).start()
    seconds, _found = timed(partial(consensus, labels, 10), 1, warm=False)
    done.set()
    return seconds, memory_gb(), max([memory_gb("RssAnon"), *own])


def memory(options: Options) -> None:
    """Time and peak memory on uint8 rows, in memory and from a memory map."""
    path = options.stored(10**8)
    for name in ("in memory", "mapped", "mapped, page cache emptied"):
        seconds, peak, own = in_new_process(_fit_file, path, "mapped" in name, "emptied" in name)
        print(
            f"{options.rows(10**8):,} rows, {name}: {seconds:.1f} s, "
            f"{own:.2f} GB of its own, {peak:.2f} GB with the pages of files",
            flush=True,
        )


def _on_workers(path: Path, n_workers: int, repeats: int) -> float:
    """Seconds until `labels_` is computed, for rows that the workers hold in equal shares."""
    import dask.array as da
    from distributed import Client, LocalCluster, wait

    n, m = np.load(path, mmap_mode="r").shape
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}

    def read(first: int) -> np.ndarray:
        return np.array(np.load(path, mmap_mode="r")[first : first + n // 8])

    with LocalCluster(n_workers=n_workers, **options) as cluster, Client(cluster) as client:
        places = zip(range(0, n - n % 8, n // 8), cycle(client.nthreads()))
        chunks = [client.submit(read, first, workers=worker) for first, worker in places]
        held = da.concatenate([da.from_delayed(chunk, (n // 8, m), np.uint8) for chunk in chunks])
        wait(held := held.persist())
        return timed(lambda: wait(consensus(held, 10).persist()), repeats)[0]


def dask(options: Options) -> None:
    """uint8 rows in memory, and on one and two single-threaded workers."""
    path = options.stored(10**7)
    local = timed(partial(consensus, np.load(path), 10), options.repeats)[0]
    one, two = (_on_workers(path, n_workers, options.repeats) for n_workers in (1, 2))
    print(
        f"{options.rows(10**7):,} rows: in memory {local:.2f} s, "
        f"one worker {one:.2f} s, two {two:.2f} s; "
        f"{one / two:.2f} times faster than one, {two / local:.2f} times the in-memory fit"
    )


def interrupt(options: Options) -> None:
    """The longest wait between Ctrl-C and the end of a fit, over several moments."""
    inputs = np.load(options.stored(2 * 10**7)), gaussians(options.rows(10**4))[0]
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    for kind, labels in zip((ScalableHCLCE, HCLCE), inputs, strict=True):
        fit, waits = partial(kind(10).fit, labels), []
        for delay in timed(fit, 1)[0] * np.linspace(0.1, 0.9, 5):
            start = time.perf_counter()
            try:
                signal.setitimer(signal.ITIMER_REAL, delay, 10)  # again, if the first is lost
                while True:
                    fit()
            except KeyboardInterrupt:
                waits.append(time.perf_counter() - start - delay)
            finally:
                signal.setitimer(signal.ITIMER_REAL, 0)
        print(f"{kind.__name__}: {max(waits):.2f} s over {len(waits)} interrupts")
    signal.signal(signal.SIGALRM, before)


REPORTS = growth, many_clusters, memory, dask, interrupt

if __name__ == "__main__":
    run_reports(__doc__, REPORTS)
