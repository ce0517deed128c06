"""Pictures of a fitted `ResampledConsensus`, and the tracking plot of any table of labels."""

from typing import Any

import numpy as np
from scipy.cluster import hierarchy
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import squareform

from .._input.frames import column_names
from .._input.reading import as_table
from .._input.values import MissingLabel
from .._metrics.consensus_matrix import AMBIGUOUS, ConsensusMatrix
from .._resampling.scores import distribution_of
from .._runtime.limits import require
from .canvas import MAX_TICKS, axes, draw_consensus, mark_k, printable

HEATMAP_SAMPLES = 600
SCORE_NAMES = {"entropy": "entropy", "pac": "PAC", "delta_area": "delta area"}
SHOWN_SAMPLES = 1_000
NO_COLOUR = -1


def draw_heatmap(model: Any, k: int | None, ax: Any) -> Any:
    """Samples are in the order of their clusters, and inside each in that of average link."""
    k = model.n_clusters_ if k is None else k
    labels = model.labels_for(k)
    if k == 1:
        raise ValueError(f"One cluster has no heat map. Choose k from {list(model.runs_)}.")
    shown = np.argsort(labels, kind="stable")
    if len(shown) > HEATMAP_SAMPLES:
        shown = shown[np.linspace(0, len(shown) - 1, HEATMAP_SAMPLES).astype(int)]
    matrix = ConsensusMatrix.of_runs(model.runs_[k][shown]).among(np.arange(len(shown)))
    tree = hierarchy.linkage(squareform(1 - matrix, checks=False), "average")
    leaves = hierarchy.leaves_list(tree)
    order = leaves[np.argsort(labels[shown[leaves]], kind="stable")]
    ordered = matrix[np.ix_(order, order)]
    return draw_consensus(ax, ordered, labels[shown[order]], f"Consensus at k = {k}")


def draw_cdf(model: Any, ax: Any) -> Any:
    ax = axes(ax)
    palette = require("matplotlib", "plot").colormaps["viridis"]
    colours = palette(np.linspace(0, 0.9, len(model.runs_)))
    for (k, runs), colour in zip(model.runs_.items(), colours, strict=True):
        distribution = distribution_of(runs)
        values = [0, *distribution.values, 1]
        shares = [0, *distribution.cdf(), 1]
        style = {"color": "C1", "zorder": 3} if k == model.n_clusters_ else {"color": colour}
        ax.step(values, shares, where="post", label=str(k), **style)
    ax.axvspan(*AMBIGUOUS, color="0.95", zorder=0)
    ax.set(title="Consensus CDF", xlabel="consensus of a pair", ylabel="share of pairs")
    ax.legend(title="k", ncols=3, loc="lower right", fontsize="small")
    return ax


def draw_scores(model: Any, score: str, ax: Any) -> Any:
    ax = axes(ax)
    ks = model.scores_["k"]
    null_lines = ax.plot(ks, model.null_scores_[score].T, color="0.75", linewidth=1)
    if null_lines:
        null_lines[0].set_label("Gaussian nulls")
    ax.plot(ks, model.scores_[score], color="C0", marker="o", label="data")
    if model._n_tested < len(model.labels_):
        label = f"data, the {model._n_tested:,} samples tested"
        ax.plot(ks, model._tested_scores[score], color="C0", linestyle=":", label=label)
    ax.set_ylabel(SCORE_NAMES[score])
    mark_k(ax, model.n_clusters_)
    return ax


def _shown_clusters(labels: Any, missing_label: MissingLabel) -> np.ndarray:
    """The base clusters of samples that are spread evenly over the table; -1 if missing."""
    matrix = ConsensusMatrix.read(labels, missing_label)
    ensemble = matrix.ensemble
    rows = matrix.row_of
    if len(rows) > SHOWN_SAMPLES:
        # Equal rows are put side by side first, so that each keeps its share of the width.
        rank = np.argsort(ensemble.neighbourly_order())
        in_order = rows[np.argsort(rank[rows])]
        rows = in_order[np.linspace(0, len(rows) - 1, SHOWN_SAMPLES).astype(int)]
    clusters = ensemble.clusters[rows].astype(int)
    return np.where(clusters < ensemble.n_base_clusters, clusters, -1)


def _inherited_colours(clusters: np.ndarray) -> np.ndarray:
    """Each cluster takes the colour of its match in the clustering before, or else a new one."""
    colours = np.full(clusters.shape, NO_COLOUR)
    before = np.full(len(clusters), NO_COLOUR)  # each sample's latest colour
    n_colours = 0
    for band, column in enumerate(clusters.T):
        labelled = column >= 0
        names, own = np.unique(column[labelled], return_inverse=True)
        old_colours, old = np.unique(before[labelled], return_inverse=True)
        overlaps = np.zeros((len(names), len(old_colours)))
        np.add.at(overlaps, (own, old), 1)
        overlaps[:, old_colours == NO_COLOUR] = 0

        heirs, parents = linear_sum_assignment(overlaps, maximize=True)
        related = overlaps[heirs, parents] > 0
        colour_of = np.full(len(names), NO_COLOUR)
        colour_of[heirs[related]] = old_colours[parents[related]]
        new = np.flatnonzero(colour_of == NO_COLOUR)
        colour_of[new] = n_colours + np.arange(len(new))
        n_colours += len(new)

        colours[labelled, band] = colour_of[own]
        before[labelled] = colour_of[own]
    return colours


def draw_tracking(labels: Any, missing_label: MissingLabel, ax: Any) -> Any:
    table = as_table(labels)
    colours = _inherited_colours(_shown_clusters(table, missing_label))
    order = np.lexsort(colours.T[::-1])  # by the first clustering, then the second, and so on
    bands = colours[order].T

    paired = require("matplotlib", "plot").colormaps["tab20"].colors  # strong, pale, strong, ...
    palette = np.array([*paired[::2], *paired[1::2]])
    picture = palette[bands % len(palette)]
    picture[bands == NO_COLOUR] = 1.0  # white

    ax = axes(ax, size=(8, 4))
    ax.imshow(picture, aspect="auto", interpolation="nearest")
    names = [printable(name) for name in column_names(table)]
    step = 1 + (len(names) - 1) // MAX_TICKS
    ax.set_yticks(np.arange(len(names))[::step], names[::step])
    ax.set(title="Tracking", xlabel="samples", xticks=[])
    return ax


def draw_tracking_over_k(model: Any, ax: Any) -> Any:
    ks = list(model.runs_)
    ax = draw_tracking(np.column_stack([model.labels_for(k) for k in ks]), -1, ax)
    ax.set_yticks(ax.get_yticks(), [ks[band] for band in ax.get_yticks()])
    ax.set_ylabel("k")
    return ax
