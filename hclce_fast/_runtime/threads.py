"""Who may use Numba's thread pool, and how many BLAS threads run during a fit."""

import contextlib
import numbers
import os
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any

import numba
from threadpoolctl import ThreadpoolController


class _Process:
    """State shared by all threads; a forked child starts with a new one."""

    def __init__(self, pool_usable: bool = True) -> None:
        self.pool_usable = pool_usable
        self.pool_lock = threading.Lock()
        self.blas_lock = threading.Lock()
        self.blas_users = 0
        self.blas_limit: Any = None


_process = _Process()
_local = threading.local()


def _after_fork() -> None:
    global _process
    try:
        numba.threading_layer()
    except ValueError:  # the parent never started the pool
        _process = _Process()
    else:  # an inherited OpenMP pool kills the child that uses it
        _process = _Process(pool_usable=False)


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


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextlib.contextmanager
def limit_threads(n_jobs: int | None) -> Iterator[None]:
    """Bound this thread's kernels to `n_jobs` threads, and hold BLAS at one.

    A threaded BLAS would fight Numba's pool for the cores, and round differently with each
    thread count. Its limit is process-wide, so the last caller to leave restores it.
    """
    before, process = getattr(_local, "bound", None), _process
    bound = _thread_bound(n_jobs)
    with process.blas_lock:
        if process.blas_users == 0:
            process.blas_limit = _controller().limit(limits=1, user_api="blas")
        process.blas_users += 1
    try:
        _local.bound = bound
        yield
    finally:
        _local.bound = before
        with process.blas_lock:
            process.blas_users -= 1
            if process.blas_users == 0:
                process.blas_limit.restore_original_limits()
