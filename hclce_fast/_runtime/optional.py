"""Imports of the packages that come with an extra."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, or fail with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which comes with the '{extra}' extra. "
            f'Install it with: pip install "hclce_fast[{extra}]" '
            f'(in a clone: pip install ".[{extra}]")'
        ) from error
