"""Holding BLAS at one thread while any fit runs.

Most BLAS libraries have one limit for the whole process, which the last fit to end restores. Some,
such as OpenBLAS built on OpenMP, have one for each thread, which each fit restores for itself. A
library shows that it is of the second kind when a fit finds it unlimited while another holds it.
"""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any

import threadpoolctl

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
