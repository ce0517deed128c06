"""What a fit found: in words, as JSON, and as a picture."""

import json
from typing import Any, NamedTuple

import numpy as np

from .. import __version__
from .command import SCALABLE
from .tables.columns import LabelTable
from .tables.raw import listed

SHOWN_CLUSTERS = 10
SHOWN_RUNS = 3


class Outcome(NamedTuple):
    method: str
    results: Any  # the `Results` of the fit
    count_scores: dict[int, float]
    model: Any = None  # the estimator, if one was needed


def describe_input(table: LabelTable) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in table.left_out:
        by_reason.setdefault(reason, []).append(name)
    return [
        *table.notes,
        f"Using {len(table.names):,} column(s): {listed(table.names)}",
        *(f"Left out {listed(names)}: {reason}" for reason, names in by_reason.items()),
    ]


def summarise(outcome: Outcome, table: LabelTable, cluster_names: list[Any]) -> dict[str, Any]:
    """The content of the --summary file."""
    results, scores = outcome.results, outcome.count_scores
    n_unlabelled, *sizes = np.bincount(
        results.labels + 1, minlength=results.n_clusters + 1
    ).tolist()
    stabilities, supports = results.cluster_stability.tolist(), results.cluster_support.tolist()
    qualities = zip(table.names, results.partition_quality.tolist(), strict=True)
    others = [k for k in scores if k != results.n_clusters]
    return {
        "version": __version__,
        "method": outcome.method,
        "n_samples": len(results.labels),
        "n_unlabelled": n_unlabelled,
        "n_clusters": int(results.n_clusters),
        "runner_up_k": max(others, key=scores.__getitem__, default=None),
        "cluster_count_scores": scores,
        "clusters": [
            {"cluster": name, "size": sizes[c], "stability": stabilities[c], "support": supports[c]}
            for c, name in enumerate(cluster_names)
        ],
        "runs": [{"name": name, "agreement": nmi} for name, nmi in qualities],
        "left_out": [{"name": name, "reason": reason} for name, reason in table.left_out],
        "notes": table.notes,
    }


def as_json(summary: dict[str, Any]) -> bytes:
    text = json.dumps(summary, indent=2, ensure_ascii=False) + "\n"
    return text.encode(errors="backslashreplace")  # a file's name need not be valid Unicode


def describe_result(summary: dict[str, Any]) -> list[str]:
    """A few lines, however many clusters and runs there are."""
    k, scores = summary["n_clusters"], summary["cluster_count_scores"]
    worst = sorted(summary["runs"], key=lambda run: run["agreement"])[:SHOWN_RUNS]
    worst_named = ", ".join("{name} ({agreement:.2f})".format(**run) for run in worst)
    lines = [
        f"Found {k:,} cluster(s) in {summary['n_samples']:,} samples. Method: {summary['method']}.",
        *_cluster_lines(summary["clusters"]),
        f"Runs that agree least with the result (NMI): {worst_named}",
    ]
    if other := summary["runner_up_k"]:
        against = f", against {scores[k]:.2f} for k = {k}" if k in scores else ""
        lines.append(f"Runner-up: k = {other} scores {scores[other]:.2f}{against}.")
    return lines


def _cluster_lines(clusters: list[dict[str, Any]]) -> list[str]:
    shown = clusters[:SHOWN_CLUSTERS]
    width = 2 + max(len("cluster"), *(len(str(cluster["cluster"])) for cluster in shown))
    lines = [f"{'cluster':>{width}}{'size':>13}{'stability':>11}{'support':>9}"]
    for cluster in shown:
        layout = "{cluster:>{width}}{size:>13,}{stability:>11.2f}{support:>9.2f}"
        lines.append(layout.format(width=width, **cluster))
    if rest := clusters[SHOWN_CLUSTERS:]:
        sizes = [cluster["size"] for cluster in rest]
        lines.append(
            f"  and {len(rest):,} more, of sizes {min(sizes):,} to {max(sizes):,} and stability "
            f"{min(cluster['stability'] for cluster in rest):.2f} or more"
        )
    return lines


def draw(model: Any, method: str) -> Any:
    """A figure of the plots that the method has. Each panel is named after its function."""
    from matplotlib.figure import Figure

    from .. import plot

    panels: list[Any] = [["heatmap", "weights"]]
    if method in SCALABLE:
        panels.append(["dendrogram", "cluster_count_scores"])
    elif method == "exact":
        panels.append(["orders", "orders"])
    figure = Figure(figsize=(11, 4.2 * len(panels)), layout="constrained")
    for name, ax in figure.subplot_mosaic(panels).items():
        getattr(plot, name)(model, ax=ax)
    return figure
