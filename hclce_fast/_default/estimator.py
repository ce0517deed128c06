"""`ScalableHCLCE` and `consensus`."""

from typing import Any, Literal, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._estimator import ConsensusEstimator
from .._input.arguments import draw_seed, one_of, optional_integer, positive_integer
from .._input.rows import Rows, look_up
from .._input.values import MissingLabel
from .._linalg.linkage import by_size, cut, scipy_linkage
from .._runtime.progress import progress_bar, stage
from .._runtime.threads import limit_threads
from .._scaling.leaves import Leaves
from .count import best_count, score_counts
from .method import cluster_landmarks, draw_landmarks, settle_clusters
from .options import Options
from .tree import Tree, hierarchy, is_fine


class ScalableHCLCE(ConsensusEstimator):
    """Consensus clustering in time and memory linear in the number of samples.

    A few hundred weighted landmark rows are clustered, by the published method where the base
    partitions have about `n_clusters` clusters and by average link where they are finer. Then
    every row goes to its closest cluster.

    Parameters
    ----------
    n_clusters : int or "auto", default="auto"
        The number of clusters. "auto" takes the best of `cluster_count_scores_`.
    method : {"auto", "hclce", "linkage"}, default="auto"
        Force the published method, or average link.
    min_clusters : int, optional
        The smallest number that is scored; by default 2.
    max_clusters : int, optional
        The largest number that is scored; by default twice that of the median base partition,
        from 50 to 2,000.
    min_cluster_size : int, optional
        The fewest samples that may form a cluster; smaller groups join one. By default it is a
        tenth of the mean cluster, and smaller groups count if the base partitions support them.
    n_landmarks : int, optional
        With more distinct rows than this, this many landmarks are drawn. By default up to 1,000
        distinct rows are all used, and past that 500 landmarks: 256 where the partitions suit the
        published method, and at least 4 for each cluster.
    missing_label : label, list of labels or None, default=-1
        What means "not assigned", as NaN and None always do. None makes -1 an ordinary label.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the sample, the landmarks and the eigensolver.
    n_jobs : int, optional
        The most threads to use; by default, all of Numba's. It never changes the result.
    verbose : bool, default=False
        Show a progress bar on standard error.

    Attributes
    ----------
    labels_ : int32 array of shape (n_samples,)
        Clusters 0 to `n_clusters_` - 1, and -1 for a row without labels. Lazy for Dask input.
    confidence_ : float32 array of shape (n_samples,)
        In [0, 1]: low for a sample between two clusters, with few labels, or in a speck.
    n_clusters_ : int
        The number of clusters.
    method_ : {"hclce", "linkage"}
        The method that ran.
    cluster_count_scores_ : dict
        The score in [0, 1] of each number of clusters from `min_clusters` to `max_clusters`.
    cluster_stability_ : array of shape (n_clusters,)
        Each cluster's best Jaccard index with a base cluster, averaged over the partitions.
    partition_quality_ : array of shape (n_partitions,)
        Each base partition's NMI with the consensus; `named_quality_` has it by column name.
    partition_names_ : list
        The column names, or positions.
    linkage_ : array of shape (n_landmarks - 1, 4)
        The hierarchy over the landmarks, in SciPy's format. See `leaves`.
    n_landmarks_ : int
        The number of landmarks, which are the leaves of `linkage_`.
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

    def __init__(
        self,
        n_clusters: int | Literal["auto"] = "auto",
        *,
        method: Literal["auto", "hclce", "linkage"] = "auto",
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

    def fit(self, labels: Any, y: None = None, sample_weight: Any = None) -> Self:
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
        """
        return self._fit(labels, sample_weight, in_full=True)

    def _fit(self, labels: Any, sample_weight: Any, in_full: bool) -> Self:
        """The steps of the method. Unless `in_full`, only those that `labels_` needs."""
        options = self._checked_options()
        with limit_threads(self.n_jobs), progress_bar(self.verbose, n_stages=9):
            rows, label_index = self._read(labels, sample_weight, copy=in_full)
            options = options.bounded_by(label_index)
            with stage("drawing landmarks"):
                landmarks = draw_landmarks(rows, label_index, options)
            with stage("linking landmarks"):
                tree, k = Tree.grow(landmarks, options.n_clusters), options.n_clusters
                if in_full or k is None:
                    self.cluster_count_scores_ = score_counts(tree, landmarks, options)
                if k is None:
                    k = best_count(self.cluster_count_scores_, options)
                    tree = Tree.grow(landmarks, k) if is_fine(landmarks, k) else tree
            self.method_, found = cluster_landmarks(tree, landmarks, k, options)
            rule, found = settle_clusters(landmarks, found, options)
            if in_full:
                self._leaves = Leaves.of(landmarks, found)
                self._merges = hierarchy(tree, landmarks, found)
                self.n_landmarks_, self.linkage_ = len(found), scipy_linkage(self._merges)
                self._rows: Rows | None = rows
            self._label(rows, label_index, landmarks.sample, rule, scored=in_full)
        return self

    def _checked_options(self) -> Options:
        wanted = None
        if not (isinstance(self.n_clusters, str) and self.n_clusters == "auto"):
            wanted = positive_integer(self.n_clusters, "n_clusters", also=' or "auto"')
        fewest = optional_integer(self.min_clusters, "min_clusters")
        return Options(
            wanted,
            one_of(self.method, "method", "auto", "hclce", "linkage"),
            fewest,
            optional_integer(self.max_clusters, "max_clusters", max(2, fewest or 2)) or 0,
            optional_integer(self.min_cluster_size, "min_cluster_size"),
            optional_integer(self.n_landmarks, "n_landmarks", wanted or fewest or 2),
            draw_seed(self.random_state),
        )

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


def consensus(
    labels: Any,
    n_clusters: int | Literal["auto"] = "auto",
    *,
    sample_weight: Any = None,
    **options: Any,
) -> Any:
    """One clustering from many: the `labels_` of `ScalableHCLCE(n_clusters, **options)`.

    Parameters
    ----------
    labels : table of shape (n_samples, n_partitions)
        One row for each sample and one column for each base partition, as for `ScalableHCLCE.fit`.
    n_clusters : int or "auto", default="auto"
        The number of clusters.
    sample_weight : array of shape (n_samples,), optional
        How many times each sample counts.
    **options
        Any other parameter of `ScalableHCLCE`.

    Returns
    -------
    int32 array of shape (n_samples,)
        Clusters from 0, and -1 for a row without labels. Lazy for Dask input.

    Examples
    --------
    >>> from hclce_fast import consensus
    >>> consensus([["a", 1], ["a", 1], ["a", None], ["b", 2]], 2).tolist()
    [0, 0, 0, 1]
    """
    return ScalableHCLCE(n_clusters, **options)._fit(labels, sample_weight, in_full=False).labels_
