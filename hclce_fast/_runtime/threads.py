"""Who may use Numba's thread pool and how many of its threads, and holding BLAS at one thread."""

import contextlib
import math
import numbers
import os
import sys
import threading
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
import threadpoolctl

from .limits import cpu_quota

_FLAGS_COLUMN = 6  # of /proc/self/stat, counted from the end of the program's name
_PF_FORKNOEXEC = 0x40  # Linux's flag for a process that was forked and ran no new program


def _pool_started() -> bool:
    try:
        numba.threading_layer()
    except ValueError:
        return False
    return True


def _was_forked() -> bool:
    """Only Linux tells. It is also the only system on which Numba's pool cannot survive a fork."""
    try:
        status = Path("/proc/self/stat").read_bytes()
    except OSError:
        return False
    _, _, after_name = status.rpartition(b")")
    flags = int(after_name.split()[_FLAGS_COLUMN])
    return bool(flags & _PF_FORKNOEXEC)


class _BlasHolders:
    """The fits that now hold BLAS at one thread, and the limits that they have to restore.

    Most BLAS libraries have one limit for the whole process, which the last fit to end restores.
    Some, such as OpenBLAS built on OpenMP, have one for each thread, which each fit restores for
    itself. A library is of the second kind if a fit finds it unlimited while another holds it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._count = 0
        self._process_limits: dict[str, int] = {}  # the number of threads, by the library's path
        self._per_thread_libraries: set[str] = set()

    def join(self) -> dict[str, int]:
        """Set the limits to one. Returns those that this changed, for `leave`."""
        with self._lock:
            limits = {blas.filepath: blas.num_threads for blas in _blas().lib_controllers}
            changed = {path: limit for path, limit in limits.items() if limit != 1}
            _set_blas_limits(dict.fromkeys(changed, 1))
            for path, limit in changed.items():
                if path in self._process_limits:
                    del self._process_limits[path]
                    self._per_thread_libraries.add(path)
                elif path not in self._per_thread_libraries:
                    self._process_limits[path] = limit
            self._count += 1
        return changed

    def leave(self, changed: dict[str, int]) -> None:
        with self._lock:
            self._count -= 1
            restored = {path: changed[path] for path in changed.keys() & self._per_thread_libraries}
            if self._count == 0:
                restored.update(self._process_limits)
                self._process_limits.clear()
                self._per_thread_libraries.clear()
            _set_blas_limits(restored)


def _blas() -> Any:
    return _search_libraries(scipy_is_loaded="scipy.linalg" in sys.modules)


@cache
def _search_libraries(scipy_is_loaded: bool) -> Any:
    """The search takes milliseconds, so it is repeated only once SciPy has brought its own BLAS."""
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def _set_blas_limits(limits: dict[str, int]) -> None:
    if not limits:
        return
    for library in _blas().lib_controllers:
        if library.filepath in limits:
            library.set_num_threads(limits[library.filepath])
    # Leaving a `with` ends this thread's claim on OpenBLAS, so that another can set the limit.
    with _blas().limit():
        pass


class _Pool:
    """This process's access to Numba's pool and to BLAS."""

    def __init__(self, inherited: bool) -> None:
        self.inherited = inherited  # an OpenMP pool kills a forked child that uses it
        self.lock = threading.Lock()  # the workqueue layer aborts on two callers at once
        self.blas = _BlasHolders()


def _after_fork() -> None:
    """A forked child has none of its parent's threads, one of which may have held a lock."""
    global _pool
    _pool = _Pool(inherited=_pool_started())


_pool = _Pool(inherited=_pool_started() and _was_forked())  # the fork may precede this import
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


class _ThisThread(threading.local):
    n_threads: int | None = None  # what `n_jobs` allows; None leaves it to `numba.set_num_threads`


_this_thread = _ThisThread()


@cache
def most_threads() -> int:
    """The size of Numba's pool, or a container's CPU quota, rounded up, if that is less.

    More threads than the quota would use it up early in each period, and then all stand still.
    """
    pool_size = vars(numba.config)["NUMBA_NUM_THREADS"]
    return math.ceil(min(pool_size, cpu_quota()))


@contextlib.contextmanager
def claim_pool(wanted: bool) -> Iterator[int]:
    """Yield the threads that the caller may use; 1 means that it must stay off the pool."""
    pool = _pool
    allowed = _this_thread.n_threads
    may_claim = wanted and allowed != 1 and most_threads() > 1 and not pool.inherited
    if not may_claim or not pool.lock.acquire(blocking=False):
        yield 1
        return
    with contextlib.ExitStack() as afterwards:
        afterwards.callback(pool.lock.release)
        before = numba.get_num_threads()
        n_threads = min(allowed or before, most_threads())
        if n_threads != before:
            afterwards.callback(numba.set_num_threads, before)
            numba.set_num_threads(n_threads)
        yield n_threads


def _threads_for(n_jobs: int) -> int:
    """As in joblib, -1 is every CPU and -2 is all but one."""
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or a non-zero integer, got {n_jobs!r}.")
    if n_jobs > 0:
        return int(n_jobs)
    return max(1, most_threads() + 1 + int(n_jobs))


@contextlib.contextmanager
def limit_threads(n_jobs: int | None) -> Iterator[None]:
    """Bound this thread's kernels to `n_jobs` threads, and hold BLAS at one.

    A threaded BLAS would fight Numba's pool for the cores, and round differently with each
    thread count. SciPy loads a BLAS of its own: code that first imports `scipy.linalg` inside
    this block should follow that with `limit_threads(None)`, which keeps the outer bound.
    """
    outer = _this_thread.n_threads
    inner = outer if n_jobs is None else _threads_for(n_jobs)
    blas = _pool.blas
    changed = blas.join()
    try:
        _this_thread.n_threads = inner
        yield
    finally:
        blas.leave(changed)
        _this_thread.n_threads = outer
