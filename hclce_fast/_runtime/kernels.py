"""How a kernel is run: on the calling thread, or in blocks on Numba's threads.

A block kernel is a serial `nogil` function of `(start, stop, *arguments)`. Its parallel function
is a `prange` over blocks that calls it and marks each block as done. Each item writes only its own
outputs, and no kernel uses `fastmath`, under which LLVM may order a sum differently in the two. So
results do not depend on the thread count.
"""

import contextlib
import math
import time
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from .backoff import Backoff
from .compiling import compiled
from .threads import claim_pool

# Work is counted in inner-loop steps, of about a nanosecond each.
PARALLEL_WORK = 200_000  # below this, waking the threads costs more than it saves
COMPILE_WORK = 100_000_000  # serial work done before the parallel form is compiled or loaded
SLICE_WORK = 200_000_000  # Python regains control this often, so that Ctrl-C works
SHARES = 16  # blocks for each thread
# In one call, a kernel's known cost rises by no more than this, so that stalls do not hide in it.
SERIAL_DRIFT, PARALLEL_DRIFT = 1.5, 1.002

_backoff = Backoff()


@lru_cache(maxsize=64)
def _blocks(first: int, last: int, n_threads: int) -> np.ndarray:
    """Rows of (start, stop). `prange` gives each thread a run of them, so they are dealt out."""
    n_blocks = n_threads * min(SHARES, -((first - last) // n_threads))
    edges = first + np.arange(n_blocks + 1) * (last - first) // n_blocks
    dealt = np.arange(n_blocks).reshape(-1, n_threads).T.ravel()
    return np.column_stack([edges[dealt], edges[dealt + 1]])


class Kernel:
    """A block kernel and its parallel function, called as `(n_items, work, *arguments)`."""

    def __init__(self, serial: Any, function: Callable[..., None]) -> None:
        self.serial, self.parallel = serial, compiled(function, parallel=True)
        self._work_done = 0.0
        self._step_seconds = 2e-9  # what a step of its work takes on one thread

    def _run_blocks(self, blocks: np.ndarray, arguments: tuple[Any, ...]) -> None:
        done = np.zeros(len(blocks), bool)
        # Numba drops an exception raised inside `prange`, or turns it into a SystemError.
        with contextlib.suppress(SystemError):
            self.parallel(blocks, done, *arguments)
        if not done.all():
            self.serial(*blocks[done.argmin()], *arguments)  # raises it again, with its type
            raise MemoryError(f"{self.serial.__name__} ran out of memory on several threads.")

    def __call__(self, n_items: int, work: float, *arguments: Any) -> None:
        self._work_done += work
        if work < PARALLEL_WORK or n_items < 2:
            self.serial(0, n_items, *arguments)
            return
        with claim_pool(self._work_done >= COMPILE_WORK and not _backoff.paused) as n_threads:
            size = max(n_threads, math.ceil(n_items * min(1.0, n_threads * SLICE_WORK / work)))
            started = time.perf_counter()
            for first in range(0, n_items, size):
                last = min(first + size, n_items)
                if n_threads == 1:
                    self.serial(first, last, *arguments)
                else:
                    self._run_blocks(_blocks(first, last, n_threads), arguments)
            seconds = time.perf_counter() - started
        if n_threads > 1:
            _backoff.record(seconds, work * self._step_seconds)
        measured = seconds * min(n_threads, 4) / work  # short kernels scale no further
        drift = SERIAL_DRIFT if n_threads == 1 else PARALLEL_DRIFT
        self._step_seconds = min(measured, drift * self._step_seconds)


def parallel(serial: Any) -> Callable[[Callable[..., None]], Kernel]:
    """`@njit(parallel=True)`, cached, for the function that runs the block kernel `serial`."""
    return partial(Kernel, serial)


def read_only(array: np.ndarray) -> np.ndarray:
    """A view that cannot be written, so that one compiled form serves arrays of both kinds."""
    view = array.view()
    view.flags.writeable = False
    return view
