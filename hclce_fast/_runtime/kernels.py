"""How kernels are compiled and run.

A kernel is written once, as a serial `nogil` function over the items `start:stop`, and one
`@njit(parallel=True)` driver spreads any kernel over the threads. Each item writes only its own
outputs, so results do not depend on the thread count.

Numba's cache watches only the file that defines a function: keep a kernel's helpers in its file.
The vector operations of `_lanes` are the one exception.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import prange, types
from numba.core import cgutils
from numba.extending import intrinsic

from .compiling import compiled
from .threads import claim_pool

# Work is counted in inner-loop steps, of about a nanosecond each.
PARALLEL_WORK = 200_000  # below this, waking the threads costs more than it saves
COMPILE_WORK = 100_000_000  # serial work done before a launch is worth compiling or loading
SLICE_WORK = 200_000_000  # Python regains control this often, so that Ctrl-C works
SHARES = 32  # runs of items for each thread, which evens out their cost

inline_ir: Any = intrinsic  # untyped: a call leaves out the function's first parameter


def _emit_call(context: Any, builder: Any, address: Any, kinds: Any, values: Any) -> Any:
    """Call the compiled function at `address`, and return whether it raised.

    A call by name would let LLVM optimise a kernel again inside the driver. Its sums would then
    round differently from the serial kernel's, and the thread count would change results.
    """
    convention = context.call_conv
    pointer = convention.get_function_type(types.none, kinds).as_pointer()
    function = builder.inttoptr(address, pointer)
    return convention.call_function(builder, function, types.none, kinds, values)[0].is_error


@inline_ir
def _call(typing: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = cgutils.unpack_tuple(builder, values[1])
        return _emit_call(context, builder, values[0], arguments.types, passed)

    return types.boolean(types.intp, arguments), generate


@inline_ir
def _bind(typing: Any, address: Any, arguments: Any) -> Any:
    """A kernel and its arguments as two addresses, which hold until the caller returns.

    The first is of a function of (start, stop, the second). So the driver, which is slow to
    compile, sees only integers, and one compiled form of it serves all kernels.
    """
    result, own_kinds = types.UniTuple(types.intp, 2), (types.intp,) * 3

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packet = cgutils.alloca_once_value(builder, cgutils.make_anonymous_struct(builder, values))
        convention = context.call_conv
        kind = convention.get_function_type(types.none, own_kinds)
        function = ir.Function(builder.module, kind, builder.module.get_unique_name("bound"))
        function.linkage = "internal"
        body = ir.IRBuilder(function.append_basic_block())
        start, stop, place = convention.get_arguments(function)
        kernel, rest = cgutils.unpack_tuple(body, body.load(body.inttoptr(place, packet.type)))
        passed = [start, stop, *cgutils.unpack_tuple(body, rest)]
        raised = _emit_call(context, body, kernel, (*own_kinds[:2], *arguments.types), passed)
        with body.if_then(raised):
            convention.return_exc(body)
        convention.return_native_none(body)
        addresses = [builder.ptrtoint(pointer, start.type) for pointer in (function, packet)]
        return context.make_tuple(builder, result, addresses)

    return result(types.intp, arguments), generate


@inline_ir
def _take(typing: Any, counter: Any, amount: Any) -> Any:
    """Add to `counter[0]` atomically, and return what it was."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", place, values[1], "monotonic")

    return types.intp(counter, types.intp), generate


def _drive(bound: int, packet: int, last: int, step: int, state: np.ndarray) -> None:
    """`state` is the next item, and then whether each thread failed.

    Threads take runs as they finish them, so a slow core does not hold the others up.
    """
    for thread in prange(1, len(state)):
        start = _take(state, step)
        while start < last:
            if _call(bound, (start, min(start + step, last), packet)):
                state[thread] = 1
            start = _take(state, step)


drive = compiled(_drive, parallel=True)


@compiled
def launch(
    driver: int, kernel: int, first: int, last: int, n_threads: int, arguments: tuple[Any, ...]
) -> bool:
    """Run the driver on a kernel, and return whether either raised."""
    state = np.zeros(1 + n_threads, np.intp)
    state[0], step = first, -((first - last) // (SHARES * n_threads))
    bound, packet = _bind(kernel, arguments)
    failed = _call(driver, (bound, packet, last, step, state))
    for thread in range(n_threads):
        failed |= state[1 + thread] != 0
    return failed


def _address(function: Any, arguments: tuple[Any, ...]) -> int:
    kinds = tuple(map(function.typeof_pyval, arguments))
    function.compile(kinds)
    result = function.overloads[kinds]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


@cache
def _driver_address() -> int:
    return _address(drive, (0, 0, 0, 0, np.zeros(1, np.intp)))


class Kernel:
    """A function of `(start, stop, *arguments)`, called as `(n_items, work, *arguments)`."""

    def __init__(self, function: Callable[..., None], **options: Any) -> None:
        self.serial = compiled(function, **options)
        self._work_done = 0.0
        self._addresses: dict[tuple[Any, ...], int] = {}

    def _parallel(self, first: int, last: int, n_threads: int, arguments: tuple[Any, ...]) -> None:
        key = tuple(
            (a.dtype, a.ndim, a.flags.num) if isinstance(a, np.ndarray) else type(a)
            for a in arguments
        )
        if key not in self._addresses:
            self._addresses[key] = _address(self.serial, (0, 0, *arguments))
        # Allocating is all that can fail in a kernel.
        if launch(_driver_address(), self._addresses[key], first, last, n_threads, arguments):
            raise MemoryError(f"The kernel {self.serial.__name__} ran out of memory.")

    def __call__(self, n_items: int, work: float, *arguments: Any) -> None:
        self._work_done += work
        if work < PARALLEL_WORK or n_items < 2:
            self.serial(0, n_items, *arguments)
            return
        with claim_pool(wanted=self._work_done >= COMPILE_WORK) as n_threads:
            size = max(n_threads, math.ceil(n_items * min(1.0, n_threads * SLICE_WORK / work)))
            for first in range(0, n_items, size):
                last = min(first + size, n_items)
                if n_threads == 1:
                    self.serial(first, last, *arguments)
                else:
                    self._parallel(first, last, n_threads, arguments)


def read_only(array: np.ndarray) -> np.ndarray:
    """A view that cannot be written, so that one compiled form serves arrays of both kinds."""
    view = array.view()
    view.flags.writeable = False
    return view


def kernel(function: Callable[..., None]) -> Kernel:
    """A kernel whose floating-point operations keep their written order."""
    return Kernel(function)


def summing_kernel(function: Callable[..., None]) -> Kernel:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return Kernel(function, fastmath={"reassoc", "contract", "nsz"})
