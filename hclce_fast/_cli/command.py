"""The `hclce` command."""

import argparse
import contextlib
import os
import signal
import sys
import time
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.datasets import load_digits

from .. import HCLCE, BaseClusterings, ScalableHCLCE, __version__, consensus, metrics, plot
from .._baselines import METHODS, Baseline
from .._runtime.optional import require
from .tables import atomic_output, check_destination, read_table, write_result

PLOT_FORMATS = ("png", "pdf", "svg", "jpg")
LISTED_NAMES = 200


def _tell(message: object) -> None:
    print(message, file=sys.stderr)


def _cluster_count(text: str) -> int | str:
    if text != "auto" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"expected a positive integer or 'auto', got {text!r}")
    return text if text == "auto" else int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="hclce", description="One clustering from many.")
    parser.add_argument("--version", action="version", version=f"hclce {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    commands.add_parser("demo", help="fuse 20 clusterings of the digits").set_defaults(run=_demo)
    fit = commands.add_parser(
        "fit",
        help="fuse the clusterings in a table",
        description="Read a table with one row for each sample and one column for each clustering, "
        "and write sample,cluster,confidence as CSV.",
        allow_abbrev=False,
    )
    fit.set_defaults(run=_fit)
    add = fit.add_argument
    add("file", metavar="FILE", help="CSV, TSV, Parquet, xlsx or .npy, gzipped or not; - for stdin")
    add("-k", required=True, type=_cluster_count, metavar="K|auto", help="the number of clusters")
    add("-o", "--output", metavar="OUT", help="write here, and not to standard output")
    add("--method", choices=["scalable", "exact", *METHODS], default="scalable", help="(scalable)")
    add("--plot", metavar="FILE.png", help="also draw a summary, as " + ", ".join(PLOT_FORMATS))
    add("--seed", type=int, default=0, help="the random seed (0)")
    add("--jobs", type=int, metavar="N", help="the most threads to use (all)")
    add = fit.add_argument_group("reading the table").add_argument
    names: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "NAME"}
    add("--columns", **names, help="use only these columns; names or globs")
    add("--exclude", **names, help="leave these columns out; names or globs")
    add("--id-column", metavar="NAME", help="the column of sample ids")
    add("--header", action=argparse.BooleanOptionalAction, help="whether row 1 holds the names")
    add("--delimiter", help="one character, tab or space")
    add("--encoding", help="of a text file, such as cp1251")
    add("--sheet", metavar="NAME", help="the sheet of an xlsx file")
    add("--keep-minus-one", action="store_true", help="-1 is a cluster, not 'not assigned'")
    return parser


def _demo(arguments: argparse.Namespace) -> None:
    features, truth = load_digits(return_X_y=True)
    print(f"Clustering {len(truth):,} digits 20 times with k-means, then fusing the runs.")
    print("The first run also compiles the kernels.\n", flush=True)
    runs = BaseClusterings(k=(10, 40)).fit_transform(features)

    def report(name: str, clusterings: Any, seconds: str = "") -> None:
        scores = [(metrics.accuracy(truth, one), metrics.nmi(truth, one)) for one in clusterings]
        accuracy, nmi = np.mean(scores, axis=0)
        print(f"{name:<28}{accuracy:>6.3f}{nmi:>7.3f}{seconds:>10}".rstrip(), flush=True)

    print(f"{'':<28}{'ACC':>6}{'NMI':>7}{'time':>10}")
    report("base runs, mean", runs.T)
    report(
        "base run with the best ACC", [max(runs.T, key=lambda run: metrics.accuracy(truth, run))]
    )
    start = time.perf_counter()
    found = consensus(runs, 10)
    report("consensus(runs, 10)", [found], f"{time.perf_counter() - start:.2f} s")


def _estimator(arguments: argparse.Namespace) -> Any:
    if arguments.k == "auto" and arguments.method != "scalable":
        raise ValueError(f"-k auto needs --method scalable. Give {arguments.method} a number.")
    options: dict[str, Any] = {
        "missing_label": None if arguments.keep_minus_one else -1,
        "random_state": arguments.seed,
        "n_jobs": arguments.jobs,
    }
    if arguments.method in METHODS:
        return Baseline(arguments.method, arguments.k, **options)
    kind = ScalableHCLCE if arguments.method == "scalable" else HCLCE
    return kind(arguments.k, verbose=sys.stderr.isatty(), **options)


def _plot_format(arguments: argparse.Namespace) -> str:
    require("matplotlib", "plot")
    kind = os.path.splitext(arguments.plot)[1][1:].lower()
    if kind not in PLOT_FORMATS:
        raise ValueError(f"--plot {arguments.plot} must end in one of: {', '.join(PLOT_FORMATS)}.")
    check_destination(arguments.plot, arguments.file)
    if os.path.realpath(arguments.plot) == os.path.realpath(arguments.output or "-"):
        raise ValueError("--plot and -o name the same file.")
    return kind


def _summary_figure(model: Any) -> Any:
    figure = require("matplotlib.figure", "plot").Figure(layout="constrained")
    rows = {ScalableHCLCE: ["hw", "dk"], HCLCE: ["hw", "oo"]}.get(type(model), ["hw"])
    figure.set_size_inches(11, 4.2 * len(rows))
    drawers: dict[str, Any] = {
        "h": plot.heatmap,
        "w": plot.weights,
        "d": plot.dendrogram,
        "k": plot.cluster_count_scores,
        "o": plot.orders,
    }
    for key, ax in figure.subplot_mosaic(";".join(rows)).items():
        drawers[key](model, ax=ax)
    return figure


def _fit(arguments: argparse.Namespace) -> None:
    model = _estimator(arguments)
    check_destination(arguments.output, arguments.file)
    plot_format = arguments.plot and _plot_format(arguments)
    flags = "columns", "exclude", "id_column", "header", "delimiter", "encoding", "sheet"
    table = read_table(arguments.file, **{flag: getattr(arguments, flag) for flag in flags})
    for note in table.notes:
        _tell(note)
    more = ", ..." if len(table.names) > LISTED_NAMES else ""
    _tell(f"Using {len(table.names):,} column(s): {', '.join(table.names[:LISTED_NAMES])}{more}")
    for name, reason in table.left_out:
        _tell(f"Left out {name}: {reason}")
    model.fit(table.labels)
    model.partition_names_ = list(table.names)
    _tell(f"Found {model.n_clusters_:,} cluster(s) in {len(model.labels_):,} samples.")
    with contextlib.ExitStack() as outputs:  # the picture appears only if the table does
        if plot_format:
            file = outputs.enter_context(atomic_output(arguments.plot))
            _summary_figure(model).savefig(file, format=plot_format, dpi=110)
        try:
            write_result(arguments.output, table, model.labels_, model.confidence_)
        except BrokenPipeError:  # no failure of ours, so the picture is kept
            outputs.close()
            raise


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _tell(f"hclce: warning: {message}")
            arguments.run(arguments)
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
