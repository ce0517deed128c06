"""Compiling on first call, with a disk cache that may fail without failing a fit.

Numba's own cache watches only the file that defines a function, raises on a damaged file or a
full disk, and shares an index between processes without a lock. It also sets the whole compiler
up before it loads anything, which takes longer than a fit of a million rows. So `_Cache` stands
in for it. That takes some private API, whose every error costs only the cache.
"""

import contextlib
import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding as llvm

from .ingredients import ingredients
from .progress import report_compiling

_log = logging.getLogger(__name__)
_config: Any = numba.config  # its settings are made at run time
_CHECKSUM_BYTES = 32


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first call, with a disk cache wherever one can be written."""
    if _config.DISABLE_JIT:
        return function
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        dispatcher = numba.njit(**options)(function)
    with contextlib.suppress(AttributeError):
        dispatcher._cache = _Cache(dispatcher)
    return dispatcher


def _checksum(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


@cache
def _define_allocator() -> None:
    """Tell the linker of the functions that manage arrays, as setting the compiler up would."""
    from numba.core.runtime._nrt_python import c_helpers

    for name, address in c_helpers.items():
        llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


def _outside_symbols(result: Any) -> list[str]:
    module = result.library._final_module
    declared = [v.name for v in (*module.functions, *module.global_variables) if v.is_declaration]
    # The rest are LLVM's own operations, or are never called.
    return [name for name in declared if llvm.address_of_symbol(name)]


def _detached(environment: Any) -> Any:
    """A callee's constants alone. Its module is slow to import, and compiled code needs none."""
    detached = type(environment)({"__name__": "builtins"})
    detached.env_name = environment.env_name
    detached.consts.extend(environment.consts)
    return detached


class _Cache:
    """One file for each compiled form, written whole and then moved into place.

    It starts with a checksum of its content and of the sources behind it, so a stale file and a
    damaged one are both compiled again, and replaced.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher, self._replaced = dispatcher, dispatcher._cache
        self._folder = dispatcher.stats.cache_path

    def __getattr__(self, name: str) -> Any:
        return getattr(self._replaced, name)

    def _entry(self, signature: Any, context: Any) -> tuple[Path, bytes]:
        """The file of a compiled form, and a stamp of its sources."""
        function = self._dispatcher.py_func
        values, sources = ingredients(self._dispatcher, layout=__file__)
        versions = sys.implementation.cache_tag, numba.__version__, np.__version__
        target = context.codegen().magic_tuple(), _config.BOUNDSCHECK
        kinds = [(kind, getattr(kind, "fields", None)) for kind in signature]  # of named tuples
        form = _checksum(repr((kinds, values, versions, target)).encode()).hex()[:20]
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__.strip('<>')}"
        return Path(self._folder, f"{name}-{form}.nbc"), sources

    def _load(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult

        path, sources = self._entry(signature, context)
        content = path.read_bytes()
        checksum, data = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != _checksum(sources + data):
            raise ValueError(f"{path} is stale or damaged")
        symbols, parts = pickle.loads(data)
        _define_allocator()
        if not all(map(llvm.address_of_symbol, symbols)):
            context.refresh()
        return CompileResult._rebuild(context, *parts)

    def _save(self, signature: Any, result: Any) -> None:
        from numba.core.serialize import dumps

        if result.library.has_dynamic_globals:
            raise ValueError("it holds an address in this process")
        path, sources = self._entry(signature, result.target_context)
        *parts, environments = result._reduce()
        data = dumps((_outside_symbols(result), (*parts, list(map(_detached, environments)))))
        draft = path.with_suffix(f".{uuid.uuid4().hex[:16]}.tmp")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(sources + data) + data)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled form, or None to have Numba compile it."""
        try:
            return self._load(signature, context)
        except Exception as error:
            _log.debug("Compiling %s: %s", self._dispatcher.__name__, error)
            report_compiling(kept=self._folder is not None)
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            self._save(signature, result)
        except Exception as error:
            _log.debug("%s is not cached: %s", self._dispatcher.__name__, error)
