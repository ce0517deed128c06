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
from .._baselines import METHODS, Baseline
from .._runtime.optional import require
from . import summary
from .arguments import PLOT_FORMATS
from .tables import Request, atomic_output, check_destination, read_tables, write_result
from .tables.cells import parse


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
    if arguments.k == "auto" and arguments.method != "scalable":
        raise ValueError(f"-k auto needs --method scalable. Give {arguments.method} a number.")
    missing = [
        text if isinstance(parse(text), float) else parse(text) for text in arguments.missing_label
    ]
    options: dict[str, Any] = {
        "missing_label": missing if arguments.keep_minus_one else [-1, *missing],
        "random_state": arguments.seed,
        "n_jobs": arguments.jobs,
    }
    if arguments.method in METHODS:
        return Baseline(arguments.method, arguments.k, **options)
    kind = ScalableHCLCE if arguments.method == "scalable" else HCLCE
    return kind(arguments.k, verbose=sys.stderr.isatty(), **options)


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
