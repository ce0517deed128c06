"""Our disk cache of compiled kernels. It uses Numba's private API, which `kernels` fences.

Numba's own cache sets the whole compiler up before it loads anything. A process's first kernel
then takes 0.37 s instead of 0.02 s, which is more than a whole fit of a million rows.

Numba's cache also ignores a folder that it cannot write to, raises on a damaged file or a full
disk, and shares an index between processes without a lock. Here, a failure costs only the cache.

A cache holds pickles and machine code, so whoever can write to it can run code in this process.
Only folders and files that pass `is_trusted` are read.
"""

import contextlib
import hashlib
import logging
import os
import pickle
import re
import stat
import sys
import uuid
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import binding as llvm

PACKAGE_NAME = __name__.partition(".")[0]
PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__))
_MODULE_FILE = re.compile(r"\w+\.py")  # and not an editor's lock file
_log = logging.getLogger(__name__)
_CHECKSUM_BYTES = 32


class KernelCache:
    """Stands in for a dispatcher's `_cache`, with one file for each compiled form.

    A file starts with a checksum of its payload and of the package's sources. So a stale file and
    a damaged one are both compiled again, and replaced.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    @property
    def cache_path(self) -> str | None:
        folder = _writable_folder()
        return None if folder is None else str(folder)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled form, or None to have Numba compile it."""
        try:
            payload = _find_payload(self._file_name(signature, context))
            return _deserialise(payload, context)
        except Exception as error:
            _log.debug("Compiling %s: %s", self._dispatcher.__name__, error)
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            _write_payload(self._file_name(signature, result.target_context), _serialise(result))
        except Exception as error:
            _log.debug("%s is not cached: %s", self._dispatcher.__name__, error)

    def flush(self) -> None:
        """Numba calls this to drop stale files. Ours are recognised when they are read."""

    def _file_name(self, signature: Any, context: Any) -> str:
        """It leaves the sources out, so that an upgrade replaces the file."""
        function = self._dispatcher.py_func
        if not _is_in_digest(function):
            raise ValueError("it is a closure, or its source is no file of this package")
        key = {
            # A type's name leaves out the order of a named tuple's fields, and is the same for a
            # tuple as for `*arguments`.
            "arguments": [(kind, type(kind), getattr(kind, "fields", None)) for kind in signature],
            "options": sorted(self._dispatcher.targetoptions.items()),
            "python": (sys.implementation.cache_tag, getattr(sys, "abiflags", "")),
            "libraries": (numba.__version__, np.__version__),
            "cpu": context.codegen().magic_tuple(),
            "bounds checks": vars(numba.config)["BOUNDSCHECK"],
        }
        key_digest = hashlib.sha256(repr(key).encode()).hexdigest()
        return f"{function.__module__}.{function.__name__}-{key_digest[:20]}.kernel"


def _find_payload(file_name: str) -> bytes:
    """From the writable folder, or else a trusted read-only one, such as a Docker image's.

    The error says what is wrong in each.
    """
    writable = _writable_folder()
    read_only = [folder for folder in _candidates() if not os.access(folder, os.W_OK)]
    faults = []
    for folder in [writable, *read_only] if writable else read_only:
        try:
            if is_trusted(folder.stat()):
                return _read_payload(folder / file_name)
        except (OSError, ValueError) as error:
            faults.append(str(error))
    raise LookupError("; ".join(faults) or "no cache folder is both usable and safe from others")


def _read_payload(path: Path) -> bytes:
    with path.open("rb") as file:
        if not is_trusted(os.fstat(file.fileno())):
            raise ValueError(f"others can write to {path}")
        checksum = file.read(_CHECKSUM_BYTES)
        payload = file.read()
    if checksum != _checksum(payload):
        raise ValueError(f"{path} is stale or damaged")
    return payload


def _write_payload(file_name: str, payload: bytes) -> None:
    """The file is written whole and then moved into place, so no process reads half of it."""
    folder = _writable_folder()
    if folder is None:
        raise OSError("no cache folder is both writable and safe from others")
    draft = folder / f"{uuid.uuid4().hex}.tmp"
    try:
        draft.touch(mode=0o644, exist_ok=False)
        draft.write_bytes(_checksum(payload) + payload)
        os.replace(draft, folder / file_name)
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


def _user_cache_root() -> Path:
    home = Path(os.path.expanduser("~"))
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or home)
    if sys.platform == "darwin":
        return home / "Library" / "Caches"
    return Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")


def _candidates() -> list[Path]:
    """In Numba's order: `NUMBA_CACHE_DIR`, inside the package, and the user's cache folder."""
    place_digest = hashlib.sha256(os.fsencode(PACKAGE_FOLDER)).hexdigest()
    install_name = f"{PACKAGE_NAME}-{place_digest[:12]}"  # so that two installs do not clash
    folders = []
    if chosen_root := vars(numba.config)["CACHE_DIR"]:
        folders.append(Path(chosen_root, install_name))
    folders.append(Path(PACKAGE_FOLDER, "__pycache__", "kernels"))
    user_root = _user_cache_root()
    if user_root.is_absolute():  # "~" stays as it is for a user without a home
        folders.append(user_root / "numba" / install_name)
    return folders


def _writable_folder() -> Path | None:
    """The first trusted folder that this user can write to. It is made if it is missing."""
    for folder in _candidates():
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o755, parents=True, exist_ok=True)
            if os.access(folder, os.W_OK) and is_trusted(folder.stat()):
                return folder
    return None


def is_trusted(status: os.stat_result) -> bool:
    """Whether only this user, root or the package's owner can change a file or folder.

    Each of those could change the package itself. Windows's access lists are not examined.
    """
    if sys.platform == "win32":
        return True
    trusted_users = (os.geteuid(), 0, os.stat(PACKAGE_FOLDER).st_uid)
    if status.st_uid not in trusted_users or status.st_mode & stat.S_IWOTH:
        return False
    if status.st_mode & stat.S_IWGRP:
        return _is_personal_group(status.st_gid, status.st_uid)
    return True


@cache
def _is_personal_group(group_id: int, user_id: int) -> bool:
    """Many Linux systems give each user a group of their own, and let it write to new files."""
    import grp
    import pwd

    try:
        group = grp.getgrgid(group_id)
        user_name = pwd.getpwuid(user_id).pw_name
    except KeyError:
        return False
    return group.gr_name == user_name and set(group.gr_mem) <= {user_name}


@cache
def is_trusted_with_contents(folder: str) -> bool:
    """Whether a folder of Numba's own cache is trusted, and each cache file in it."""
    paths = [Path(folder), *Path(folder).glob("*.nb[ic]")]
    try:
        return all(is_trusted(path.stat()) for path in paths)
    except OSError:
        return False


def _digest_sources() -> bytes:
    """Of the whole package, as a kernel may use the helpers and constants of any of its files."""
    paths = []
    for folder, subfolders, names in os.walk(PACKAGE_FOLDER):
        if "__pycache__" in subfolders:
            subfolders.remove("__pycache__")
        paths += [Path(folder, name) for name in names if _MODULE_FILE.fullmatch(name)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).digest()


# Read at import: after an upgrade, the files no longer describe the code of a running process.
SOURCE_DIGEST = _digest_sources()


def _checksum(payload: bytes) -> bytes:
    return hashlib.sha256(SOURCE_DIGEST + payload).digest()


def _is_in_digest(function: FunctionType) -> bool:
    """Whether the sources tell all about a function. They do not hold a closure's values."""
    source = Path(function.__code__.co_filename)
    return source.is_relative_to(PACKAGE_FOLDER) and source.is_file() and not function.__closure__
