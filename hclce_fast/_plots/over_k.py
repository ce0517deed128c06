"""Pictures of a fitted `ResampledConsensus`, and the tracking plot of any table of labels."""

from typing import Any

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from .._align import best_match
from .._input.blocks import contingency
from .._input.frames import column_names, is_frame
from .._input.reading import as_table, as_vector
from .._input.values import MissingLabel
from .._metrics import AMBIGUOUS, Classes, ConsensusMatrix, numbers_first
from .._resampling.resamples import ALL_PAIRS_SAMPLES
from .._resampling.verdict import best_row
from .._runtime.limits import require
from .canvas import MAX_TICKS, PIXELS, axes, draw_consensus, mark_k, printable

SCORE_NAMES = {
    "entropy": "entropy",
    "pac": "PAC",
    "delta_area": "delta area",
    "instability": "instability",
    "margin": "margin over the nulls",
}
STRIP_HEIGHT = 0.05  # of the heat map's
TRACKED_SAMPLES = 1_000
NO_COLOUR = -1


def _evenly(samples: np.ndarray, most: int) -> np.ndarray:
    return samples[np.linspace(0, len(samples) - 1, min(most, len(samples))).astype(int)]


def _matrix(runs: np.ndarray) -> np.ndarray:
    return ConsensusMatrix.of_runs(runs).among(np.arange(len(runs)))


def _palette() -> np.ndarray:
    """Ten strong colours, and then ten pale ones."""
    paired = require("matplotlib", "plot").colormaps["tab20"].colors
    return np.array([*paired[::2], *paired[1::2]])


def _ramp(n_colours: int) -> np.ndarray:
    return require("matplotlib", "plot").colormaps["viridis"](np.linspace(0, 0.9, n_colours))[:, :3]


def draw_heatmap(model: Any, k: int | None, annotations: Any, ax: Any) -> Any:
    """Samples are in the order of their clusters, and inside each in that of average link."""
    k = model.n_clusters_ if k is None else k
    title = f"Consensus at k = {k}"
    if k == model.n_clusters_ == 1:
        k = int(model.scores_["k"][best_row(model.scores_)])
        title = f"No clusters; consensus at the best k, {k}"
    labels = model.labels_for(k)
    if k == 1:
        raise ValueError(f"One cluster has no heat map. Choose k from {list(model.runs_)}.")
    strips = _read_annotations(annotations, len(labels))
    shown = _evenly(np.argsort(labels, kind="stable"), PIXELS)
    matrix = _matrix(model.runs_[k][shown])
    tree = hierarchy.linkage(squareform(1 - matrix, checks=False), "average")
    leaves = hierarchy.leaves_list(tree)
    order = leaves[np.argsort(labels[shown[leaves]], kind="stable")]
    ax = draw_consensus(ax, matrix[np.ix_(order, order)], labels[shown[order]], title)
    if strips:
        _draw_strips(ax, strips, shown[order])
    return ax


def _read_annotations(annotations: Any, n_samples: int) -> dict[Any, Classes]:
    if is_frame(annotations):
        annotations = {name: annotations[name] for name in column_names(annotations)}
    if not isinstance(annotations, dict):
        name = getattr(annotations, "name", None) or ""
        annotations = {} if annotations is None else {name: annotations}
    strips = {name: _classes(values) for name, values in annotations.items()}
    if any(len(classes.codes) != n_samples for classes in strips.values()):
        raise ValueError(f"annotations needs a value for each of the {n_samples:,} rows of X.")
    return strips


def _classes(annotation: Any) -> Classes:
    """Unlike labels, an annotation may hold fractions."""
    vector = as_vector(annotation, "annotations")
    if vector.dtype.kind != "f":
        return Classes.of(vector, "annotations")
    values, codes = np.unique(vector, return_inverse=True)  # NaN comes last
    return Classes(codes, [*values[~np.isnan(values)].astype(np.float32), None])


