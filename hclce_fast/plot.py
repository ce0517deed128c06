"""Pictures of a fitted estimator, or of a pipeline that ends in one. Needs the `plot` extra.

Each function draws on `ax` if given, and returns the axes. None grows with the number of samples.
"""

from typing import Any

import numpy as np
from scipy.cluster import hierarchy

from . import _display
from ._default.estimator import ScalableHCLCE
from ._hclce.estimator import HCLCE
from ._input.arguments import positive_integer
from ._runtime.optional import require

__all__ = ["cluster_count_scores", "dendrogram", "heatmap", "orders", "weights"]

_MAX_TICKS = 40
_NAMES = 50, 250  # any axes has room for the first; a new figure grows to hold the second
_NAME_POINTS = 6  # the least height of a name, on axes that hold more than that
_NAME_LENGTH = 40


def _axes(ax: Any, n_panels: int = 1, size: tuple[float, float] = (6, 5)) -> Any:
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot", "plot")
    return pyplot.subplots(1, n_panels, figsize=size, layout="constrained")[1]


def _plain(name: Any) -> str:
    text, half = str(name), _NAME_LENGTH // 2
    text = text if len(text) <= _NAME_LENGTH else f"{text[: half - 1]}…{text[-half:]}"
    return text.replace("$", r"\$")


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
    """How often the base partitions put two samples together, in cluster order.

    Parameters
    ----------
    model : ScalableHCLCE or HCLCE
        Fitted; or a pipeline that ends in one.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    view, ax = _display.layout(_display.fitted(model)), _axes(ax)
    image = _draw_matrix(ax, _display.agreement(view), view.labels, top=1.0)
    ax.figure.colorbar(image, ax=ax, label="share of partitions that agree", shrink=0.8)
    ax.set(title="Consensus", ylabel="cluster")
    return ax


def orders(model: Any, *, ax: Any = None) -> Any:
    """One panel for each order's M^d and one for the fused M, as in the paper's Fig. 5.

    A `ScalableHCLCE` keeps no matrices, so orders 1 to 3 are solved anew on its landmarks,
    whichever method gave its clusters.

    Parameters
    ----------
    model : ScalableHCLCE or HCLCE
        Fitted; or a pipeline that ends in one.
    ax : matplotlib.axes.Axes or a sequence of them, optional
        One axes for each panel, or one to divide; by default a new figure.

    Returns
    -------
    array of matplotlib.axes.Axes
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
        panel.tick_params(labelleft=panel is panels[0])
    return panels


def dendrogram(model: Any, *, n_branches: int = 30, ax: Any = None) -> Any:
    """The top of the hierarchy. Each branch shows its cluster and its share of the samples.

    Parameters
    ----------
    model : ScalableHCLCE
        Fitted; or a pipeline that ends in one.
    n_branches : int, default=30
        The most branches. A group below a quarter of 1 / `n_branches` of the samples gets none
        unless it is a cluster, and counts towards the largest branch of the group that it joins.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    model = _display.fitted(model, ScalableHCLCE)
    tree = _display.branches(model, positive_integer(n_branches, "n_branches", least=2))
    ax = _axes(ax)
    ax.set(title="Hierarchy", ylabel="1 - similarity", xlabel="cluster (share of samples)")
    if not len(tree.linkage):
        return ax
    clusters = tree.clusters
    hierarchy.dendrogram(
        tree.linkage,
        link_color_func=lambda node: f"C{clusters[node] % 10}" if clusters[node] >= 0 else "0.3",
        leaf_label_func=lambda leaf: (
            f"{clusters[leaf] if clusters[leaf] >= 0 else 'several'} ({tree.shares[leaf]:.1%})"
        ),
        leaf_rotation=90,
        leaf_font_size=8,
        ax=ax,
    )
    lowest, highest = tree.linkage[[0, -1], 2]
    margin = max(highest - lowest, 0.01) / 10
    ax.set_ylim(max(0, lowest - margin), highest + margin)
    return ax


def weights(model: Any, *, order: int = 1, ax: Any = None) -> Any:
    """The base partitions by name, from the highest value down.

    The values are an `HCLCE`'s learned weights, or a `ScalableHCLCE`'s `partition_quality_`. If
    the axes is too small for all names, the middle of the list is left out, and the title says so.

    Parameters
    ----------
    model : ScalableHCLCE or HCLCE
        Fitted; or a pipeline that ends in one.
    order : {1, 2, 3}, default=1
        For an `HCLCE`. Orders 2 and 3 weigh pairs of partitions, and are drawn as a matrix.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    model = _display.fitted(model)
    learned = isinstance(model, HCLCE) and order in model.weight_n_iter_
    if order != 1 and not learned:
        raise ValueError(f"This model has learned no weights of order {order!r}.")
    count = len(model.partition_names_)
    height = max(5, 1 + min(count, _NAMES[1]) / 8)
    ax = _axes(ax, size=(6 if order == 1 else height + 1, height))
    points = 72 * ax.bbox.height / ax.figure.dpi
    room = max(_NAMES[0], int(points / _NAME_POINTS))

    values = model.order_weights_[order] if learned else model.partition_quality_
    if order != 1:
        values = _display.pair_table(values, count)
    ranked = np.argsort(-(values if order == 1 else values.sum(axis=1)), kind="stable")
    title = f"Weights of order {order}" if learned else "Base partitions"
    if count > room:
        ranked = np.delete(ranked, slice(room // 2, -(room // 2)))
        title += f": the first and last {room // 2} of {count:,}"
        ax.axhline(room // 2 - 0.5, color="C1", linestyle="--", linewidth=1)

    places, names = np.arange(len(ranked)), [_plain(model.partition_names_[j]) for j in ranked]
    font = min(8, points / len(ranked))
    if order == 1:
        ax.barh(places, values[ranked])
        ax.set_xlabel("weight" if learned else "NMI with the consensus")
    else:
        table = np.where(places[:, None] == places, np.nan, values[np.ix_(ranked, ranked)])
        ax.figure.colorbar(ax.imshow(table), ax=ax, label="weight", shrink=0.8)
        ax.set_xticks(places, names, fontsize=font, rotation=90)
    ax.set_yticks(places, names, fontsize=font)
    ax.set(title=title, ylim=(len(ranked) - 0.5, -0.5))
    return ax


def cluster_count_scores(model: Any, *, ax: Any = None) -> Any:
    """The score of each number of clusters, with the fitted number marked.

    Parameters
    ----------
    model : ScalableHCLCE
        Fitted; or a pipeline that ends in one.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    model, ax = _display.fitted(model, ScalableHCLCE), _axes(ax)
    scores = model.cluster_count_scores_
    ax.plot(list(scores), list(scores.values()), marker=".")
    ax.axvline(model.n_clusters_, color="C1", linestyle="--", label=f"k = {model.n_clusters_}")
    ax.set(title="Number of clusters", xlabel="k", ylabel="score")
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax
