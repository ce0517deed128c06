"""Pictures of a fitted `ScalableHCLCE` or `HCLCE`."""

from typing import Any

import numpy as np
from scipy.cluster import hierarchy

from . import views
from .canvas import axes, draw_consensus, draw_matrix, mark_k
from .orders import order_matrices

PANEL_WIDTH = 0.85  # of its share of a divided axes


def draw_heatmap(model: Any, ax: Any) -> Any:
    view = views.layout(model)
    return draw_consensus(ax, views.co_association(view), view.labels, "Consensus")


def _panels(ax: Any, count: int) -> np.ndarray:
    """The given axes if there are `count`, the parts of a single one, or those of a new figure."""
    panels = np.ravel(axes(ax, count, size=(3 * count, 3.2)))
    if len(panels) == 1:
        whole = panels[0]
        whole.set_axis_off()
        bounds = [(place / count, 0, PANEL_WIDTH / count, 1) for place in range(count)]
        return np.array([whole.inset_axes(part) for part in bounds])
    if len(panels) != count:
        raise ValueError(f"This model has {count} panels, got {len(panels)} axes.")
    return panels


def draw_orders(model: Any, ax: Any) -> np.ndarray:
    view = views.layout(model)
    matrices = order_matrices(model, view)
    panels = _panels(ax, len(matrices))
    for panel, (order, matrix) in zip(panels, matrices.items(), strict=True):
        # The colours end at a quantile, as a few tiny clusters hold entries far above all others.
        top = float(np.quantile(matrix[matrix > 0], 0.9)) if matrix.any() else 1.0
        draw_matrix(panel, matrix, view.labels, top)
        panel.set_title("fused $M$" if order is None else f"$M^{order}$")
        panel.tick_params(labelleft=panel is panels[0])
    return panels


def draw_dendrogram(model: Any, n_branches: int, ax: Any) -> Any:
    tree = views.branches(model, n_branches)
    ax = axes(ax)
    ax.set(title="Hierarchy", ylabel="height", xlabel="cluster (share of samples)")
    if not len(tree.linkage):
        return ax

    def colour(node: int) -> str:
        cluster = tree.clusters[node]
        return f"C{cluster % 10}" if cluster >= 0 else "0.3"  # grey above the clusters

    def caption(leaf: int) -> str:
        cluster = tree.clusters[leaf]
        name = cluster if cluster >= 0 else "several"
        return f"{name} ({tree.shares[leaf]:.1%})"

    hierarchy.dendrogram(
        tree.linkage,
        link_color_func=colour,
        leaf_label_func=caption,
        leaf_rotation=90,
        leaf_font_size=8,
        ax=ax,
    )
    heights = tree.linkage[:, 2]
    lowest, highest = heights[0], heights[-1]
    margin = max(highest - lowest, 0.01) / 10
    ax.set_ylim(max(0, lowest - margin), highest + margin)
    return ax


def draw_count_scores(model: Any, ax: Any) -> Any:
    scores = model.cluster_count_scores_
    ax = axes(ax)
    ax.plot(list(scores), list(scores.values()), marker=".")
    ax.set_ylabel("score")
    mark_k(ax, model.n_clusters_)
    return ax
