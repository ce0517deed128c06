"""How a kernel is compiled, and run: on the calling thread, or in blocks on Numba's threads.

Our own cache, and a few of the options, rest on parts of Numba that it does not promise to keep.
They are used only on `TESTED_NUMBA`. Any other release gets documented options and Numba's cache.

A block kernel is a serial `nogil` function of `(start, stop, *arguments)`. Its parallel function
is a `prange` over blocks that calls it and marks each block as done. Each item writes only its own
outputs, and no kernel uses `fastmath`, under which LLVM may order a sum differently in the two. So
results do not depend on the thread count.

A thread that is waiting for a core holds all others up at the end of each `prange`, for far longer
than a short kernel takes. So while threads cost time, kernels back off: they run serially for a
while, and then try again. On two cores beside a busy process, fits take 0.9 to 1.15 times as long
as with `n_jobs=1`. Without the back-off they take 1.5 to 2.3 times as long.
"""

import contextlib
import hashlib
import math
import time
from collections.abc import Callable
from functools import cached_property, lru_cache
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba import prange
from numba.core import event

from .cache import PACKAGE_NAME, SOURCE_DIGEST, KernelCache, is_trusted_with_contents
from .progress import creep, report_compiling
from .threads import claim_pool

# To add a release, list it here and run tests/runtime on it.
TESTED_NUMBA = ("0.61", "0.66", "0.67", "0.68")
NUMBA_IS_TESTED = numba.__version__.rpartition(".")[0] in TESTED_NUMBA
JIT_IS_DISABLED = bool(vars(numba.config)["DISABLE_JIT"])

_DEFAULT_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_UNDOCUMENTED_OPTIONS = ("no_cfunc_wrapper", "no_cpython_wrapper", "_nrt")  # they only save time


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first call, with a disk cache wherever a safe one can be had."""
    if JIT_IS_DISABLED:
        return function
    all_options: dict[str, Any] = _DEFAULT_OPTIONS | options
    if NUMBA_IS_TESTED:
        dispatcher: Any = numba.njit(**all_options)(function)
        dispatcher._cache = KernelCache(dispatcher)
        return dispatcher
    documented = {
        name: value for name, value in all_options.items() if name not in _UNDOCUMENTED_OPTIONS
    }
    return _with_numbas_cache(function, documented)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper of an inner loop. It cannot allocate, so that it need not count references."""
    return compiled(function, forceinline=True, no_cpython_wrapper=True, _nrt=False)


