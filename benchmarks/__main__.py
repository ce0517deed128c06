"""python -m benchmarks REPORT [options]

A report is a function that returns tables. Its parameters are its options.
"""

import argparse
import inspect
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from .tables import render

# Each report's function, which is imported only when it runs, and its line in --help.
REPORTS = {
    "speed": ("speed:speed", "time, ARI and memory of the timing cases, and of another checkout"),
    "peers": ("speed:peers", "the default beside ccHBGF"),
    "literal": ("speed:literal", "HCLCE beside the paper in plain NumPy"),
    "recipe": ("speed:recipe", "HCLCE and eac beside a dense matrix and SciPy's average link"),
    "compare": ("compare:compare", "the accuracy of every method on a folder of ensembles"),
    "suite": ("shipped:suite", "the same on ensembles that are built with no download"),
    "sweep": ("sweep:sweep", "how often a method is far behind on planted ensembles"),
    "rules": ("rules:rules", "what each rule of the default is worth"),
    "confidence": ("trust:confidence", "the error rate of the least confident samples"),
    "stability": ("trust:stability", "how much the seed moves the result"),
    "order-scale": ("order_scale:order_scale", "how the scale of each order moves HCLCE's ACC"),
    "resampling-choice": ("resampling:choice", "the k that ResampledConsensus finds in drawn data"),
    "resampling-classics": ("resampling:classics", "the same in iris and wine, over seeds"),
    "resampling-real": ("resampling:real", "the same in a folder of features, with its ARI"),
    "resampling-peers": ("resampling:peers", "its time beside ConsensusClusterPlus and pyckmeans"),
    "resampling-overhead": ("resampling:overhead", "its time beside the bare fits of a clusterer"),
}


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 1, got {text}")
    return int(text)


# How each parameter of a report is read. A keyword-only one becomes a flag.
OPTIONS: dict[str, dict[str, Any]] = {
    "cases": {"nargs": "*", "help": "names, or patterns such as 'shape-*'"},
    "folder": {"type": Path, "help": "of ensembles, as docs/data.md describes"},
    "folders": {"type": Path, "nargs": "+", "help": "of ensembles, as docs/data.md describes"},
    "against": {"type": Path, "metavar": "CHECKOUT", "help": "another version to time"},
    "repeats": {"type": count, "help": "the most timed calls"},
    "budget": {"type": float, "help": "the seconds of timed calls after which no other starts"},
    "limit": {"type": float, "help": "the seconds after which a call is stopped"},
    "shrink": {"type": count, "help": "divides the number of samples"},
    "scratch": {"type": Path, "help": "keeps the inputs; delete it to draw them anew"},
    "picture": {"type": Path, "metavar": "FOLDER", "help": "for time.png"},
    "samples": {"type": count, "nargs": "+", "help": "the sizes to time"},
    "pools": {"nargs": "+", "metavar": "NAME", "help": "files below the folder"},
    "ensembles": {"type": count, "help": "the most from each pool"},
    "first_seed": {"type": int, "help": "of the drawn data, or of the fits"},
    "seeds": {"type": count, "help": "the fits of each data set"},
    "data_sets": {"type": count, "help": "of each kind"},
    "features": {"type": Path, "help": "a folder of .npz files, each with `features` and `truth`"},
    "pyckmeans": {"type": Path, "metavar": "PYTHON", "help": "a Python that has pyckmeans"},
    "planted_ensembles": {"type": count, "help": "of each generator"},
    "methods": {"nargs": "+", "metavar": "NAME", "help": "in place of the usual ones"},
    "whole": {
        "action": argparse.BooleanOptionalAction,
        "help": "whether a file is one ensemble, or one for each 20 columns; guessed by default",
    },
    "cubic_rows": {"type": count, "help": "the most samples for RSEC, DREC and SPCE"},
    "out": {"type": Path, "help": "keeps the results"},
}


def _add_option(parser: argparse.ArgumentParser, parameter: inspect.Parameter) -> None:
    settings = dict(OPTIONS[parameter.name])
    if parameter.default is parameter.empty:
        parser.add_argument(parameter.name, **settings)
        return
    if parameter.default:
        settings["help"] += " (default: %(default)s)"
    if parameter.kind is parameter.KEYWORD_ONLY:
        name = "--" + parameter.name.replace("_", "-")
    else:
        name = parameter.name
        settings["nargs"] = "*" if "nargs" in settings else "?"
    parser.add_argument(name, default=parameter.default, **settings)


def report_parser(name: str, report: Callable[..., Any]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        f"python -m benchmarks {name}",
        description=inspect.getdoc(report),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parameters = inspect.signature(report).parameters
    for parameter in parameters.values():
        _add_option(parser, parameter)
    if "cases" in parameters:
        from .suite.cases import CASES

        parser.epilog = textwrap.fill("cases: " + " ".join(CASES), 100, break_on_hyphens=False)
    return parser


def load_report(name: str) -> Callable[..., Any]:
    place, _ = REPORTS[name]
    return resolve_name(f"{__package__}.{place}")


def main(argv: Sequence[str] | None = None) -> None:
    listing = [f"  {name:<21}{summary}" for name, (_, summary) in REPORTS.items()]
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description="Print a report as Markdown tables.",
        epilog="\n".join(["reports:", *listing]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("report", choices=REPORTS, metavar="REPORT", help="one of those below")
    parser.add_argument("options", nargs=argparse.REMAINDER, help="see REPORT --help")
    chosen = parser.parse_args(argv)
    report = load_report(chosen.report)
    parser = report_parser(chosen.report, report)
    options = parser.parse_args(chosen.options)
    try:
        tables = report(**vars(options))
    except ValueError as error:
        parser.error(str(error))
    for text in render(tables):
        print(text, end="", flush=True)


if __name__ == "__main__":
    main()
