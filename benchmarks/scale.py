"""ScalableHCLCE on large inputs: in memory, from disk and on Dask."""

import os
import pickle
import signal
import threading
import time
from argparse import Namespace
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np

from hclce_fast import HCLCE, ScalableHCLCE, consensus
from hclce_fast._ensemble import sampling
from hclce_fast._input import label_index
from hclce_fast._input.containers import open_rows
from hclce_fast._input.frames import column_names
from hclce_fast._scalable.model import SAMPLE_ROWS
from hclce_fast.datasets import make_ensemble
from hclce_fast.metrics import accuracy

from .measure import gaussians, in_new_process, memory_gb, resampled, run_reports, timed


def _write(path: Path, n: int) -> Path:
    stored = np.lib.format.open_memmap(path, "w+", np.uint8, (n, 20))
    for start in range(0, n, 10**7):
        stored[start : start + 10**7] = resampled(min(10**7, n - start), seed=start)
    stored.flush()
    return path


def _fit_file(path: Path, mapped: bool) -> tuple[float, float, float]:
    """Seconds, the peak of all resident memory, and the peak of what is not page cache."""
    labels, own, done = np.load(path, mmap_mode="r" if mapped else None), [0.0], threading.Event()
    timed(partial(consensus, labels[: 10**6], 10), 1)

    def watch() -> None:
        while not done.wait(0.05):
            own.append(memory_gb("RssAnon"))

    threading.Thread(target=watch, daemon=True).start()
    seconds = timed(lambda: len(consensus(labels, 10)), 1 if len(labels) > 10**7 else 3, False)[0]
    done.set()
    return seconds, memory_gb(), max(own)


def growth(arguments: Namespace) -> None:
    """Time against n, m, c and the size of one partition."""
    for n in (10**6, 10**7):
        path = _write(arguments.out / "labels.npy", n)
        seconds, peak, _ = in_new_process(_fit_file, path, False)
        print(f"n = {n:,} as uint8: {seconds:.2f} s, peak {peak:.2f} GB", flush=True)
        path.unlink()
    fine = gaussians(10**5)[0].copy()
    fine[np.argsort(gaussians(10**5)[1], kind="stable"), 0] = np.arange(10**5) // 2
    cases = {
        "n = 100,000, m = 20": gaussians(10**5),
        "n = 100,000, m = 200": gaussians(10**5, 200),
        "n = 10,000, m = 1,000": gaussians(10**4, 1000),
        "n = 100,000, a partition of 50,000": (fine, gaussians(10**5)[1]),
        "n = 100,000, c = 500": make_ensemble(
            10**5, 20, 500, k=(500, 1000), separation=3, random_state=0
        ),
    }
    for name, (labels, truth) in cases.items():
        seconds, found = timed(partial(consensus, labels, truth.max() + 1), 1)
        print(f"{name}: {seconds:.2f} s, ACC {accuracy(truth, found):.3f}", flush=True)


def disk(arguments: Namespace) -> None:
    """From a memmap, against the same rows in memory."""
    path = _write(arguments.out / "labels.npy", 10**8)
    try:
        for name in ("in memory", "memmap", "memmap, page cache emptied"):
            if "emptied" in name:
                with path.open("rb") as file:
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            seconds, _, own = in_new_process(_fit_file, path, name != "in memory")
            print(f"100,000,000 rows, {name}: {seconds:.1f} s, {own:.2f} GB of its own", flush=True)
    finally:
        path.unlink()


def _on_workers(path: Path, kind: type, n_workers: int) -> float:
    """Seconds until `labels_` is computed, for rows that the workers hold in equal shares."""
    import dask.array as da
    from distributed import Client, LocalCluster, wait

    n, m = np.load(path, mmap_mode="r").shape
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}

    def read(first: int) -> np.ndarray:
        return np.array(np.load(path, mmap_mode="r")[first : first + n // 8], kind)

    with LocalCluster(n_workers=n_workers, **options) as cluster, Client(cluster) as client:
        places = zip(range(0, n, n // 8), cycle(client.nthreads()))
        chunks = [client.submit(read, first, workers=worker) for first, worker in places]
        held = da.concatenate([da.from_delayed(chunk, (n // 8, m), kind) for chunk in chunks])
        wait(held := held.persist())
        return timed(lambda: wait(consensus(held, 10).persist()), 4)[0]


def dask(arguments: Namespace) -> None:
    """10,000,000 rows in memory and on single-threaded workers; the best of three rounds."""
    path = _write(arguments.out.resolve() / "labels.npy", 10**7)
    for kind in (np.uint8, np.int64):
        in_memory = partial(consensus, np.load(path).astype(kind), 10)
        rounds = [
            (timed(in_memory)[0], _on_workers(path, kind, 1), _on_workers(path, kind, 2))
            for _ in range(3)
        ]
        local, one, two = np.min(rounds, axis=0)
        print(
            f"{kind.__name__}: in memory {local:.2f} s, one worker {one:.2f} s, two {two:.2f} s; "
            f"{one / two:.2f} times faster than one, {two / local:.2f} times the in-memory fit",
            flush=True,
        )
    path.unlink()


def passes(arguments: Namespace) -> None:
    """For each pass over 10,000,000 rows on one thread: its time, and the bytes that it moves."""
    from hclce_fast._runtime.threads import limit_threads

    labels = resampled(10**7)
    model, rows = ScalableHCLCE(10, n_jobs=1).fit(labels), open_rows(labels, keep=False)
    with limit_threads(1):
        counting, counted = timed(partial(label_index.index_labels, rows, column_names(labels)))
        drawing, drawn = timed(partial(sampling.sample_rows, rows, counted, SAMPLE_ROWS, 0))
    labelling = timed(partial(model.predict, labels))[0]
    size = {
        name: len(pickle.dumps(value)) / 1e3
        for name, value in {
            "label_index": counted,
            "sample": drawn,
            "rule": model._labeller,
        }.items()
    }
    print(f"count: {100 * counting:.0f} ns a row; result {size['label_index']:.0f} kB")
    print(f"sample: {100 * drawing:.0f} ns a row; result {size['sample']:.0f} kB")
    print(f"label: {100 * labelling:.0f} ns a row; rule {size['rule']:.0f} kB")
    print(f"a fit of 20,000 rows: {timed(partial(consensus, labels[:20_000], 10))[0]:.2f} s")


def interrupt(arguments: Namespace) -> None:
    """The longest wait between Ctrl-C and the end of a fit, over several moments."""
    for kind, labels in ((ScalableHCLCE, resampled(3 * 10**7)), (HCLCE, gaussians(10**4)[0])):
        timed(partial(kind(10).fit, labels[: len(labels) // 5]), 1, warm=False)
        waits = []
        for delay in (0.2, 0.6, 1.1) + (2.5, 5.0, 8.0) * (kind is HCLCE):
            timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
            start = time.perf_counter()
            try:
                timer.start()
                kind(10).fit(labels)
                timer.cancel()
            except KeyboardInterrupt:
                waits.append(time.perf_counter() - start - delay)
        print(f"{kind.__name__}: {max(waits):.2f} s over {len(waits)} interrupts")


if __name__ == "__main__":
    run_reports(__doc__, growth, disk, dask, passes, interrupt)
