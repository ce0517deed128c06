"""Our disk cache of compiled kernels. It uses Numba's private API, which `compiling` fences.

Numba's own cache sets the whole compiler up before it loads anything. A process's first kernel
then takes 0.37 s instead of 0.02 s, which is more than a whole fit of a million rows.

Numba's cache also ignores a folder that it cannot write to, raises on a damaged file or a full
disk, and shares an index between processes without a lock. Here, a failure costs only the cache.

A cache holds pickles and machine code, so whoever can write to it can run code in this process.
Only folders and files that pass `is_trusted` are read.
"""

import contextlib
import hashlib
import inspect
import logging
import os
import pickle
import stat
import sys
import uuid
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import binding as llvm

PACKAGE_NAME = __name__.partition(".")[0]
PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__))
_CONSTANT_TYPES = (int, float, complex, str, bytes, np.generic, np.dtype, type(None))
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
        folder = _writable_folder()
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
        values, source_digest = _fingerprint(self._dispatcher)
        key = {
            # A type's name leaves out the order of a named tuple's fields, and is the same for a
            # tuple as for `*arguments`.
            "arguments": [(kind, type(kind), getattr(kind, "fields", None)) for kind in signature],
            "values": values,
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
            source_digest=source_digest + SOURCE_DIGESTS[__file__],  # and the file format
        )


def _find_payload(entry: _Entry) -> bytes:
    """From the writable folder, or else a trusted read-only one, such as a Docker image's.

    The error says what is wrong in each.
    """
    writable = _writable_folder()
    read_only = [folder for folder in _candidates() if not os.access(folder, os.W_OK)]
    faults = []
    for folder in [writable, *read_only] if writable else read_only:
        try:
            if is_trusted(folder.stat()):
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
    folder = _writable_folder()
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


def _digest_sources() -> dict[str, bytes]:
    digests = {}
    for folder, subfolders, names in os.walk(PACKAGE_FOLDER):
        if "__pycache__" in subfolders:
            subfolders.remove("__pycache__")
        for name in names:
            stem, extension = os.path.splitext(name)
            if extension == ".py" and stem.isidentifier():  # not an editor's lock file
                path = os.path.join(folder, name)
                digests[path] = hashlib.sha256(Path(path).read_bytes()).digest()
    return digests


# Read at import: after an upgrade, the files no longer describe the code of a running process.
SOURCE_DIGESTS = _digest_sources()


def _fingerprint(dispatcher: Any) -> tuple[list[Any], bytes]:
    """The constants, options and bytecode that a kernel reaches, and a digest of their files.

    Its references are followed as far as they stay inside this package.
    """
    if not _is_ours(dispatcher.py_func):
        raise ValueError("its source is no file of this package")
    values: list[Any] = []
    files = set()
    seen_functions = set()
    waiting = [dispatcher]
    while waiting:
        value = waiting.pop()
        if _is_ours(value):
            files.add(_file_of(value))
        if isinstance(value, _CONSTANT_TYPES):
            values.append(value)
        elif isinstance(value, np.ndarray):
            values.append((value.dtype, value.tolist()))
        elif isinstance(value, tuple):
            waiting.extend(value)
        elif isinstance(value, set):
            waiting.extend(sorted(value))
        elif isinstance(value, type):
            values.append(value.__qualname__)
        elif hasattr(value, "__wrapped__"):  # a compiled function or an intrinsic
            options = getattr(value, "targetoptions", {})
            waiting.append(value.__wrapped__)
            waiting.extend(sorted(options.items()))
        elif isinstance(value, FunctionType) and _is_ours(value) and value not in seen_functions:
            seen_functions.add(value)
            values.append((value.__qualname__, value.__code__.co_code))
            waiting.extend(_references(value))
    digests = sorted(SOURCE_DIGESTS[file] for file in files)
    return values, b"".join(digests)


def _file_of(value: Any) -> str:
    module = value if inspect.ismodule(value) else sys.modules.get(getattr(value, "__module__", ""))
    return getattr(module, "__file__", "")


def _is_ours(value: Any) -> bool:
    return _file_of(value) in SOURCE_DIGESTS


def _references(function: FunctionType) -> list[Any]:
    """The values of its globals, of `module.name` in this package, its closure and its defaults."""
    names = list(_names_in(function.__code__))
    values = _look_up(names, function.__globals__)
    modules = [value for value in values if inspect.ismodule(value) and _is_ours(value)]
    for module in modules:
        values.extend(_look_up(names, vars(module)))
    for cell in function.__closure__ or ():
        values.append(cell.cell_contents)
    values.append(function.__defaults__)
    return values


def _names_in(code: CodeType) -> Iterator[str]:
    """The globals and attributes that the code names, nested functions included."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _look_up(names: list[str], namespace: dict[str, Any]) -> list[Any]:
    return [namespace[name] for name in names if name in namespace]
