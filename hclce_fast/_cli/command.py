"""The `hclce` command: its flags, and from them to its exit status.

Nothing heavy is imported here, so that the help comes at once.
"""

import argparse
import atexit
import gc
import importlib
import math
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .. import __version__
from .._runtime.progress import announce_compiling

PLOT_FORMATS = ("png", "pdf", "svg", "jpg")
SCALABLE = ("scalable", "hclce", "linkage", "agreement")
BASELINES = ("eac", "lwea", "cspa", "hgpa", "mcla", "hbgf", "lwgp")
_GC_THRESHOLD = 500_000  # new objects between two collections; the default is at most 2,000
_BROKEN_PIPE_STATUS = 141  # as if by SIGPIPE, which Windows does not define


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    flags = parser().parse_args(argv)
    if argv is None:
        # The process is ours. Imports make many objects that live to the end, which the garbage
        # collector would search again and again, and once more at exit unless they are frozen.
        gc.set_threshold(_GC_THRESHOLD)
        atexit.register(gc.freeze)
    try:
        with warnings.catch_warnings(), announce_compiling():
            warnings.showwarning = lambda message, *_, **__: _tell(f"hclce: warning: {message}")
            importlib.import_module(flags.module, __package__).run(flags)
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


def _tell(message: str) -> None:
    print(message, file=sys.stderr)


def _positive(text: str, also: str = "") -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"expected a positive integer{also}, got {text!r}")
    return int(text)


def _cluster_count(text: str) -> int | str:
    return text if text == "auto" else _positive(text, also=" or 'auto'")


def _weights(text: str) -> list[tuple[str, float]]:
    """Pairs of a name, which may be empty, and a weight: from NAME=WEIGHT, or from W1,W2,..."""
    name, _, numbers = text.rpartition("=")
    try:
        weights = [float(number) for number in ([numbers] if name else numbers.split(","))]
    except ValueError:
        weights = [math.nan]
    if not all(0 <= weight < math.inf for weight in weights):
        message = f"expected NAME=WEIGHT, with a weight of 0 or more, got {text!r}"
        raise argparse.ArgumentTypeError(message)
    return [(name, weight) for weight in weights]


def parser() -> argparse.ArgumentParser:
    """The parser. `module` in its result does the work."""
    top = argparse.ArgumentParser(prog="hclce", description="One clustering from many.")
    top.add_argument("--version", action="version", version=f"hclce {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    demo = commands.add_parser("demo", help="fuse 20 clusterings of the digits")
    demo.set_defaults(module=".demo")
    fit = commands.add_parser(
        "fit",
        help="fuse the clusterings in one or more tables",
        description="Read tables with one row for each sample and one column for each clustering, "
        "and write sample,cluster,confidence. Several files are joined by sample id.",
        allow_abbrev=False,
    )
    fit.set_defaults(module=".fit_command")
    _add_file_flags(fit)
    _add_clustering_flags(fit)
    _add_shape_flags(fit)
    _add_column_flags(fit)
    _add_text_flags(fit)
    return top


def _add_file_flags(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="CSV, TSV, Parquet, xlsx, .npy or .h5ad, gzipped or not; - for stdin",
    )
    add(
        "-k",
        dest="n_clusters",
        required=True,
        type=_cluster_count,
        metavar="K|auto",
        help="the number of clusters",
    )
    add(
        "-o",
        "--output",
        default="-",
        metavar="OUT",
        help="write here, and not to standard output; .csv, .tsv or .parquet, and .gz to compress",
    )
    add("--summary", metavar="FILE.json", help="also write the sizes, scores and notes")
    add("--plot", metavar="FILE.png", help="also draw a summary, as " + ", ".join(PLOT_FORMATS))


def _add_clustering_flags(fit: argparse.ArgumentParser) -> None:
    """A flag that sets a parameter of the method is stored under that parameter's name."""
    add = fit.add_argument_group("clustering").add_argument
    add(
        "--method",
        choices=[*SCALABLE, "exact", *BASELINES],
        default="scalable",
        help="scalable (the default) picks hclce, linkage or agreement; exact is hclce on all rows",
    )
    count: dict[str, Any] = {"type": _positive, "metavar": "N"}
    add("--min-clusters", **count, help="the smallest k that auto may pick (2)")
    add("--max-clusters", **count, help="the largest k that auto may pick (follows the runs)")
    add("--min-cluster-size", **count, help="the fewest samples that may form a cluster")
    add(
        "--landmarks",
        dest="n_landmarks",
        **count,
        help="how many rows stand for the rest; makes exact linear too",
    )
    add(
        "--partition-weight",
        type=_weights,
        action="extend",
        default=[],
        metavar="NAME=WEIGHT",
        help="how many times columns count (1); a name or a glob, repeatable; or W1,W2,...",
    )
    add(
        "--seed",
        dest="random_state",
        type=int,
        default=0,
        metavar="SEED",
        help="the random seed (0)",
    )
    add("--jobs", dest="n_jobs", type=int, metavar="N", help="the most threads to use (all)")


def _add_shape_flags(fit: argparse.ArgumentParser) -> None:
    group = fit.add_argument_group("other shapes of table")
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--long",
        nargs=3,
        default=[],
        metavar=("SAMPLE", "RUN", "LABEL"),
        help="each row is one sample's label in one run; names these three columns",
    )
    add("--transpose", action="store_true", help="each row is a run, and each column a sample")


def _add_column_flags(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group("columns and labels").add_argument
    names: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "NAME"}
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add("--columns", **names, help="use only these columns; names or globs")
    add("--exclude", **names, help="leave these columns out; names or globs")
    add(
        "--id-column",
        **repeated,
        metavar="NAME",
        help="the column of sample ids; repeat it for ids in several parts",
    )
    add("--reference", metavar="NAME", help="name the clusters after the labels in this column")
    add(
        "--missing-label",
        **repeated,
        metavar="LABEL",
        help="also means 'not assigned'; may be repeated",
    )
    add("--keep-minus-one", action="store_true", help="-1 is a cluster, not 'not assigned'")
    add(
        "--unmatched",
        nargs="*",
        action="extend",
        metavar="MARK",
        help="for record linkage: a sample that a run lacks, or gives a MARK, stands alone in it",
    )


def _add_text_flags(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group("text files and sheets").add_argument
    add("--header", action=argparse.BooleanOptionalAction, help="whether row 1 holds the names")
    add("--delimiter", help="one character, tab or space")
    add("--encoding", help="of a text file, such as cp1251")
    add("--sheet", metavar="NAME", help="the sheet of an xlsx file")
