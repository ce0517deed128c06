"""The parameters of the default method, checked."""

from typing import Any, NamedTuple

from .._input.arguments import draw_seed, one_of, optional_integer, positive_integer
from .._input.values import MissingLabel

METHODS = ("auto", "hclce", "linkage", "agreement")


class Parameters(NamedTuple):
    """Those of `ScalableHCLCE`, as they were given."""

    n_clusters: Any = "auto"
    method: str = "auto"
    min_clusters: int | None = None
    max_clusters: int | None = None
    min_cluster_size: int | None = None
    n_landmarks: int | None = None
    missing_label: MissingLabel = -1
    random_state: Any = 0
    n_jobs: int | None = None
    verbose: bool = False


class Options(NamedTuple):
    """What a fit reads. None leaves a choice to `plan`."""

    n_clusters: int | None
    method: str
    min_clusters: int | None
    max_clusters: int | None
    min_cluster_size: int | None
    n_landmarks: int | None
    seed: int

    @classmethod
    def checked(cls, given: Parameters) -> "Options":
        n_clusters = None
        if not (isinstance(given.n_clusters, str) and given.n_clusters == "auto"):
            n_clusters = positive_integer(given.n_clusters, "n_clusters", also=' or "auto"')
        min_clusters = optional_integer(given.min_clusters, "min_clusters")
        least_max = max(2, min_clusters or 2)
        least_landmarks = n_clusters or min_clusters or 2
        return cls(
            n_clusters=n_clusters,
            method=one_of(given.method, "method", *METHODS),
            min_clusters=min_clusters,
            max_clusters=optional_integer(given.max_clusters, "max_clusters", least_max),
            min_cluster_size=optional_integer(given.min_cluster_size, "min_cluster_size"),
            n_landmarks=optional_integer(given.n_landmarks, "n_landmarks", least_landmarks),
            seed=draw_seed(given.random_state),
        )

    @property
    def fewest_clusters(self) -> int:
        """The number of clusters that the result must at least have."""
        return self.n_clusters or self.min_clusters or 1

    @property
    def least_size(self) -> float:
        """`min_cluster_size`, less what rounding may take from a sum of weights; 0 if not set."""
        return (self.min_cluster_size or 0) * (1 - 1e-9)