def _draw_strips(ax: Any, strips: dict[Any, Classes], samples: np.ndarray) -> None:
    """Each value has its own colour while the palette lasts, and else a shade by its rank."""
    patch = require("matplotlib.patches", "plot").Patch
    unused, bands, legend = _palette(), [], []
    for name, (codes, values) in strips.items():
        ranked = np.array(numbers_first(values[:-1]), int)  # the last stands for missing values
        colours, named = np.ones((len(values), 3)), ranked
        if len(ranked) <= len(unused):
            colours[ranked], unused = unused[: len(ranked)], unused[len(ranked) :]
        else:
            colours[ranked], named = _ramp(len(ranked)), _evenly(ranked, 3)
        bands.append(colours[codes[samples]])
        legend += [
            patch(color=colours[c], label=printable(f"{name} {values[c]!s}").strip()) for c in named
        ]
    height = STRIP_HEIGHT * len(bands)
    below = ax.inset_axes((0, -height - 0.01, 1, height))
    below.imshow(bands, aspect="auto", interpolation="nearest")
    below.set(xticks=[], yticks=range(len(bands)), yticklabels=list(map(printable, strips)))
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, -height - 0.01)}
    ax.legend(handles=legend, ncols=3, fontsize="small", frameon=False, **place)


def draw_cdf(model: Any, ax: Any) -> Any:
    ax = axes(ax)
    samples = np.random.default_rng(0).permutation(len(model.labels_))[:ALL_PAIRS_SAMPLES]
    for (k, runs), colour in zip(model.runs_.items(), _ramp(len(model.runs_)), strict=True):
        pairs = squareform(_matrix(runs[samples]), checks=False)
        values, counts = np.unique_counts(pairs)
        shares = np.cumsum(counts) / len(pairs)
        style = {"color": "C1", "zorder": 3} if k == model.n_clusters_ else {"color": colour}
        ax.step([0, *values, 1], [0, *shares, 1], where="post", label=str(k), **style)
    ax.axvspan(*AMBIGUOUS, color="0.95", zorder=0)
    ax.set(title="Consensus CDF", xlabel="consensus of a pair", ylabel="share of pairs")
    ax.legend(title="k", ncols=3, loc="lower right", fontsize="small")
    return ax


def draw_scores(model: Any, score: str, ax: Any) -> Any:
    scores, nulls = model.scores_, model.null_scores_
    if score == "margin" and not len(nulls["instability"]):
        raise ValueError("This model has no nulls, and so no margin. Its lowest PAC chose k.")
    ax = axes(ax)
    ks = scores["k"]
    # A null's own margin is over the mean of all nulls, as the data's is.
    of_nulls = (
        nulls["instability"].mean(axis=0) - nulls["instability"]
        if score == "margin"
        else nulls[score]
    )
    null_lines = ax.plot(ks, of_nulls.T, color="0.75", linewidth=1)
    if null_lines:
        null_lines[0].set_label("Gaussian nulls")
    ax.plot(ks, scores[score], color="C0", marker="o", label="data")
    if score == "margin":
        left_out = ~scores["candidate"]
        ax.plot(ks[left_out], scores[score][left_out], "C0o", mfc="white", label="no candidate")
        for k, margin, p_value in zip(ks, scores[score], scores["p_value"], strict=True):
            ax.annotate(
                f"p={p_value:.1g}",
                (k, margin),
                (0, 6),
                textcoords="offset points",
                ha="center",
                size="small",
            )
    elif model._n_tested < len(model.labels_):
        label = f"data, the {model._n_tested:,} samples tested"
        ax.plot(ks, model._tested_scores[score], color="C0", linestyle=":", label=label)
    ax.set(ylabel=SCORE_NAMES[score], ymargin=0.1)
    mark_k(ax, model.n_clusters_)
    return ax


def _shown_clusters(labels: Any, missing_label: MissingLabel) -> np.ndarray:
    """The base clusters of samples that are spread evenly over the table; -1 if missing."""
    matrix = ConsensusMatrix.read(labels, missing_label)
    ensemble = matrix.ensemble
    rows = matrix.row_of
    if len(rows) > TRACKED_SAMPLES:
        # Equal rows are put side by side first, so that each keeps its share of the width.
        rank = np.argsort(ensemble.neighbourly_order())
        rows = _evenly(rows[np.argsort(rank[rows])], TRACKED_SAMPLES)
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
        overlaps = contingency(own, before[labelled] + 1, (len(names), n_colours + 1))
        colour_of = best_match(overlaps[:, 1:])  # the first column counts samples without a colour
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

    palette = _palette()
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
