"""The `hclce` command: from its arguments to its exit status."""

import atexit
import gc
import importlib
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from types import ModuleType

from .._runtime.progress import announce_compiling
from .arguments import parser

_GC_THRESHOLD = 500_000  # new objects between two collections; the default is at most 2,000
_BROKEN_PIPE_STATUS = 141  # as if by SIGPIPE, which Windows does not define


def _tell(message: object) -> None:
    print(message, file=sys.stderr)


def _load(command: str, own_process: bool) -> ModuleType:
    """Import the command's module, with less work for the garbage collector in a process of ours.

    Imports make many objects that live to the end. With its default threshold, `gc` searches them
    for garbage again and again, and once more at exit unless they are frozen.
    """
    if own_process:
        gc.set_threshold(_GC_THRESHOLD)
        atexit.register(gc.freeze)
    return importlib.import_module(f".{command}", __package__)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = parser().parse_args(argv)
    try:
        with warnings.catch_warnings(), announce_compiling():
            warnings.showwarning = lambda message, *_, **__: _tell(f"hclce: warning: {message}")
            _load(arguments.command, own_process=argv is None).run(arguments)
    except BrokenPipeError:  # the reader has gone, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE_STATUS
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        _tell(f"hclce: error: {str(error) or 'out of memory'}")
        return 1
    except KeyboardInterrupt:
        _tell("hclce: interrupted")
        return 128 + signal.SIGINT
    return 0
