"""`ScalableHCLCE`, which keeps the results of the default method."""

import copy
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._estimator import ConsensusEstimator
from .._input.arguments import positive_integer
from .._input.rows import Rows, look_up
from .._input.values import MissingLabel
from .._linalg.linkage import by_size, cut, scipy_linkage
from .._runtime.progress import progress_bar
from .._runtime.threads import limit_threads
from .._scaling.landmarks import Leaves
from .._storage.records import RECORDS
from .agreement.hierarchy import RowLeaves
from .agreement.offers import Objective
from .by_agreement import Gains
from .fit import N_STAGES, Route, fit
from .options import Options

RECORDS.update(gains=Gains, objective=Objective, row_leaves=RowLeaves)

# Few callers read these, so each is computed at its first use, or when the model is pickled.
DEFERRED = ("_leaves", "_merges", "linkage_", "n_landmarks_", "cluster_count_scores_")


class ScalableHCLCE(ConsensusEstimator):
    """Consensus clustering in time and memory linear in the number of samples.

    Where the base partitions agree on many clusters, the agreement method maximises the sum of
    adjusted Rand indices with them. Otherwise a few hundred weighted landmark rows are clustered,
    by the published method or by average link, and every row goes to its closest cluster. A base
    partition that agrees with no other is left out, with a warning.

    Parameters
    ----------
    n_clusters : int or "auto", default="auto"
        The number of clusters. "auto" takes the best of `cluster_count_scores_`, or the number that
        the agreement method finds, or 1 if the base partitions say so.
    method : {"auto", "hclce", "linkage", "agreement"}, default="auto"
        Force the published method, average link, or the agreement method.
    min_clusters : int, optional
        The smallest number that "auto" may take. By default, scores start at 2.
    max_clusters : int, optional
        The largest number that "auto" may take. By default, scores end at twice that of the median
        base partition, or at 50 if that is more, and the agreement method has no bound.
    min_cluster_size : int, optional
        The fewest samples that may form a cluster; smaller groups join one. By default it is a
        tenth of the mean cluster, and smaller groups count if the base partitions support them.
        A result of the agreement method has no floor by default.
    n_landmarks : int, optional
        With more distinct rows than this, this many landmarks are drawn, and "auto" keeps to the
        methods that use them. By default up to 1,000 distinct rows are all used, and past that 500:
        250 where the partitions suit the published method, and at least 4 for each cluster.
    missing_label : label, list of labels or None, default=-1
        What means "not assigned", as NaN and None always do. None makes -1 an ordinary label.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the rows that are drawn, the landmarks and the eigensolver.
    n_jobs : int, optional
        The most threads to use; by default, all of Numba's. It never changes the result.
    verbose : bool, default=False
        Show a progress bar on standard error.

    Attributes
    ----------
    labels_ : int32 array of shape (n_samples,)
        Clusters 0 to `n_clusters_` - 1, and -1 for a row without labels. Lazy for Dask input.
    confidence_ : float32 array of shape (n_samples,)
        In [0, 1]: how well a sample's base clusters match its cluster, on average. It is low
        between two clusters, with few labels, or far from all.
    n_clusters_ : int
        The number of clusters.
    method_ : {"hclce", "linkage", "agreement"}
        The method whose result was kept.
    cluster_count_scores_ : dict
        The score in [0, 1] of each number of clusters from `min_clusters` to `max_clusters`.
    cluster_stability_ : array of shape (n_clusters,)
        Each cluster's best Jaccard index with a base cluster, averaged over the partitions.
    cluster_support_ : array of shape (n_clusters,)
        The share of base partitions that label each cluster's members.
    partition_quality_ : array of shape (n_partitions,)
        Each base partition's NMI with the consensus; `named_quality_` has it by column name.
    partition_names_ : list
        The column names, or positions.
    linkage_ : array of shape (n_landmarks - 1, 4)
        The hierarchy, in SciPy's format. See `leaves`.
    n_landmarks_ : int
        The leaves of `linkage_`: the landmarks, or for the agreement method the distinct rows.
    n_features_in_ : int
        The number of base partitions. If their names are strings, `feature_names_in_` has them.

    Examples
    --------
    >>> from hclce_fast import ScalableHCLCE
    >>> runs = [[0, 1, 0], [0, 1, 0], [0, 1, 1], [1, 0, 2], [1, 2, 2]]
    >>> ScalableHCLCE(n_clusters=2).fit(runs).labels_.tolist()
    [0, 0, 0, 1, 1]
    """

    __module__ = "hclce_fast"  # so that pickles name the public class
    _slow_attributes = DEFERRED

    def __init__(
        self,
        n_clusters: int | Literal["auto"] = "auto",
        *,
        method: Literal["auto", "hclce", "linkage", "agreement"] = "auto",
        min_clusters: int | None = None,
        max_clusters: int | None = None,
        min_cluster_size: int | None = None,
        n_landmarks: int | None = None,
        missing_label: MissingLabel = -1,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.method = method
        self.min_clusters = min_clusters
        self.max_clusters = max_clusters
        self.min_cluster_size = min_cluster_size
        self.n_landmarks = n_landmarks
        self.missing_label = missing_label
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, labels: Any, y: None = None, sample_weight: Any = None, partition_weight: Any = None
    ) -> Self:
        """Find the consensus, and return the estimator.

        Parameters
        ----------
        labels : table of shape (n_samples, n_partitions)
            One column for each base partition: a list of rows, an array, a data frame, a memmap,
            or a Zarr or Dask array.
        y : None
            Ignored.
        sample_weight : array of shape (n_samples,), optional
            How many times each sample counts.
        partition_weight : array of shape (n_partitions,) or dict, optional
            How many times each base partition counts, as if its column were repeated; 0 drops it.
            A dict or a Series gives weights by column name, and the other columns get 1.
        """
        options = Options(*(getattr(self, name) for name in Options._fields)).checked()
        for name in ("_route", *DEFERRED):
            self.__dict__.pop(name, None)
        with limit_threads(self.n_jobs), progress_bar(self.verbose, N_STAGES):
            source = self._read(labels, sample_weight, copy=True)
            found = fit(source, options, partition_weight)
            self._keep(found.labeller, found.results())
        self.method_ = found.route.method
        self._route: Route = found.route
        self._rows: Rows | None = source.rows
        return self

    def fit_predict(
        self, labels: Any, y: None = None, sample_weight: Any = None, partition_weight: Any = None
    ) -> Any:
        """Fit, and return `labels_`.

        Parameters
        ----------
        labels, y, sample_weight, partition_weight
            As for `fit`.

        Returns
        -------
        int32 array of shape (n_samples,)
        """
        return self.fit(labels, y, sample_weight, partition_weight).labels_

    @cached_property
    def _leaves(self) -> Leaves | RowLeaves:
        check_is_fitted(self)
        return self._route.leaves()

    @cached_property
    def _merges(self) -> np.ndarray:
        check_is_fitted(self)
        with limit_threads(self.n_jobs):
            return self._route.merges

    @cached_property
    def linkage_(self) -> np.ndarray:
        return scipy_linkage(self._merges)

    @cached_property
    def n_landmarks_(self) -> int:
        return len(self._leaves.labels)

    @cached_property
    def cluster_count_scores_(self) -> dict[int, float]:
        check_is_fitted(self)
        with limit_threads(self.n_jobs):
            return self._route.count_scores

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Nothing changes the route's results or the rows, so the two models share those."""
        twin = copy.copy(self)
        for name in vars(self).keys() - {"_route", "_rows"}:
            setattr(twin, name, copy.deepcopy(vars(self)[name], memo))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        if "_route" in vars(self):
            for name in DEFERRED:
                getattr(self, name)
            self.__dict__.pop("_route", None)
        return super().__getstate__()

    def labels_for(self, n_clusters: int, labels: Any = None) -> Any:
        """Cut the hierarchy at another number of clusters, without fitting again.

        The cuts are nested, and `labels_for(n_clusters_)` is `labels_`.

        Parameters
        ----------
        n_clusters : int
            From 1 to `n_landmarks_`.
        labels : table of shape (n_samples, n_partitions), optional
            Rows of base labels, as for `predict`; by default the training rows.

        Returns
        -------
        int32 array of shape (n_samples,)
        """
        check_is_fitted(self)
        if positive_integer(n_clusters, "n_clusters") > self.n_landmarks_:
            raise ValueError(
                f"n_clusters={n_clusters} is more than the hierarchy's {self.n_landmarks_} leaves, "
                "which are the distinct rows or the landmarks (see n_landmarks)."
            )
        leaves = self._leaves
        names = by_size(cut(self._merges, n_clusters), leaves.landmarks.counts)
        if n_clusters > self.n_clusters_:
            return self._label_leaves(names, labels)
        merged = np.full(self.n_clusters_ + 1, -1, np.int32)  # the last entry is for -1
        merged[leaves.labels] = leaves.labels if n_clusters == self.n_clusters_ else names
        return look_up(merged, self.labels_ if labels is None else self.predict(labels))

    def leaves(self, labels: Any = None) -> Any:
        """The leaf of `linkage_` that each row belongs to.

        Parameters
        ----------
        labels : table of shape (n_samples, n_partitions), optional
            Rows of base labels, as for `predict`; by default the training rows.

        Returns
        -------
        int32 array of shape (n_samples,)
        """
        check_is_fitted(self)
        return self._label_leaves(np.arange(self.n_landmarks_), labels)

    def _label_leaves(self, names: np.ndarray, labels: Any) -> Any:
        rows = self._rows if labels is None else self._open_new(labels)
        if rows is None:
            raise ValueError(
                "This model was fitted from a file or on Dask, and its pickle does not hold the "
                "rows. Pass them as `labels`."
            )
        with limit_threads(self.n_jobs):
            return rows.map(self._leaves.finder(self._labeller, names), np.int32)[0]
