"""What a fit found: in words, as JSON, and as a picture."""

from typing import Any

import numpy as np

from .. import HCLCE, ScalableHCLCE, __version__
from .._runtime.optional import require
from .tables import LabelTable
from .tables.cells import listed

SHOWN_CLUSTERS, SHOWN_RUNS = 10, 3


def describe_input(table: LabelTable) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in table.left_out:
        by_reason.setdefault(reason, []).append(name)
    return [
        *table.notes,
        f"Using {len(table.names):,} column(s): {listed(table.names)}",
        *(f"Left out {listed(names)}: {reason}" for reason, names in by_reason.items()),
    ]


def summarise(model: Any, table: LabelTable, method: str) -> dict[str, Any]:
    """The content of the --summary file."""
    sizes = np.bincount(model.labels_ + 1, minlength=model.n_clusters_ + 1)[1:].tolist()
    scores = {int(k): float(s) for k, s in getattr(model, "cluster_count_scores_", {}).items()}
    others = [k for k in scores if k != model.n_clusters_]
    return {
        "version": __version__,
        "method": getattr(model, "method_", method),
        "n_samples": len(model.labels_),
        "n_unlabelled": len(model.labels_) - sum(sizes),
        "n_clusters": int(model.n_clusters_),
        "runner_up_k": max(others, key=scores.__getitem__, default=None),
        "cluster_count_scores": scores,
        "clusters": [
            {"cluster": cluster, "size": sizes[cluster], "stability": stability}
            for cluster, stability in enumerate(model.cluster_stability_.tolist())
        ],
        "runs": [{"name": name, "agreement": nmi} for name, nmi in model.named_quality_.items()],
        "left_out": [{"name": name, "reason": reason} for name, reason in table.left_out],
        "notes": table.notes,
    }


def describe_result(summary: dict[str, Any]) -> list[str]:
    """A few lines, however many clusters and runs there are."""
    lines = [
        f"Found {summary['n_clusters']:,} cluster(s) in {summary['n_samples']:,} samples. "
        f"Method: {summary['method']}.",
        "  cluster         size  stability",
    ]
    shown, rest = summary["clusters"][:SHOWN_CLUSTERS], summary["clusters"][SHOWN_CLUSTERS:]
    lines += ["{cluster:>9}{size:>13,}{stability:>11.2f}".format(**cluster) for cluster in shown]
    if rest:
        sizes = [cluster["size"] for cluster in rest]
        lines.append(
            f"  and {len(rest):,} more, of sizes {min(sizes):,} to {max(sizes):,} and stability "
            f"{min(cluster['stability'] for cluster in rest):.2f} or more"
        )
    worst = sorted(summary["runs"], key=lambda run: run["agreement"])[:SHOWN_RUNS]
    named = ", ".join("{name} ({agreement:.2f})".format(**run) for run in worst)
    lines.append(f"Runs that agree least with the result (NMI): {named}")
    scores, k, other = (
        summary[key] for key in ("cluster_count_scores", "n_clusters", "runner_up_k")
    )
    if other is not None:
        own = f", against {scores[k]:.2f} for k = {k}" if k in scores else ""
        lines.append(f"Runner-up: k = {other} scores {scores[other]:.2f}{own}.")
    return lines


def draw(model: Any) -> Any:
    from .. import plot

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
