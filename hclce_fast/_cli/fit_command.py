"""`hclce fit`: read the tables, run the method that the flags ask for, and write the outputs."""

import inspect
import sys
from argparse import Namespace
from functools import partial
from typing import Any, BinaryIO

import pyarrow

from .._align import names_after, reference_groups
from .._default.fit import fit_with_results
from .._default.options import Options
from .._runtime.limits import require
from .._runtime.threads import limit_threads
from .._scaling.labeller import Results
from . import summary
from .command import BASELINES, PLOT_FORMATS, SCALABLE
from .output import Writer, check_outputs, check_result_name, extension, write_outputs, write_result
from .tables.columns import LabelTable, no_labels
from .tables.raw import ColumnNames, listed
from .tables.read import expand_wildcards, read_tables


def run(flags: Namespace) -> None:
    flags.files = expand_wildcards(flags.files)
    if not flags.keep_minus_one:
        flags.missing_label = [-1, *flags.missing_label]
    parameters = _parameters(flags)
    _check_outputs(flags)
    if flags.n_jobs and flags.n_jobs > 0:
        pyarrow.set_cpu_count(flags.n_jobs)

    table = read_tables(flags)
    print(*summary.describe_input(table), sep="\n", file=sys.stderr)
    reference = table.reference and reference_groups(table.reference, no_labels(flags))

    outcome = _cluster(table, parameters, flags)
    results = outcome.results
    names = list(range(results.n_clusters))
    if reference:
        names = names_after(results.labels, results.n_clusters, reference, no_labels(flags))
    found = summary.summarise(outcome, table, names)

    def write_rows(file: BinaryIO) -> None:
        write_result(file, flags.output, table.ids, results.labels, results.confidence, names)

    writers: dict[str, Writer] = {}
    if flags.plot:
        figure = summary.draw(outcome.model, flags.method)
        writers[flags.plot] = partial(figure.savefig, format=extension(flags.plot), dpi=110)
    if flags.summary:
        writers[flags.summary] = lambda file: file.write(summary.as_json(found))
    write_outputs(writers | {flags.output: write_rows})
    print(*summary.describe_result(found), sep="\n", file=sys.stderr)


def _check_outputs(flags: Namespace) -> None:
    """Refuse, before any work, what could not be written or would overwrite something."""
    outputs = {"-o": flags.output}
    for flag, path, extensions in (
        ("--plot", flags.plot, PLOT_FORMATS),
        ("--summary", flags.summary, ("json",)),
    ):
        if not path:
            continue
        if extension(path) not in extensions:
            raise ValueError(f"{flag} {path} must end in one of: {', '.join(extensions)}.")
        outputs[flag] = path
    if flags.plot:
        require("matplotlib", "plot")
    check_outputs(outputs, flags.files)
    check_result_name(flags.output)


def _estimator(method: str) -> Any:
    """The method's class. Importing it brings scikit-learn, which takes longer than most fits."""
    from .. import HCLCE, ScalableHCLCE
    from .._baselines import Baseline

    if method in BASELINES:
        return Baseline
    return HCLCE if method == "exact" else ScalableHCLCE


def _parameters(flags: Namespace) -> dict[str, Any]:
    """The keyword arguments of the method, or an error if a flag does not apply to it."""
    method = flags.method
    given = {name: getattr(flags, name, None) for name in Options._fields}
    given = {name: value for name, value in given.items() if value is not None}
    given["verbose"] = sys.stderr.isatty()
    if method in SCALABLE:
        return given | {"method": "auto" if method == "scalable" else method}

    if flags.n_clusters == "auto":
        raise ValueError(f"-k auto needs --method scalable or a route of it, not {method}.")
    taken = inspect.signature(_estimator(method)).parameters
    for name in (*Options._fields, "partition_weight"):
        if name not in (*taken, "method") and getattr(flags, name, None):
            flag = name.removeprefix("n_").replace("_", "-")
            raise ValueError(f"--{flag} does not apply to --method {method}. Leave it out.")
    return {name: value for name, value in given.items() if name in taken}


def _partition_weights(given: list[tuple[str, float]], names: list[str]) -> list[float]:
    """One weight for each column, from those with a name or a glob, or from one for each."""
    if in_order := [weight for pattern, weight in given if not pattern]:
        if not len(in_order) == len(given) == len(names):
            raise ValueError(
                f"--partition-weight has {len(given)} weights for the {len(names)} columns "
                f"{listed(names)}. Give one for each, or write each as NAME=WEIGHT."
            )
        return in_order
    columns, weights = ColumnNames(names), [1.0] * len(names)
    for pattern, weight in given:
        for j in columns.required(pattern, "--partition-weight"):
            weights[j] = weight
    return weights


def _cluster(table: LabelTable, parameters: dict[str, Any], flags: Namespace) -> summary.Outcome:
    weights = _partition_weights(flags.partition_weight, table.names)
    if flags.method in SCALABLE and not flags.plot:  # only the plots need an estimator
        fit, results = fit_with_results(table.labels, Options(**parameters), None, weights)
        # The agreement method scores no k to find one, and its hierarchy takes longer than its fit.
        is_scored = fit.route.method != "agreement" or flags.summary
        with limit_threads(flags.n_jobs):
            scores = fit.route.count_scores if is_scored else {}
        return summary.Outcome(fit.route.method, results, scores)

    weighting = {"partition_weight": weights} if flags.partition_weight else {}
    model = _estimator(flags.method)(**parameters).fit(table.labels, **weighting)
    model.partition_names_ = table.names
    results = Results(*(getattr(model, f"{name}_") for name in Results._fields))
    scores = getattr(model, "cluster_count_scores_", {})
    return summary.Outcome(getattr(model, "method_", flags.method), results, scores, model)
