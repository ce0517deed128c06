"""Preparing a user's clusterer, and its subset of the features, for one run."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from ._input.arguments import positive_integer


def leading_steps(clusterer: Any) -> list[Pipeline]:
    """What comes before the last step of a pipeline, and of the pipelines that it ends in."""
    steps = []
    while isinstance(clusterer, Pipeline):
        if len(clusterer) > 1:
            steps.append(clusterer[:-1])
        clusterer = clusterer[-1]
    return steps


def last_step(clusterer: Any) -> Any:
    """The estimator that a pipeline ends in. Any other estimator is its own last step."""
    while isinstance(clusterer, Pipeline):
        clusterer = clusterer[-1]
    return clusterer


def count_of(value: Any, total: int, name: str, rounded: Callable[[float], int] = round) -> int:
    """How many of `total` an argument asks for, as a number or as a fraction."""
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        if not 0 < float(value) <= 1:
            raise ValueError(f"{name} as a fraction must be in (0, 1], got {value!r}.")
        return max(1, rounded(float(value) * total))
    return min(total, positive_integer(value, name, also=" or a fraction"))


def k_bounds(k: Any, least: int = 1) -> tuple[int, int]:
    """The smallest and the largest number of clusters, from one number or from both."""
    low, high = k if np.shape(k) == (2,) else (k, k)
    smallest = positive_integer(low, "k", least, also=" or a pair (smallest, largest)")
    return smallest, positive_integer(high, "The largest k", least=smallest)


def draw_subset(total: int, size: int, rng: np.random.Generator) -> np.ndarray | None:
    """`size` of `total` positions, without replacement and ascending; None if that is all."""
    if size >= total:
        return None
    return np.sort(rng.choice(total, size, replace=False))


def subtable(features: Any, rows: np.ndarray | None, columns: np.ndarray | None) -> Any:
    """The features of two results of `draw_subset`."""
    if rows is not None:
        features = features[rows]
    return features if columns is None else features[:, columns]


def seeded(clusterer: Any, seed: int, name: str = "clusterers") -> Any:
    """A copy in which every `random_state` that was left open is set."""
    if not hasattr(clusterer, "fit") or not hasattr(clusterer, "get_params"):
        raise TypeError(f"{name} must follow scikit-learn's estimator API, got {clusterer!r}.")
    copy = clone(clusterer)
    seeds = {}
    for parameter, value in copy.get_params().items():
        if isinstance(value, str) and value.startswith("precomputed"):
            raise ValueError(
                f"{clusterer!r} takes a precomputed matrix, but it would get features."
            )
        if parameter.split("__")[-1] == "random_state" and value is None:
            seeds[parameter] = seed
    return copy.set_params(**seeds)
