"""The `hclce` command: from its arguments to its exit status."""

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


def _tell(message: object) -> None:
    print(message, file=sys.stderr)


def _load(command: str, own_process: bool) -> ModuleType:
    """What imports make lives to the end, and collecting it in vain is a tenth of a large fit."""
    if not own_process:
        return importlib.import_module(f".{command}", __package__)
    gc.disable()
    module = importlib.import_module(f".{command}", __package__)
    gc.freeze()
    gc.enable()
    return module


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = parser().parse_args(argv)
    try:
        with warnings.catch_warnings(), announce_compiling():
            warnings.showwarning = lambda message, *_, **__: _tell(f"hclce: warning: {message}")
            _load(arguments.command, own_process=argv is None).run(arguments)
    except BrokenPipeError:  # the reader has gone, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        _tell(f"hclce: error: {str(error) or 'out of memory'}")
        return 1
    except KeyboardInterrupt:
        _tell("hclce: interrupted")
        return 128 + signal.SIGINT
    return 0
