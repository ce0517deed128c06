"""What the pictures share: new axes, printable names, and a matrix in cluster order."""

from itertools import pairwise
from typing import Any

import numpy as np

from .._runtime.limits import require

PIXELS = 600  # on each side of a matrix
MAX_TICKS = 40
NAME_LENGTH = 40


def axes(ax: Any, n_panels: int = 1, size: tuple[float, float] = (6, 5)) -> Any:
    """`ax`, or if that is None the axes of a new figure."""
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot", "plot")
    _, new_axes = pyplot.subplots(1, n_panels, figsize=size, layout="constrained")
    return new_axes


def printable(name: Any) -> str:
    """A long name loses its middle, and "$" does not start a formula."""
    text = str(name)
    if len(text) > NAME_LENGTH:
        half = NAME_LENGTH // 2
        text = f"{text[: half - 1]}…{text[-half:]}"
    return text.replace("$", r"\$")


def draw_matrix(ax: Any, matrix: np.ndarray, labels: np.ndarray, top: float) -> Any:
    """Outline each cluster on the diagonal, and name those that have room for it."""
    image = ax.imshow(matrix, cmap="Blues", vmin=0, vmax=top)
    changes = np.flatnonzero(np.diff(labels)) + 1
    edges = np.concatenate([[0], changes, [len(labels)]]) - 0.5
    for low, high in pairwise(edges):
        ax.plot([low, high, high, low, low], [low, low, high, high, low], "C1", linewidth=0.7)
    centres = (edges[:-1] + edges[1:]) / 2
    named = centres[np.diff(edges) >= len(labels) / MAX_TICKS]
    ax.set_yticks(named, labels[named.astype(int)])
    ax.set(xticks=[], xlim=(edges[0], edges[-1]), ylim=(edges[-1], edges[0]))
    return image


def draw_consensus(ax: Any, matrix: np.ndarray, labels: np.ndarray, title: str) -> Any:
    ax = axes(ax)
    image = draw_matrix(ax, matrix, labels, top=1.0)
    ax.figure.colorbar(image, ax=ax, label="share of partitions that agree", shrink=0.8)
    ax.set(title=title, ylabel="cluster")
    return ax


def mark_k(ax: Any, n_clusters: int) -> None:
    """Finish a picture of scores over k."""
    ax.axvline(n_clusters, color="C1", linestyle="--", label=f"k = {n_clusters}")
    ax.set(title="Number of clusters", xlabel="k")
    ax.locator_params(axis="x", integer=True)
    ax.legend()
