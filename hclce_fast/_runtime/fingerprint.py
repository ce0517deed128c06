"""What a compiled function is made from, so that its cache notices a change to any of it."""

import hashlib
import inspect
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np

PACKAGE_NAME = __name__.partition(".")[0]
PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__))
_CONSTANT_TYPES = (int, float, complex, str, bytes, np.generic, np.dtype, type(None))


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


def package_digest() -> bytes:
    """Changes with any source file of the package."""
    return b"".join(sorted(SOURCE_DIGESTS.values()))


class Fingerprint(NamedTuple):
    values: list[Any]  # the constants, options and bytecode that a kernel reaches
    source_digest: bytes  # of the package's files that those come from


def fingerprint(dispatcher: Any) -> Fingerprint:
    """Follow a kernel's references, as far as they stay inside this package."""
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
    return Fingerprint(values, b"".join(digests))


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
