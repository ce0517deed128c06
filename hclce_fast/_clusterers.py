"""Preparing a user's clusterer and its subset of the features for one run, and making the runs."""

import numbers
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.cluster import AgglomerativeClustering
from sklearn.compose import ColumnTransformer, make_column_selector
from sklearn.pipeline import Pipeline
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import threadpool_limits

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


def seeded(
    clusterer: Any,
    seed: int,
    name: str = "clusterers",
    *,
    some_rows: bool = False,
    some_columns: bool = False,
    precomputed: bool = False,
) -> Any:
    """A copy in which every `random_state` that was left open is set.

    It is refused if it cannot work on an array of features, or on only some rows or columns.
    """
    if not hasattr(clusterer, "fit") or not hasattr(clusterer, "get_params"):
        raise TypeError(f"{name} must follow scikit-learn's estimator API, got {clusterer!r}.")
    copy = clone(clusterer)
    seeds = {}
    for parameter, value in copy.get_params().items():
        if isinstance(value, str) and value.startswith("precomputed") and not precomputed:
            raise ValueError(
                f"{name} cannot use {parameter}={value!r}, as each run gets its own subset of the "
                "features. Pass features, and let the clusterer find the neighbours, as DBSCAN() "
                "and SpectralClustering(affinity='nearest_neighbors') do. For a graph alone, "
                "cluster it yourself, and join the results with hclce_fast.from_runs."
            )
        if isinstance(value, ColumnTransformer):
            _check_column_choice(value, name, some_columns)
        if parameter.split("__")[-1] == "random_state" and value is None:
            seeds[parameter] = seed
    last = last_step(copy)
    connectivity = last.connectivity if isinstance(last, AgglomerativeClustering) else None
    if some_rows and connectivity is not None and not callable(connectivity):
        raise ValueError(
            f"{name} cannot use a connectivity matrix of all samples, as each run gets only some. "
            "Pass a function, as in connectivity=functools.partial(kneighbors_graph, "
            "n_neighbors=10), or set max_samples=1.0."
        )
    return copy.set_params(**seeds)


def _check_column_choice(transformer: ColumnTransformer, name: str, some_columns: bool) -> None:
    choices = [columns for _, _, columns in transformer.transformers]
    if some_columns or any(map(_needs_a_frame, choices)):
        raise ValueError(
            f"A ColumnTransformer in {name} would not find its columns: each run gets an array "
            "without names, and with max_features only some columns. Apply it first, as in "
            "make_pipeline(transformer, estimator), and leave it out of the clusterer."
        )


def _needs_a_frame(columns: Any) -> bool:
    """Whether a `ColumnTransformer` chooses these columns by name or by type."""
    keys = [columns.start, columns.stop] if isinstance(columns, slice) else np.ravel(columns)
    return any(isinstance(key, str | make_column_selector) for key in keys)


def in_parallel(
    function: Callable[..., Any],
    calls: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    prefer: str | None = None,
) -> Iterable[Any]:
    """`function(*call)` for each call, in order: one by one, if joblib's backend can do that."""
    try:
        parallel = Parallel(n_jobs, prefer=prefer, return_as="generator")
    except ValueError:  # the multiprocessing backend
        return Parallel(n_jobs)(delayed(_without_openmp)(function, *call) for call in calls)
    return parallel(delayed(function)(*call) for call in calls)


def _without_openmp(function: Callable[..., Any], *arguments: Any) -> Any:
    """A forked worker hangs if it uses the OpenMP threads that its parent has started."""
    with threadpool_limits(1, "openmp"):
        return function(*arguments)
