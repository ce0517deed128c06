"""The base partitions by name, with their weights or their quality."""

from typing import Any

import numpy as np

from .._hclce.hclce_estimator import HCLCE
from . import views
from .canvas import axes, printable

FEWEST_NAMES = 50  # are shown on axes of any size
MOST_NAMES = 250  # a new figure grows until it holds this many
NAMES_PER_INCH = 8  # in a new figure
NAME_POINTS = 6  # the least height of a name, past the fewest
FONT_POINTS = 8
POINTS_PER_INCH = 72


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
        values = views.pair_table(values, count)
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
