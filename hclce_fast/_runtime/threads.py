"""Who may use Numba's thread pool, and how many BLAS threads run during a fit."""

import contextlib
import numbers
import os
import threading
from collections.abc import Iterator
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

import numba
from threadpoolctl import ThreadpoolController


class _Process:
    """State shared by all threads; a forked child starts with a new one."""

    def __init__(self, pool_usable: bool) -> None:
        self.pool_usable = pool_usable
        self.pool_lock = threading.Lock()
        self.blas_lock = threading.Lock()
        self.blas_users = 0
        self.blas_before: dict[Any, int] = {}  # the limits that the last user restores


def _pool_started() -> bool:
    try:
        numba.threading_layer()
    except ValueError:
        return False
    return True


def _was_forked() -> bool:
    """Whether this process is a fork that ran no new program. Linux alone tells, and needs it."""
    try:
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
    except OSError:
        return False
    return bool(flags & 0x40)  # PF_FORKNOEXEC


def _after_fork() -> None:
    global _process
    _process = _Process(pool_usable=not _pool_started())


# An inherited OpenMP pool kills the child that uses it, and the fork may precede this import.
_process = _Process(pool_usable=not (_pool_started() and _was_forked()))
_local = threading.local()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextlib.contextmanager
def claim_pool(wanted: bool) -> Iterator[int]:
    """Yield the threads that the caller may use; 1 means that it must stay off the pool.

    Only one caller holds the pool at a time, because the workqueue layer aborts on two.
    """
    bound = getattr(_local, "bound", None)
    process = _process
    if not (wanted and bound != 1 and process.pool_usable and process.pool_lock.acquire(False)):
        yield 1
        return
    try:
        before = numba.get_num_threads()
        if bound is None or bound == before:
            yield before
            return
        try:
            numba.set_num_threads(bound)
            yield bound
        finally:
            numba.set_num_threads(before)
    finally:
        process.pool_lock.release()


def _thread_bound(n_jobs: int | None) -> int | None:
    if n_jobs is None:
        return getattr(_local, "bound", None)
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or a non-zero integer, got {n_jobs!r}.")
    most = numba.config.NUMBA_NUM_THREADS
    return int(min(n_jobs, most) if n_jobs > 0 else max(1, most + 1 + n_jobs))


class _Controller(ThreadpoolController):
    def _make_controller_from_path(self, filepath: str) -> None:
        """Pass over the hundreds of Python extensions, which would take most of the search."""
        if not filepath.endswith(EXTENSION_SUFFIXES[0]):
            super()._make_controller_from_path(filepath)


@cache
def _blas() -> ThreadpoolController:
    return _Controller().select(user_api="blas")


def _set_blas(limits: dict[Any, int]) -> None:
    """From 3.8, threadpoolctl ignores all threads but the one that set OpenBLAS's limit first.

    Fits start and end in any thread, so we go past that rule where we can, and else give the
    limit up at once, as leaving a `with` does.
    """
    for library, limit in limits.items():
        getattr(library, "_real_set_num_threads", library.set_num_threads)(limit)
    if limits:
        with _blas().limit():
            pass


@contextlib.contextmanager
def _single_threaded_blas() -> Iterator[None]:
    """The last caller to leave restores a process-wide limit, and each its own thread's."""
    process = _process
    with process.blas_lock:
        before = {lib: n for lib in _blas().lib_controllers if (n := lib.num_threads) != 1}
        _set_blas(dict.fromkeys(before, 1))
        if process.blas_users == 0:
            process.blas_before = before
        else:  # a limit that the first caller's did not reach is one for each thread
            process.blas_before = {k: n for k, n in process.blas_before.items() if k not in before}
        process.blas_users += 1
    try:
        yield
    finally:
        with process.blas_lock:
            process.blas_users -= 1
            own = {lib: n for lib, n in before.items() if lib not in process.blas_before}
            _set_blas(own if process.blas_users else own | process.blas_before)


@contextlib.contextmanager
def limit_threads(n_jobs: int | None) -> Iterator[None]:
    """Bound this thread's kernels to `n_jobs` threads, and hold BLAS at one.

    A threaded BLAS would fight Numba's pool for the cores, and round differently with each
    thread count.
    """
    before = getattr(_local, "bound", None)
    _local.bound = _thread_bound(n_jobs)
    try:
        with _single_threaded_blas():
            yield
    finally:
        _local.bound = before
