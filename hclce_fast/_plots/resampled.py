"""Pictures of a fitted `ResampledConsensus`."""

from typing import Any

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from .._metrics.distribution import AMBIGUOUS
from .._metrics.matrix import ConsensusMatrix
from .._resampling.scores import distribution_of
from .._runtime.limits import require
from .canvas import axes, draw_consensus, mark_k

HEATMAP_SAMPLES = 600
SCORE_NAMES = {"entropy": "entropy", "pac": "PAC", "delta_area": "delta area"}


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
