"""Pictures of a fitted estimator, or of a pipeline that ends in one. Needs the `plot` extra.

Each function draws on `ax` if given, and returns the axes. None grows with the number of samples.
"""

from typing import Any

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from . import _display
from ._estimator import positive_integer
from ._hclce.estimator import HCLCE
from ._runtime.optional import require
from ._scalable.estimator import ScalableHCLCE

__all__ = ["cluster_count_scores", "dendrogram", "heatmap", "orders", "weights"]

_MAX_TICKS = 40


def _axes(ax: Any, n_panels: int = 1, size: tuple[float, float] = (6, 5)) -> Any:
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot", "plot")
    return pyplot.subplots(1, n_panels, figsize=size, layout="constrained")[1]


def _plain(name: Any) -> str:
    return str(name).replace("$", r"\$")


def _draw_matrix(ax: Any, matrix: np.ndarray, labels: np.ndarray, top: float) -> Any:
    image = ax.imshow(matrix, cmap="Blues", vmin=0, vmax=top)
    edges = np.flatnonzero(np.diff(labels, prepend=-1, append=-1)) - 0.5
    for low, high in zip(edges, edges[1:], strict=False):
        ax.plot([low, high, high, low, low], [low, low, high, high, low], "C1", linewidth=0.7)
    centres = (edges[:-1] + edges[1:]) / 2
    centres = centres[np.diff(edges) >= len(labels) / _MAX_TICKS]
    ax.set_yticks(centres, labels[centres.astype(int)])
    ax.set(xticks=[], xlim=edges[[0, -1]], ylim=edges[[-1, 0]])
    return image


def heatmap(model: Any, *, ax: Any = None) -> Any:
    """How often the base partitions put two samples together, in cluster order."""
    view, ax = _display.layout(_display.fitted(model)), _axes(ax)
    image = _draw_matrix(ax, _display.agreement(view), view.labels, top=1.0)
    ax.figure.colorbar(image, ax=ax, label="share of partitions that agree", shrink=0.8)
    ax.set(title="Consensus", ylabel="cluster")
    return ax


def orders(model: Any, *, ax: Any = None) -> Any:
    """One panel for each order's M^d and one for the fused M, as in the paper's Fig. 5.

    `ax` is a sequence with one axes for each panel, or one axes to divide.
    """
    model = _display.fitted(model, ScalableHCLCE, HCLCE)
    view = _display.layout(model)
    matrices = _display.order_matrices(model, view)
    count = len(matrices)
    panels = np.ravel(_axes(ax, count, (3 * count, 3.2)))
    if len(panels) == 1:
        panels[0].set_axis_off()
        panels = np.array(
            [panels[0].inset_axes([i / count, 0, 0.85 / count, 1]) for i in range(count)]
        )
    if len(panels) != count:
        raise ValueError(f"This model has {count} panels, got {len(panels)} axes.")
    for panel, (order, matrix) in zip(panels, matrices.items(), strict=True):
        # A few tiny clusters hold entries far above all others.
        top = float(np.quantile(matrix[matrix > 0], 0.9)) if matrix.any() else 1.0
        _draw_matrix(panel, matrix, view.labels, top)
        panel.set_title(f"$M^{order}$" if order else "fused $M$")
    return panels


def dendrogram(model: Any, *, n_branches: int = 30, ax: Any = None) -> Any:
    """The top of a `ScalableHCLCE`'s hierarchy; each branch shows its share of the samples."""
    model, ax = _display.fitted(model, ScalableHCLCE), _axes(ax)
    ax.set(title="Hierarchy", ylabel="1 - similarity", xlabel="cluster (share of samples)")
    linkage, tree = model.linkage_, model._leaves
    if not len(linkage):
        return ax
    shares, clusters = tree.landmarks.counts.tolist(), tree.labels.tolist()
    for left, right in linkage[:, :2].astype(int):
        shares.append(shares[left] + shares[right])
        clusters.append(clusters[left] if clusters[left] == clusters[right] else -1)
    drawn = hierarchy.dendrogram(
        linkage,
        p=positive_integer(n_branches, "n_branches", least=2),
        truncate_mode="lastp",
        link_color_func=lambda node: f"C{clusters[node] % 10}" if clusters[node] >= 0 else "0.6",
        leaf_label_func=lambda node: (
            f"{clusters[node] if clusters[node] >= 0 else 'several'} ({shares[node]:.1%})"
        ),
        leaf_rotation=90,
        leaf_font_size=8,
        ax=ax,
    )
    lowest, highest = min(heights[1] for heights in drawn["dcoord"]), linkage[-1, 2]
    margin = max(highest - lowest, 0.01) / 10
    ax.set_ylim(max(0, lowest - margin), highest + margin)
    return ax


def weights(model: Any, *, order: int = 1, ax: Any = None) -> Any:
    """The learned weights of an `HCLCE`'s `order`; or a `ScalableHCLCE`'s `partition_quality_`."""
    model = _display.fitted(model)
    learned = isinstance(model, HCLCE) and order in model.weight_n_iter_
    if order != 1 and not learned:
        raise ValueError(f"This model has learned no weights of order {order!r}.")
    ax, names = _axes(ax), [_plain(name) for name in model.partition_names_]
    places = np.arange(len(names))
    if order == 1:
        values = model.order_weights_[1] if learned else model.partition_quality_
        ax.barh(places, values, height=0.8 if len(names) <= _MAX_TICKS else 1)
        ax.set(
            xlabel="weight" if learned else "NMI with the consensus", ylim=(len(names) - 0.5, -0.5)
        )
    else:
        table = squareform(model.order_weights_[order])
        np.fill_diagonal(table, np.nan)
        ax.figure.colorbar(ax.imshow(table), ax=ax, label="weight", shrink=0.8)
        if len(names) <= _MAX_TICKS:
            ax.set_xticks(places, names, fontsize=8, rotation=90)
    if len(names) <= _MAX_TICKS:
        ax.set_yticks(places, names, fontsize=8)
    ax.set_title(f"Weights of order {order}" if learned else "Base partitions")
    return ax


def cluster_count_scores(model: Any, *, ax: Any = None) -> Any:
    """A `ScalableHCLCE`'s score for each number of clusters, with the fitted number marked."""
    model, ax = _display.fitted(model, ScalableHCLCE), _axes(ax)
    scores = model.cluster_count_scores_
    ax.plot(list(scores), list(scores.values()), marker=".")
    ax.axvline(model.n_clusters_, color="C1", linestyle="--", label=f"k = {model.n_clusters_}")
    ax.set(title="Number of clusters", xlabel="k", ylabel="score")
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax
