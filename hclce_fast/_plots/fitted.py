"""Pictures of a fitted `ScalableHCLCE` or `HCLCE`, whose size does not depend on the samples."""

from typing import Any, NamedTuple

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._baselines import Baseline
from .._default.by_landmarks import solve_published
from .._default.plan import MOST_PUBLISHED
from .._default.scalable import ScalableHCLCE
from .._ensemble.coassociation import mean_co_association
from .._ensemble.ensemble import Ensemble
from .._hclce.evidence import are_factors
from .._hclce.hclce_estimator import HCLCE
from .._linalg.csr import CsrMatrix
from .._linalg.linkage import scipy_linkage
from .._runtime.threads import limit_threads
from .canvas import PIXELS, axes, draw_consensus, draw_matrix, mark_k, printable

Matrices = dict[int | None, np.ndarray]  # each M^d, and under None the fused M

LEAST_BRANCH = 0.25  # of the mean branch of a dendrogram
SEVERAL = -1  # as the cluster of a group that spans several
PANEL_WIDTH = 0.85  # of its share of a divided axes
FEWEST_NAMES = 50  # are shown on axes of any size
MOST_NAMES = 250  # a new figure grows until it holds this many
NAMES_PER_INCH = 8  # in a new figure
NAME_POINTS = 6  # the least height of a name, past the fewest
FONT_POINTS = 8
POINTS_PER_INCH = 72


def checked_model(model: Any, *kinds: type) -> Any:
    """The fitted estimator, or the last step of a pipeline."""
    estimator = model[-1] if isinstance(model, Pipeline) else model
    # The command draws a baseline, which has what an `HCLCE` has but for its orders.
    is_baseline = isinstance(estimator, Baseline) and HCLCE in kinds
    if not (is_baseline or isinstance(estimator, kinds)):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"This plot needs a fitted {names}, got {type(estimator).__name__}.")
    check_is_fitted(estimator)
    return estimator


class Layout(NamedTuple):
    """The ensemble's row at each pixel, in cluster order and in proportion to weight."""

    ensemble: Ensemble
    rows: np.ndarray
    labels: np.ndarray


def layout(model: Any) -> Layout:
    if isinstance(model, ScalableHCLCE):
        ensemble, labels = model._leaves.landmarks, model._leaves.labels
        order = hierarchy.leaves_list(model.linkage_) if len(labels) > 1 else np.zeros(1, int)
    else:
        ensemble, labels = model._clustered.ensemble, model._clustered.labels
        order = np.argsort(labels, kind="stable")
    row_ends = np.cumsum(ensemble.counts[order])
    pixel_centres = (np.arange(PIXELS) + 0.5) / PIXELS * row_ends[-1]
    rows = order[np.searchsorted(row_ends, pixel_centres)]
    return Layout(ensemble, rows, labels[rows])


def co_association(view: Layout) -> np.ndarray:
    """The share of base partitions that put each two pixels together."""
    shown = view.ensemble.take(view.rows, np.ones(PIXELS))
    return mean_co_association(shown, np.ones(shown.n_base_clusters))


def pair_table(weights: np.ndarray, n_partitions: int) -> np.ndarray:
    """The weights of order 2 or 3 as a square, from one for each pair or from their factors."""
    return np.outer(weights, weights) if are_factors(weights, n_partitions) else squareform(weights)


class Branches(NamedTuple):
    """The top of a hierarchy, in SciPy's format."""

    linkage: np.ndarray
    shares: np.ndarray  # of the samples, for each leaf
    clusters: np.ndarray  # for each leaf and then each merge; or SEVERAL


class _Steps(NamedTuple):
    """For each merge of a hierarchy. A group is known by the leaf that leads its heavier side."""

    heavier: np.ndarray
    lighter: np.ndarray
    lighter_share: np.ndarray
    cluster: np.ndarray  # of the union


def _steps(linkage: np.ndarray, leaf_shares: np.ndarray, leaf_clusters: np.ndarray) -> _Steps:
    shares, clusters = leaf_shares.tolist(), leaf_clusters.tolist()
    leaders = list(range(len(shares)))
    light_nodes = []
    for children in linkage[:, :2].astype(int).tolist():
        light, heavy = sorted(children, key=shares.__getitem__)
        shares.append(shares[light] + shares[heavy])
        leaders.append(leaders[heavy])
        clusters.append(clusters[light] if clusters[light] == clusters[heavy] else SEVERAL)
        light_nodes.append(light)
    n_leaves, lights = len(leaf_shares), np.array(light_nodes, int)
    return _Steps(
        heavier=np.array(leaders[n_leaves:], int),
        lighter=np.array(leaders)[lights],
        lighter_share=np.array(shares)[lights],
        cluster=np.array(clusters[n_leaves:], int),
    )


def branches(model: ScalableHCLCE, most: int) -> Branches:
    """Keep the last merges that join two clusters, or two groups that are large enough to show."""
    counts = model._leaves.landmarks.counts
    shares, clusters = counts / counts.sum(), model._leaves.labels.copy()
    steps = _steps(model.linkage_, shares, clusters)
    is_notable = (steps.cluster == SEVERAL) | (steps.lighter_share >= LEAST_BRANCH / most)
    shown = np.flatnonzero(is_notable)[1 - most :]

    for hidden in np.setdiff1d(np.arange(len(is_notable)), shown):
        host = steps.heavier[hidden]
        shares[host] += shares[steps.lighter[hidden]]
        if steps.cluster[hidden] == SEVERAL:
            clusters[host] = SEVERAL

    sides = np.column_stack([steps.heavier[shown], steps.lighter[shown]])
    tips, tip_pairs = np.unique(sides, return_inverse=True)
    similarities = 1 - model.linkage_[shown, 2]
    linkage = scipy_linkage(np.column_stack([tip_pairs.reshape(-1, 2), similarities]))
    return Branches(linkage, shares[tips], np.append(clusters[tips], steps.cluster[shown]))


def _at_pixels(matrices: dict[int | None, CsrMatrix], rows: np.ndarray) -> Matrices:
    return {order: m.to_scipy()[rows][:, rows].toarray() for order, m in matrices.items()}


def _solved_anew(view: Layout) -> Matrices:
    """Run the paper's method on the rows that are shown, each weighing its number of pixels."""
    rows, row_of_pixel, n_pixels = np.unique(view.rows, return_inverse=True, return_counts=True)
    shown = view.ensemble.take(rows, n_pixels.astype(float))
    n_clusters = min(len(np.unique(view.labels)), MOST_PUBLISHED)
    solution, places = solve_published(shown, n_clusters, seed=0, rough=True)
    structures = solution.structures
    # With one base partition, orders 2 and 3 are order 1.
    matrices: dict[int | None, CsrMatrix] = {
        order: structures.get(order, structures[1]).matrix for order in (1, 2, 3)
    }
    matrices[None] = solution.fused.matrix
    return _at_pixels(matrices, places[row_of_pixel])


def order_matrices(model: Any, view: Layout) -> Matrices:
    """Those that an `HCLCE` has kept. The default keeps none, and may have run another method."""
    if isinstance(model, HCLCE):
        return _at_pixels(model._matrices, view.rows)
    with limit_threads(model.n_jobs):
        return _solved_anew(view)


def draw_heatmap(model: Any, ax: Any) -> Any:
    view = layout(model)
    return draw_consensus(ax, co_association(view), view.labels, "Consensus")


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
    view = layout(model)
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
    tree = branches(model, n_branches)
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


def draw_weights(model: Any, order: int, ax: Any) -> Any:
    """Bars for order 1, and a matrix for the orders that weigh pairs of partitions."""
    is_learned = isinstance(model, HCLCE) and order in model.weight_n_iter_
    if order != 1 and not is_learned:
        raise ValueError(f"This model has learned no weights of order {order!r}.")
    count = len(model.partition_names_)
    height = max(5, 1 + min(count, MOST_NAMES) / NAMES_PER_INCH)
    width = 6 if order == 1 else height + 1
    ax = axes(ax, size=(width, height))

    values = model.order_weights_[order] if is_learned else model.partition_quality_
    if order != 1:
        values = pair_table(values, count)
    totals = values if order == 1 else values.sum(axis=1)
    ranked = np.argsort(-totals, kind="stable")

    title = f"Weights of order {order}" if is_learned else "Base partitions"
    height_points = POINTS_PER_INCH * ax.bbox.height / ax.figure.dpi
    room = max(FEWEST_NAMES, int(height_points / NAME_POINTS))
    if count > room:
        half = room // 2
        ranked = np.concatenate([ranked[:half], ranked[-half:]])
        title += f": the first and last {half} of {count:,}"
        ax.axhline(half - 0.5, color="C1", linestyle="--", linewidth=1)

    places = np.arange(len(ranked))
    names = [printable(model.partition_names_[j]) for j in ranked]
    font = min(FONT_POINTS, height_points / len(ranked))
    if order == 1:
        ax.barh(places, values[ranked])
        ax.set_xlabel("weight" if is_learned else "NMI with the consensus")
    else:
        table = values[np.ix_(ranked, ranked)].astype(float)
        np.fill_diagonal(table, np.nan)  # a partition makes no pair with itself
        ax.figure.colorbar(ax.imshow(table), ax=ax, label="weight", shrink=0.8)
        ax.set_xticks(places, names, fontsize=font, rotation=90)
    ax.set_yticks(places, names, fontsize=font)
    ax.set(title=title, ylim=(len(ranked) - 0.5, -0.5))
    return ax
