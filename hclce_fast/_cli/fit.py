"""`hclce fit`."""

import argparse
import contextlib
import dataclasses
import json
import os
import sys

import pyarrow

from .._align import names_after, reference_groups
from .._runtime.limits import require
from . import summary
from .arguments import PLOT_FORMATS
from .destination import atomic_output, check_destination, check_result_name, extension
from .methods import method_options, run_method
from .output import Result, write_result
from .tables import Request, expand_wildcards, read_tables


def run(arguments: argparse.Namespace) -> None:
    options = method_options(arguments)
    files = expand_wildcards(arguments.files)
    _check_outputs(arguments, files)
    if arguments.jobs and arguments.jobs > 0:
        pyarrow.set_cpu_count(arguments.jobs)

    flags = {flag.name: getattr(arguments, flag.name) for flag in dataclasses.fields(Request)}
    table = read_tables(files, Request(**flags))
    print(*summary.describe_input(table), sep="\n", file=sys.stderr)

    reference = None
    if table.reference is not None:
        reference = reference_groups(table.reference, options["missing_label"])
    outcome = run_method(arguments, table)
    results = outcome.results
    cluster_names = list(range(results.n_clusters))
    if reference is not None:
        cluster_names = names_after(
            results.labels, results.n_clusters, reference, options["missing_label"]
        )
    found = summary.summarise(outcome, table, cluster_names)
    result = Result(table.ids, results.labels, results.confidence, cluster_names)

    with contextlib.ExitStack() as outputs:  # these appear only if the result does
        if arguments.plot:
            file = outputs.enter_context(atomic_output(arguments.plot))
            figure = summary.draw(outcome.model, arguments.method)
            figure.savefig(file, format=extension(arguments.plot), dpi=110)
        if arguments.summary:
            file = outputs.enter_context(atomic_output(arguments.summary))
            file.write(json.dumps(found, indent=2, ensure_ascii=False).encode() + b"\n")
        try:
            write_result(arguments.output, result)
        except BrokenPipeError:  # no failure of ours, so the other outputs are kept
            outputs.close()
            raise
    print(*summary.describe_result(found), sep="\n", file=sys.stderr)


def _check_outputs(arguments: argparse.Namespace, files: list[str]) -> None:
    """Refuse, before any work, what could not be written or would overwrite something."""
    outputs = {"-o": "-" if arguments.output is None else arguments.output}
    for flag, path, extensions in (
        ("--plot", arguments.plot, PLOT_FORMATS),
        ("--summary", arguments.summary, ("json",)),
    ):
        if not path:
            continue
        if extension(path) not in extensions:
            raise ValueError(f"{flag} {path} must end in one of: {', '.join(extensions)}.")
        for other_flag, other_path in outputs.items():
            if os.path.realpath(path) == os.path.realpath(other_path):
                raise ValueError(f"{flag} and {other_flag} name the same file.")
        outputs[flag] = path
    if arguments.plot:
        require("matplotlib", "plot")
    check_result_name(outputs["-o"])
    for path in outputs.values():
        check_destination(path, files)
