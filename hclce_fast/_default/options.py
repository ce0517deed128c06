"""The parameters of the default method, checked; and `partition_weight` as repeats of columns."""

from typing import Any, NamedTuple

import numpy as np

from .._input.arguments import draw_seed, one_of, optional_integer, positive_integer
from .._input.frames import unwrap
from .._input.values import MissingLabel

METHODS = ("auto", "hclce", "linkage", "agreement")
FINEST = 4  # the most repeats of the lightest column, which rounds a weight by an eighth at most
MOST_ADDED = 1_000  # columns


class Options(NamedTuple):
    """The parameters of `ScalableHCLCE`. None leaves a choice to `plan`."""

    n_clusters: Any = "auto"
    method: str = "auto"
    min_clusters: int | None = None
    max_clusters: int | None = None
    min_cluster_size: float | None = None
    n_landmarks: int | None = None
    missing_label: MissingLabel = -1
    random_state: Any = 0
    n_jobs: int | None = None
    verbose: bool = False

    def checked(self) -> "Options":
        """What a fit reads: None in place of "auto", and a seed as the `random_state`."""
        n_clusters = None
        if not (isinstance(self.n_clusters, str) and self.n_clusters == "auto"):
            n_clusters = positive_integer(self.n_clusters, "n_clusters", also=' or "auto"')
        min_clusters = optional_integer(self.min_clusters, "min_clusters")
        least_max = max(2, min_clusters or 2)
        least_landmarks = n_clusters or min_clusters or 2
        return self._replace(
            n_clusters=n_clusters,
            method=one_of(self.method, "method", *METHODS),
            min_clusters=min_clusters,
            max_clusters=optional_integer(self.max_clusters, "max_clusters", least_max),
            min_cluster_size=optional_integer(self.min_cluster_size, "min_cluster_size"),
            n_landmarks=optional_integer(self.n_landmarks, "n_landmarks", least_landmarks),
            random_state=draw_seed(self.random_state),
        )

    @property
    def fewest_clusters(self) -> int:
        """The number of clusters that the result must at least have."""
        return self.n_clusters or self.min_clusters or 1

    @property
    def least_size(self) -> float:
        """`min_cluster_size`, less what rounding may take from a sum of weights; 0 if not set."""
        return (self.min_cluster_size or 0) * (1 - 1e-9)


def checked_partition_weights(partition_weight: Any, names: list[Any]) -> np.ndarray:
    """One weight for each column, from a sequence, or by name from a mapping or a Series."""
    given = unwrap(partition_weight)
    if given is None:
        return np.ones(len(names))
    if hasattr(given, "keys") and not _is_positional(given, names):
        if unknown := [key for key in given.keys() if key not in names]:  # noqa: SIM118
            raise ValueError(
                f"partition_weight names {unknown!s:.200}, but the columns are {names!s:.200}."
            )
        by_name = dict(given.items())
        given = [by_name.get(name, 1) for name in names]
    weights = np.asarray(given)
    if weights.dtype.kind not in "biuf":
        raise ValueError(f"partition_weight must hold real numbers, got {partition_weight!r:.80}.")
    if weights.shape != (len(names),):
        raise ValueError(
            f"partition_weight has the shape {weights.shape}, expected {(len(names),)}: one weight "
            "for each base partition."
        )
    if not np.isfinite(weights).all() or weights.min() < 0:
        raise ValueError("partition_weight must be finite and not negative.")
    if not weights.any():
        raise ValueError("partition_weight must contain at least one non-zero weight.")
    return weights.astype(float)


def _is_positional(given: Any, names: list[Any]) -> bool:
    """Whether `given` is a Series with pandas' default index, beside columns that have names."""
    positions = list(range(len(names)))
    return hasattr(given, "iloc") and list(given.index) == positions and set(names) != {*positions}


def repeats_for(weights: np.ndarray) -> np.ndarray:
    """The fewest repeats in the proportions of the weights; rounded, unless those are whole."""
    is_used = weights > 0
    used = weights[is_used]
    if (used % 1).any():
        relative = used / used.max()
        ratios = relative / max(relative.min(), 1 / MOST_ADDED)
        trials = [scale * ratios for scale in range(1, FINEST + 1)]
        errors = [np.abs(trial.round() / trial - 1).max().round(9) for trial in trials]
        used = trials[int(np.argmin(errors))]
    elif used.max() < 2**53:
        used = used / np.gcd.reduce(used.astype(np.int64))
    relative = used / used.max()  # so that their sum cannot overflow
    affordable = relative / relative.sum() * (len(used) + MOST_ADDED)
    shrunk = np.minimum(used, affordable)
    repeats = np.zeros(len(weights), int)
    repeats[is_used] = np.maximum(shrunk.round(), 1)
    return repeats
