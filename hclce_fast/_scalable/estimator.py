"""`ScalableHCLCE` and `consensus`."""

from typing import Any, Literal, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._estimator import (
    ConsensusEstimator,
    check_enough_rows,
    draw_seed,
    positive_integer,
    warn_if_unlabelled,
)
from .._input.rows import Rows
from .._input.values import MissingLabel
from .._linalg.linkage import by_size, cut, scipy_linkage
from .._runtime.progress import progress_bar, stage
from .._runtime.threads import limit_threads
from .._runtime.warnings import warn
from .model import Budget, Recipe, cluster_landmarks, summarise

CLEAR_SCORE = 0.05


class ScalableHCLCE(ConsensusEstimator):
    """Consensus clustering in time and memory linear in the number of samples.

    High-order evidence between a few hundred landmark rows is made doubly stochastic and
    clustered by average link; then every row is labelled by its closest cluster profile.

    Parameters
    ----------
    n_clusters : int or "auto", default="auto"
        The number of clusters. "auto" takes the best of `cluster_count_scores_`.
    max_clusters : int, default=50
        The largest number that is scored.
    n_landmarks : int, optional
        With more distinct rows than this, this many landmarks are drawn. By default up to 1,000
        distinct rows are all used, and past that 500 landmarks, or 4 for each cluster if more.
    missing_label : int, str, list or None, default=-1
        The labels that mean "not assigned", as NaN, None and "NA" always do, such as
        ``[-1, "Unknown"]``. None makes -1 ordinary.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the sample and the landmarks.
    n_jobs : int, optional
        The most threads to use; by default, all of Numba's. It never changes the result.
    verbose : bool, default=False
        Show a progress bar on standard error.

    Attributes
    ----------
    labels_ : int32 array of shape (n_samples,)
        Clusters 0 to `n_clusters_` - 1, and -1 for a row without labels. Lazy for Dask input.
    confidence_ : float32 array of shape (n_samples,)
        1 - (cosine to the closest other cluster) / (cosine to the sample's own), in [0, 1].
    n_clusters_ : int
    cluster_count_scores_ : dict
        The score in [0, 1] of each number of clusters from 2 to `max_clusters`.
    cluster_stability_ : array of shape (n_clusters_,)
        Each cluster's best Jaccard index with a base cluster, averaged over the partitions.
    partition_quality_ : array of shape (n_partitions,)
        Each base partition's NMI with the consensus; `named_quality_` has it by column name.
    partition_names_ : list
        The column names, or positions.
    linkage_ : array of shape (n_landmarks_ - 1, 4)
        The hierarchy over the landmarks, in SciPy's format. See `leaves`.
    n_landmarks_ : int

    Examples
    --------
    >>> from hclce_fast import ScalableHCLCE
    >>> runs = [[0, 1, 0], [0, 1, 0], [0, 1, 1], [1, 0, 2], [1, 2, 2]]
    >>> ScalableHCLCE(n_clusters=2).fit(runs).labels_.tolist()
    [0, 0, 0, 1, 1]
    """

    _recipe = Recipe()

    def __init__(
        self,
        n_clusters: int | Literal["auto"] = "auto",
        *,
        max_clusters: int = 50,
        n_landmarks: int | None = None,
        missing_label: MissingLabel = -1,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.max_clusters = max_clusters
        self.n_landmarks = n_landmarks
        self.missing_label = missing_label
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, labels: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Find the consensus of `labels`, n samples by m base partitions.

        `labels` may be a list, an array, a data frame, a memmap, or a Zarr or Dask array. A
        sample's weight counts as that many copies of it. `y` is ignored.
        """
        wanted = n_landmarks = None
        if not (isinstance(self.n_clusters, str) and self.n_clusters == "auto"):
            wanted = positive_integer(self.n_clusters, "n_clusters", also=' or "auto"')
        most = positive_integer(self.max_clusters, "max_clusters", least=2)
        if self.n_landmarks is not None:
            n_landmarks = positive_integer(self.n_landmarks, "n_landmarks", least=wanted or 2)
        budget, seed = Budget.plan(n_landmarks, wanted or most), draw_seed(self.random_state)

        with limit_threads(self.n_jobs), progress_bar(self.verbose, n_stages=4):
            rows, label_index = self._read(labels, sample_weight)
            with stage("sampling rows"):
                sample = summarise(rows, label_index, budget, seed)
            check_enough_rows(wanted or 1, sample.n_rows, rows.shape[0])
            with stage("clustering landmarks"):
                found = cluster_landmarks(sample, wanted, most, budget, seed, self._recipe)
                self._describe(label_index, sample, found.profiles)
            with stage("labelling rows"):
                results = rows.map(self._labeller.label, np.int32, np.float32)

        self._tree = found.tree
        self._rows: Rows | None = rows
        self.n_landmarks_ = len(found.tree.labels)
        self.linkage_ = scipy_linkage(found.tree.merges)
        self.cluster_count_scores_ = found.count_scores
        self.labels_, self.confidence_ = results
        warn_if_unlabelled(self.labels_)
        if wanted is None and found.count_scores.get(self.n_clusters_, 1) < CLEAR_SCORE:
            warn(
                f"No number of clusters stands out, so {self.n_clusters_} is a guess. "
                "See cluster_count_scores_, or set n_clusters."
            )
        return self

    def labels_for(self, n_clusters: int, labels: Any = None) -> Any:
        """Cut the hierarchy at another number of clusters, without fitting again.

        The cuts are nested, and `labels_for(n_clusters_)` is `labels_`. Pass `labels` for rows
        other than the training rows.
        """
        check_is_fitted(self)
        if positive_integer(n_clusters, "n_clusters") > self.n_landmarks_:
            raise ValueError(
                f"n_clusters={n_clusters} is more than the hierarchy's {self.n_landmarks_} leaves, "
                "which are the distinct rows or the landmarks (see n_landmarks)."
            )
        tree = self._tree
        names = by_size(cut(tree.merges, n_clusters), tree.landmarks.counts)
        if n_clusters > self.n_clusters_:
            return self._label_leaves(names, labels)
        merged = np.full(self.n_clusters_ + 1, -1, np.int32)  # the last entry is for -1
        merged[tree.labels] = tree.labels if n_clusters == self.n_clusters_ else names
        found = self.labels_ if labels is None else self.predict(labels)
        if isinstance(found, np.ndarray):
            return merged[found]
        return found.map_blocks(merged.take, meta=merged[:0])

    def leaves(self, labels: Any = None) -> Any:
        """The leaf of `linkage_` that each training row, or each row of `labels`, belongs to."""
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
            return rows.map(self._tree.leaf_labeller(self._labeller, names), np.int32)[0]

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_rows" in state and not getattr(state["_rows"], "keep", False):
            state["_rows"] = None
        return state


def consensus(
    labels: Any,
    n_clusters: int | Literal["auto"] = "auto",
    *,
    sample_weight: Any = None,
    **options: Any,
) -> Any:
    """One clustering from many: the `labels_` of `ScalableHCLCE(n_clusters, **options)`.

    `labels` has one row for each sample and one column for each base clustering.

    >>> from hclce_fast import consensus
    >>> consensus([["a", 1], ["a", 1], ["a", None], ["b", 2]], 2).tolist()
    [0, 0, 0, 1]
    """
    return ScalableHCLCE(n_clusters, **options).fit_predict(labels, sample_weight=sample_weight)