def _with_numbas_cache(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    # Numba's cache ignores the options, and changes to any file but the function's own. It names
    # its files after the function, so a digest of both joins that name while the cache is set up.
    name = function.__qualname__
    digest = hashlib.sha256(SOURCE_DIGEST + repr(options).encode()).hexdigest()
    function.__qualname__ = f"{name}_{digest[:12]}"
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
        if is_trusted_with_contents(dispatcher.stats.cache_path):
            dispatcher.__qualname__ = name
            return dispatcher
    except RuntimeError:  # no folder can be written
        pass
    finally:
        function.__qualname__ = name
    return numba.njit(**options)(function)


class _CompileListener(event.Listener):
    """Tells the progress display when Numba starts to compile a kernel of ours."""

    def on_start(self, compiling: event.Event) -> None:
        dispatcher = compiling.data["dispatcher"]
        if str(dispatcher.__module__).startswith(f"{PACKAGE_NAME}."):
            report_compiling(will_be_cached=dispatcher.stats.cache_path is not None)

    def on_end(self, compiling: event.Event) -> None:
        pass


event.register("numba:compile", _CompileListener())


# Credit is the time that threads have lately saved. When they have lost it all, a pause begins.
FIRST_CREDIT_SECONDS = 0.005
MOST_CREDIT_SECONDS = 0.1
SHORTEST_PAUSE_SECONDS = 0.05
LONGEST_PAUSE_SECONDS = 1.0

MOST_SPEED_UP = 4  # that a short kernel gets from any number of threads
MOST_RISE = 1.5  # of a kernel's serial cost in one call; a larger rise is taken for a stall


class SerialCost:
    """The time that a kernel would take on one thread, as learnt from its calls."""

    def __init__(self) -> None:
        self._seconds_per_work = math.inf

    def seconds_for(self, work: float) -> float | None:
        """None before the first call."""
        return None if math.isinf(self._seconds_per_work) else work * self._seconds_per_work

    def learn(self, work: float, seconds: float, n_threads: int) -> None:
        """A call on threads can only lower the estimate, or their stalls would hide in it."""
        measured = seconds * min(n_threads, MOST_SPEED_UP) / work
        if measured > 0:  # a coarse clock may not have moved
            most_rise = MOST_RISE if n_threads == 1 else 1.0
            self._seconds_per_work = min(measured, most_rise * self._seconds_per_work)


class Backoff:
    """Decides, for all kernels together, when to pause the use of threads."""

    def __init__(self) -> None:
        self._credit = FIRST_CREDIT_SECONDS
        self._next_pause = SHORTEST_PAUSE_SECONDS
        self._paused_until = 0.0

    @property
    def paused(self) -> bool:
        return time.perf_counter() < self._paused_until

    def record(self, seconds_saved: float) -> None:
        """Each pause is twice the last, until the threads have earned full credit again."""
        self._credit += seconds_saved
        if self._credit >= MOST_CREDIT_SECONDS:
            self._credit = MOST_CREDIT_SECONDS
            self._next_pause = SHORTEST_PAUSE_SECONDS
        elif self._credit < 0:
            self._paused_until = time.perf_counter() + self._next_pause
            self._next_pause = min(2 * self._next_pause, LONGEST_PAUSE_SECONDS)
            self._credit = FIRST_CREDIT_SECONDS


# Work is counted in inner-loop steps, of about a nanosecond each.
PARALLEL_WORK = 200_000  # below this, waking the threads costs more than it saves
COMPILE_WORK = 100_000_000  # serial work done before the parallel form is compiled or loaded
SLICE_WORK = 200_000_000  # Python regains control this often, so that Ctrl-C works
BLOCKS_PER_THREAD = 16

_backoff = Backoff()


@lru_cache(maxsize=64)
def _blocks(start: int, stop: int, n_threads: int) -> np.ndarray:
    """Rows of (start, stop) that cover the range.

    `prange` gives each thread consecutive rows. Blocks are dealt to the threads in turn, which
    evens the load when the cost of an item rises or falls along the range.
    """
    n_items = stop - start
    n_blocks = n_threads * min(BLOCKS_PER_THREAD, math.ceil(n_items / n_threads))
    edges = start + np.arange(n_blocks + 1) * n_items // n_blocks
    order = np.concatenate([np.arange(thread, n_blocks, n_threads) for thread in range(n_threads)])
    return np.column_stack([edges[order], edges[order + 1]])


class Kernel:
    """A block kernel and its parallel function, called as `(n_items, work, *arguments)`."""

    def __init__(self, serial: Any, function: Callable[..., None]) -> None:
        self.serial = serial
        self._function = function
        self._work_done = 0.0
        self._serial_cost = SerialCost()

    @cached_property
    def parallel(self) -> Any:
        return compiled(self._function, parallel=True)

    def __call__(self, n_items: int, work: float, *arguments: Any) -> None:
        self._work_done += work
        if work <= PARALLEL_WORK or n_items < 2:
            self.serial(0, n_items, *arguments)
            return
        work_per_item = work / n_items
        items_per_thread = math.ceil(SLICE_WORK / work_per_item)
        start = 0
        while start < n_items:
            wants_threads = self._work_done >= COMPILE_WORK and not _backoff.paused
            with claim_pool(wants_threads) as n_threads:
                stop = min(start + n_threads * items_per_thread, n_items)
                self._run_slice(start, stop, (stop - start) * work_per_item, n_threads, arguments)
            start = stop
            creep()

    def _run_slice(
        self, start: int, stop: int, work: float, n_threads: int, arguments: tuple[Any, ...]
    ) -> None:
        """Run some items, and tell the back-off what the threads saved."""
        dispatcher = self.serial if n_threads == 1 else self.parallel
        n_forms = _count_compiled_forms(dispatcher)
        started = time.perf_counter()
        if n_threads == 1:
            self.serial(start, stop, *arguments)
        else:
            self._run_blocks(_blocks(start, stop, n_threads), arguments)
        seconds = time.perf_counter() - started
        if _count_compiled_forms(dispatcher) > n_forms:
            return  # the time went on compiling or loading
        serial_seconds = self._serial_cost.seconds_for(work)
        if n_threads > 1 and serial_seconds is not None:
            _backoff.record(seconds_saved=serial_seconds - seconds)
        self._serial_cost.learn(work, seconds, n_threads)

    def _run_blocks(self, blocks: np.ndarray, arguments: tuple[Any, ...]) -> None:
        done = np.zeros(len(blocks), bool)
        # Numba drops an exception raised inside `prange`, or turns it into a SystemError.
        with contextlib.suppress(SystemError):
            self.parallel(blocks, done, *arguments)
        if not done.all():
            start, stop = blocks[~done][0]
            self.serial(start, stop, *arguments)  # raises the exception again, with its type
            raise MemoryError(f"{self.serial.__name__} ran out of memory on several threads.")


def _count_compiled_forms(dispatcher: Any) -> int:
    return len(getattr(dispatcher, "overloads", ()))  # a plain function under NUMBA_DISABLE_JIT


_block_kernel: Any = None  # each copy of `_in_blocks` has its own


def _in_blocks(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _block_kernel(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


def parallel(function: Callable[..., None]) -> Kernel:
    """Compile a block kernel, and give it a copy of `_in_blocks` as its parallel function.

    A closure would not do, as Numba's own cache never finds one that holds a compiled function.
    Each copy needs a name of its own, by which the caches and the linker know it.
    """
    serial = compiled(function)
    _, _, module = function.__module__.rpartition(".")
    name = f"{module}_{function.__name__}_in_blocks"
    code = _in_blocks.__code__.replace(co_name=name, co_qualname=name)
    return Kernel(serial, FunctionType(code, globals() | {"_block_kernel": serial}))


def read_only(array: np.ndarray) -> np.ndarray:
    """A view that cannot be written, so that one compiled form serves arrays of both kinds."""
    view = array.view()
    view.flags.writeable = False
    return view
