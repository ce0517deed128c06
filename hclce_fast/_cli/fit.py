"""`hclce fit`."""

import argparse
import contextlib
import dataclasses
import json
import os
import sys
from typing import Any

import pyarrow

from .. import HCLCE, ScalableHCLCE
from .._baselines import Baseline
from .._runtime.optional import require
from . import summary
from .arguments import BASELINES, PLOT_FORMATS, SCALABLE
from .tables import Request, atomic_output, check_destination, read_tables, write_result
from .tables.cells import as_label, parse

_OPTIONS = {  # each flag's parameter, and the methods that have it
    "min-clusters": ("min_clusters", SCALABLE),
    "max-clusters": ("max_clusters", SCALABLE),
    "min-cluster-size": ("min_cluster_size", SCALABLE),
    "landmarks": ("n_landmarks", (*SCALABLE, "exact")),
}


def run(arguments: argparse.Namespace) -> None:
    model = _estimator(arguments)
    _check_outputs(arguments)
    if arguments.jobs and arguments.jobs > 0:
        pyarrow.set_cpu_count(arguments.jobs)
    flags = {flag.name: getattr(arguments, flag.name) for flag in dataclasses.fields(Request)}
    table = read_tables(arguments.files, Request(**flags))
    print(*summary.describe_input(table), sep="\n", file=sys.stderr)
    model.fit(table.labels)
    model.partition_names_ = list(table.names)
    found = summary.summarise(model, table, arguments.method)
    with contextlib.ExitStack() as outputs:  # these appear only if the table does
        if arguments.plot:
            file = outputs.enter_context(atomic_output(arguments.plot))
            summary.draw(model).savefig(file, format=_extension(arguments.plot), dpi=110)
        if arguments.summary:
            file = outputs.enter_context(atomic_output(arguments.summary))
            file.write(json.dumps(found, indent=2, ensure_ascii=False).encode() + b"\n")
        try:
            write_result(arguments.output, table.ids, model.labels_, model.confidence_)
        except BrokenPipeError:  # no failure of ours, so the other outputs are kept
            outputs.close()
            raise
    print(*summary.describe_result(found), sep="\n", file=sys.stderr)


def _estimator(arguments: argparse.Namespace) -> Any:
    method = arguments.method
    if arguments.k == "auto" and method not in SCALABLE:
        raise ValueError(f"-k auto needs --method scalable. Give {method} a number.")
    missing = [as_label(text, parse(text)) for text in arguments.missing_label]
    options: dict[str, Any] = {
        "missing_label": missing if arguments.keep_minus_one else [-1, *missing],
        "random_state": arguments.seed,
        "n_jobs": arguments.jobs,
    }
    for flag, (parameter, methods) in _OPTIONS.items():
        if (value := getattr(arguments, flag.replace("-", "_"))) is None:
            continue
        if method not in methods:
            raise ValueError(f"--{flag} does not apply to --method {method}. Leave it out.")
        options[parameter] = value
    if method in BASELINES:
        return Baseline(method, arguments.k, **options)
    options["verbose"] = sys.stderr.isatty()
    if method == "exact":
        return HCLCE(arguments.k, **options)
    return ScalableHCLCE(arguments.k, method="auto" if method == "scalable" else method, **options)


def _extension(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Refuse, before any work, what could not be written or would overwrite something."""
    outputs = {"-o": arguments.output}
    for flag, path, kinds in (
        ("--plot", arguments.plot, PLOT_FORMATS),
        ("--summary", arguments.summary, ("json",)),
    ):
        if not path:
            continue
        if _extension(path) not in kinds:
            raise ValueError(f"{flag} {path} must end in one of: {', '.join(kinds)}.")
        for other, taken in outputs.items():
            if os.path.realpath(path) == os.path.realpath(taken or "-"):
                raise ValueError(f"{flag} and {other} name the same file.")
        outputs[flag] = path
    if arguments.plot:
        require("matplotlib", "plot")
    for path in outputs.values():
        for source in arguments.files:
            check_destination(path, source)
