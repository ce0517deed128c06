"""The `hclce` command: from its arguments to its exit status."""

import importlib
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from .._runtime.progress import announce_compiling
from .arguments import parser


def _tell(message: object) -> None:
    print(message, file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = parser().parse_args(argv)
    try:
        with warnings.catch_warnings(), announce_compiling():
            warnings.showwarning = lambda message, *_, **__: _tell(f"hclce: warning: {message}")
            importlib.import_module(f".{arguments.command}", __package__).run(arguments)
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
