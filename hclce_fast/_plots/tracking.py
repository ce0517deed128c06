"""The tracking plot: one band for each clustering, in which a cluster keeps its colour."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._input.frames import column_names
from .._input.reading import as_table
from .._input.values import MissingLabel
from .._metrics.matrix import ConsensusMatrix
from .._runtime.limits import require
from .canvas import MAX_TICKS, axes, printable

SHOWN_SAMPLES = 1_000
NO_COLOUR = -1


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
