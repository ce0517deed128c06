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


class _Pool:
    """This process's access to Numba's pool."""

    def __init__(self, inherited: bool) -> None:
        self.inherited = inherited  # an OpenMP pool kills a forked child that uses it
        self.lock = threading.Lock()  # the workqueue layer aborts on two callers at once


def _after_fork() -> None:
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
    try:
        with _numba_threads(allowed) as n_threads:
            yield n_threads
    finally:
        pool.lock.release()


@contextlib.contextmanager
def _numba_threads(allowed: int | None) -> Iterator[int]:
    before = numba.get_num_threads()
    n_threads = min(allowed or before, most_threads())
    if n_threads == before:
        yield n_threads
        return
    try:
        numba.set_num_threads(n_threads)
        yield n_threads
    finally:
        numba.set_num_threads(before)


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
    if n_jobs is not None:
        _this_thread.n_threads = _threads_for(n_jobs)
    try:
        with single_threaded_blas():
            yield
    finally:
        _this_thread.n_threads = outer


# threadpoolctl 3.8 ignores all threads but the one that set OpenBLAS's limit first, and fits start
# and end in any thread. So on that release, which we tested, a private method goes past the rule.
_USE_PRIVATE_SETTER = threadpoolctl.__version__.startswith("3.8.")

_Limits = dict[str, int]  # the number of threads, by the path of the library


class _Holders:
    """The fits that now hold BLAS at one thread, and the limits that they have to restore."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._count = 0
        self._process_limits: _Limits = {}
        self._per_thread_libraries: set[str] = set()

    def join(self) -> _Limits:
        """Set the limits to one. Returns those that this changed, for `leave`."""
        with self._lock:
            changed = {path: limit for path, limit in _get_limits().items() if limit != 1}
            _set_limits(dict.fromkeys(changed, 1))
            for path, limit in changed.items():
                if path in self._process_limits:
                    del self._process_limits[path]
                    self._per_thread_libraries.add(path)
                elif path not in self._per_thread_libraries:
                    self._process_limits[path] = limit
            self._count += 1
        return changed

    def leave(self, changed: _Limits) -> None:
        with self._lock:
            self._count -= 1
            restored = {path: changed[path] for path in changed.keys() & self._per_thread_libraries}
            if self._count == 0:
                restored.update(self._process_limits)
                self._process_limits.clear()
                self._per_thread_libraries.clear()
            _set_limits(restored)


_holders = _Holders()


def _forget_holders() -> None:
    """A forked child has none of its parent's threads, one of which may have held the lock."""
    global _holders
    _holders = _Holders()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_holders)


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold the BLAS libraries that are loaded by now at one thread."""
    holders = _holders
    changed = holders.join()
    try:
        yield
    finally:
        holders.leave(changed)


def _controller() -> Any:
    return _search_libraries(scipy_is_loaded="scipy.linalg" in sys.modules)


@cache
def _search_libraries(scipy_is_loaded: bool) -> Any:
    """The search takes milliseconds, so it is repeated only once SciPy has brought its own BLAS."""
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def _get_limits() -> _Limits:
    return {library.filepath: library.num_threads for library in _controller().lib_controllers}


def _set_limits(limits: _Limits) -> None:
    if not limits:
        return
    controller = _controller()
    for library in controller.lib_controllers:
        if library.filepath not in limits:
            continue
        if _USE_PRIVATE_SETTER and hasattr(library, "_real_set_num_threads"):
            library._real_set_num_threads(limits[library.filepath])
        else:
            library.set_num_threads(limits[library.filepath])
    # Leaving a `with` ends this thread's claim on OpenBLAS, so that another can set the limit.
    with controller.limit():
        pass
