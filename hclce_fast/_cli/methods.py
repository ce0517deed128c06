"""Running the method that the flags ask for. Only that method is imported."""

import argparse
import sys
from typing import Any, NamedTuple

from .._default.fit import fit_with_results
from .._default.options import Parameters
from .._input.values import canonical
from .._runtime.threads import limit_threads
from .._scaling.labeller import Results
from .arguments import BASELINES, SCALABLE
from .tables import LabelTable
from .tables.cells import listed
from .tables.request import ColumnNames

_OPTIONS = {  # each flag's parameter, and the methods that have it
    "min-clusters": ("min_clusters", SCALABLE),
    "max-clusters": ("max_clusters", SCALABLE),
    "min-cluster-size": ("min_cluster_size", SCALABLE),
    "landmarks": ("n_landmarks", (*SCALABLE, "exact")),
}


class Outcome(NamedTuple):
    method: str
    results: Results
    count_scores: dict[int, float]
    model: Any = None  # the estimator, if one was needed


def method_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of the method, or an error if a flag does not apply to it."""
    method = arguments.method
    if arguments.k == "auto" and method not in SCALABLE:
        raise ValueError(f"-k auto needs --method scalable or a route of it, not {method}.")
    if arguments.partition_weight and method not in SCALABLE:
        raise ValueError(f"--partition-weight does not apply to --method {method}. Leave it out.")
    missing = [canonical(text) for text in arguments.missing_label]
    options: dict[str, Any] = {
        "n_clusters": arguments.k,
        "missing_label": missing if arguments.keep_minus_one else [-1, *missing],
        "random_state": arguments.seed,
        "n_jobs": arguments.jobs,
    }
    if method not in BASELINES:
        options["verbose"] = sys.stderr.isatty()
    if method in SCALABLE:
        options["method"] = "auto" if method == "scalable" else method
    for flag, (parameter, methods) in _OPTIONS.items():
        value = getattr(arguments, flag.replace("-", "_"))
        if value is None:
            continue
        if method not in methods:
            raise ValueError(f"--{flag} does not apply to --method {method}. Leave it out.")
        options[parameter] = value
    return options


def _partition_weights(given: list[tuple[str, float]], names: list[str]) -> list[float]:
    """One weight for each column, from those with a name or a glob, or from one for each."""
    in_order = [weight for pattern, weight in given if not pattern]
    if in_order:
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


def run_method(arguments: argparse.Namespace, table: LabelTable) -> Outcome:
    method, options = arguments.method, method_options(arguments)
    weights = _partition_weights(arguments.partition_weight, table.names)
    if method in SCALABLE and not arguments.plot:
        fit, results = fit_with_results(table.labels, Parameters(**options), None, weights)
        # The agreement method scores no k to find one, and its hierarchy takes longer than its fit.
        is_scored = fit.route.method != "agreement" or arguments.summary
        with limit_threads(arguments.jobs):
            return Outcome(fit.route.method, results, fit.route.count_scores if is_scored else {})

    model: Any
    if method in BASELINES:
        from .._baselines import Baseline

        model = Baseline(method, **options).fit(table.labels)
    elif method == "exact":
        from .. import HCLCE

        model = HCLCE(**options).fit(table.labels)
    else:
        from .. import ScalableHCLCE

        model = ScalableHCLCE(**options).fit(table.labels, partition_weight=weights)
    model.partition_names_ = list(table.names)
    results = Results(*(getattr(model, f"{name}_") for name in Results._fields))
    scores = getattr(model, "cluster_count_scores_", {})
    return Outcome(getattr(model, "method_", method), results, scores, model)
