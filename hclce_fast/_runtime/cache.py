"""Our disk cache of compiled kernels. It uses Numba's private API, which `compiling` fences.

Numba's own cache sets the whole compiler up before it loads anything. A process's first kernel
then takes 0.37 s instead of 0.02 s, which is more than a whole fit of a million rows.

Numba's cache also ignores a folder that it cannot write to, raises on a damaged file or a full
disk, and shares an index between processes without a lock. Here, a failure costs only the cache.
"""

import hashlib
import logging
import os
import pickle
import sys
import uuid
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import binding as llvm

from .cache_folders import is_trusted, readable_folders, writable_folder
from .fingerprint import SOURCE_DIGESTS, fingerprint

_log = logging.getLogger(__name__)
_CHECKSUM_BYTES = 32


class _Entry(NamedTuple):
    """The identity of one compiled form of a kernel."""

    file_name: str
    source_digest: bytes  # not in the name, so that an upgrade replaces the file

    def checksum(self, payload: bytes) -> bytes:
        return hashlib.sha256(self.source_digest + payload).digest()


class KernelCache:
    """Stands in for a dispatcher's `_cache`, with one file for each compiled form.

    A file starts with a checksum of its payload and of the sources behind it. So a stale file and
    a damaged one are both compiled again, and replaced.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    @property
    def cache_path(self) -> str | None:
        folder = writable_folder()
        return None if folder is None else str(folder)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled form, or None to have Numba compile it."""
        try:
            payload = _find_payload(self._entry(signature, context))
            return _deserialise(payload, context)
        except Exception as error:
            _log.debug("Compiling %s: %s", self._dispatcher.__name__, error)
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            _write_payload(self._entry(signature, result.target_context), _serialise(result))
        except Exception as error:
            _log.debug("%s is not cached: %s", self._dispatcher.__name__, error)

    def flush(self) -> None:
        """Numba calls this to drop stale files. Ours are recognised when they are read."""

    def _entry(self, signature: Any, context: Any) -> _Entry:
        kernel = fingerprint(self._dispatcher)
        key = {
            # A type's name leaves out the order of a named tuple's fields, and is the same for a
            # tuple as for `*arguments`.
            "arguments": [(kind, type(kind), getattr(kind, "fields", None)) for kind in signature],
            "values": kernel.values,
            "python": (sys.implementation.cache_tag, getattr(sys, "abiflags", "")),
            "libraries": (numba.__version__, np.__version__),
            "cpu": context.codegen().magic_tuple(),
            "bounds checks": vars(numba.config)["BOUNDSCHECK"],
        }
        key_digest = hashlib.sha256(repr(key).encode()).hexdigest()
        function = self._dispatcher.py_func
        function_name = function.__name__.strip("<>")  # Windows refuses a file named <lambda>
        return _Entry(
            file_name=f"{function.__module__}.{function_name}-{key_digest[:20]}.kernel",
            source_digest=kernel.source_digest + SOURCE_DIGESTS[__file__],  # and the file format
        )


def _find_payload(entry: _Entry) -> bytes:
    """From the first folder that has a sound file. The error says what is wrong in each."""
    faults = []
    for folder in readable_folders():
        try:
            return _read_payload(folder / entry.file_name, entry)
        except (OSError, ValueError) as error:
            faults.append(str(error))
    raise LookupError("; ".join(faults) or "no cache folder is both usable and safe from others")


def _read_payload(path: Path, entry: _Entry) -> bytes:
    with path.open("rb") as file:
        if not is_trusted(os.fstat(file.fileno())):
            raise ValueError(f"others can write to {path}")
        checksum = file.read(_CHECKSUM_BYTES)
        payload = file.read()
    if checksum != entry.checksum(payload):
        raise ValueError(f"{path} is stale or damaged")
    return payload


def _write_payload(entry: _Entry, payload: bytes) -> None:
    """The file is written whole and then moved into place, so no process reads half of it."""
    folder = writable_folder()
    if folder is None:
        raise OSError("no cache folder is both writable and safe from others")
    draft = folder / f"{uuid.uuid4().hex}.tmp"
    try:
        draft.touch(mode=0o644, exist_ok=False)
        draft.write_bytes(entry.checksum(payload) + payload)
        os.replace(draft, folder / entry.file_name)
    finally:
        draft.unlink(missing_ok=True)


def _serialise(result: Any) -> bytes:
    from numba.core.serialize import dumps

    if result.library.has_dynamic_globals:
        raise ValueError("it holds an address in this process")
    *state, environments = result._reduce()
    return dumps(
        {
            "state": state,
            "environments": [_without_module(environment) for environment in environments],
            "symbols": _external_symbols(result),
        }
    )


def _deserialise(payload: bytes, context: Any) -> Any:
    from numba.core.compiler import CompileResult

    stored = pickle.loads(payload)
    _define_allocator_symbols()
    if not all(llvm.address_of_symbol(name) for name in stored["symbols"]):
        context.refresh()  # sets the compiler up after all, which defines every symbol
    arguments = [*stored["state"], stored["environments"]]
    return CompileResult._rebuild(context, *arguments)


def _without_module(environment: Any) -> Any:
    """A copy of a callee's environment that holds its constants alone.

    Unpickling the original would import the callee's module, which is slow and not needed.
    """
    copy = type(environment)({"__name__": "builtins"})
    copy.env_name = environment.env_name
    copy.consts.extend(environment.consts)
    return copy


def _external_symbols(result: Any) -> list[str]:
    """The symbols that a process must define before it can link this kernel."""
    module = result.library._final_module
    values = [*module.functions, *module.global_variables]
    declared = [value.name for value in values if value.is_declaration]
    # Those without an address are LLVM's own operations, or are never called.
    return [name for name in declared if llvm.address_of_symbol(name)]


@cache
def _define_allocator_symbols() -> None:
    """Tell the linker of the functions that manage arrays, as setting the compiler up would."""
    from numba.core.runtime._nrt_python import c_helpers

    for name, address in c_helpers.items():
        symbol = name if name.startswith("_") else f"NRT_{name}"
        llvm.add_symbol(symbol, address)
