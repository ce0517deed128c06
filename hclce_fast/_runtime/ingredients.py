"""What a compiled function is made from, so that its cache notices a change to any of it."""

import hashlib
import inspect
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np

# Read at import: after an upgrade, the files no longer describe the code of a running process.
_SOURCES = {
    (path := os.path.join(folder, name)): hashlib.sha256(Path(path).read_bytes()).digest()
    for folder, _, names in os.walk(os.path.dirname(os.path.dirname(__file__)))
    for name in names
    if name.endswith(".py") and name[:-3].isidentifier()
}
_CONSTANTS = (int, float, complex, str, bytes, np.generic, np.dtype, type(None))


def _file_of(value: Any) -> str:
    module = value if inspect.ismodule(value) else sys.modules.get(getattr(value, "__module__", ""))
    return getattr(module, "__file__", "")


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _used_by(function: FunctionType) -> list[Any]:
    """The values of its globals, of `module.name` in this package, and of its closure."""
    names = list(_names(function.__code__))
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    for module in [v for v in used if inspect.ismodule(v) and _file_of(v) in _SOURCES]:
        used += [vars(module)[name] for name in names if name in vars(module)]
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    return [*used, *closure, function.__defaults__]


def ingredients(dispatcher: Any, layout: str) -> tuple[list[Any], bytes]:
    """The constants, options and functions that a kernel reaches, and a stamp of their files.

    The stamp also covers `layout`, the source file that decides how a kernel is stored.
    """
    if _file_of(dispatcher.py_func) not in _SOURCES:
        raise ValueError("its source is no file of this package")
    values: list[Any] = []
    files, seen, waiting = {layout}, set(), [dispatcher]
    while waiting:
        value = waiting.pop()
        files.add(_file_of(value))
        if isinstance(value, _CONSTANTS):
            values.append(value)
        elif isinstance(value, np.ndarray):
            values.append((value.dtype, value.tolist()))
        elif isinstance(value, tuple | set):
            waiting += sorted(value) if isinstance(value, set) else value
        elif isinstance(value, type):
            values.append(value.__qualname__)
        elif hasattr(value, "__wrapped__"):  # a compiled function or an intrinsic
            waiting += [value.__wrapped__, *sorted(getattr(value, "targetoptions", {}).items())]
        elif isinstance(value, FunctionType) and _file_of(value) in _SOURCES and value not in seen:
            seen.add(value)
            values.append((value.__qualname__, value.__code__.co_code))
            waiting += _used_by(value)
    return values, b"".join(sorted(_SOURCES[file] for file in files & _SOURCES.keys()))
