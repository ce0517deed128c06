"""`compiled`: Numba's `njit` with this package's options, and a choice of disk cache.

Our own cache, and a few of the options, rest on parts of Numba that it does not promise to keep.
They are used only on `TESTED_NUMBA`. Any other release gets documented options and Numba's cache.
"""

import hashlib
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from .cache import PACKAGE_NAME, SOURCE_DIGEST, KernelCache, is_trusted_with_contents
from .progress import report_compiling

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
