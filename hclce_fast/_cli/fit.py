"""`hclce fit`."""

import argparse
import contextlib
import dataclasses
import json
import os
import sys
from typing import Any

import pyarrow

from .._align import names_after, reference_groups
from .._input.values import canonical
from .._runtime.optional import require
from . import summary
from .arguments import BASELINES, PLOT_FORMATS, SCALABLE
from .destination import atomic_output, check_destination, check_result_name, extension
from .output import Result, write_result
from .tables import LabelTable, Request, expand_wildcards, read_tables

_OPTIONS = {  # each flag's parameter, and the methods that have it
    "min-clusters": ("min_clusters", SCALABLE),
    "max-clusters": ("max_clusters", SCALABLE),
    "min-cluster-size": ("min_cluster_size", SCALABLE),
    "landmarks": ("n_landmarks", (*SCALABLE, "exact")),
}


def run(arguments: argparse.Namespace) -> None:
    options = _estimator_options(arguments)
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
    model = _fit(table, arguments.method, arguments.k, options)
    cluster_names = list(range(model.n_clusters_))
    if reference is not None:
        cluster_names = names_after(model.labels_, model.n_clusters_, reference)
    found = summary.summarise(model, table, arguments.method, cluster_names)
    result = Result(table.ids, model.labels_, model.confidence_, cluster_names)

    with contextlib.ExitStack() as outputs:  # these appear only if the result does
        if arguments.plot:
            file = outputs.enter_context(atomic_output(arguments.plot))
            figure = summary.draw(model, arguments.method)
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


def _estimator_options(arguments: argparse.Namespace) -> dict[str, Any]:
    method = arguments.method
    if arguments.k == "auto" and method not in SCALABLE:
        raise ValueError(f"-k auto needs --method scalable. Give {method} a number.")
    missing = [canonical(text) for text in arguments.missing_label]
    options: dict[str, Any] = {
        "missing_label": missing if arguments.keep_minus_one else [-1, *missing],
        "random_state": arguments.seed,
        "n_jobs": arguments.jobs,
    }
    if method not in BASELINES:
        options["verbose"] = sys.stderr.isatty()
    for flag, (parameter, methods) in _OPTIONS.items():
        value = getattr(arguments, flag.replace("-", "_"))
        if value is None:
            continue
        if method not in methods:
            raise ValueError(f"--{flag} does not apply to --method {method}. Leave it out.")
        options[parameter] = value
    return options


def _fit(table: LabelTable, method: str, k: Any, options: dict[str, Any]) -> Any:
    """The fitted model. Only the method that runs is imported."""
    model: Any
    if method in BASELINES:
        from .._baselines import Baseline

        model = Baseline(method, k, **options)
    elif method == "exact":
        from .. import HCLCE

        model = HCLCE(k, **options)
    else:
        from .. import ScalableHCLCE

        route: Any = "auto" if method == "scalable" else method
        model = ScalableHCLCE(k, method=route, **options)
    model.fit(table.labels)
    model.partition_names_ = list(table.names)
    return model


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
