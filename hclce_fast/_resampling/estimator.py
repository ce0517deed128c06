"""`ResampledConsensus`."""

import math
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._clusterers import count_of, k_bounds
from .._ensemble.distinct import group_rows
from .._input.arguments import draw_seed, positive_integer
from .._input.frames import with_usable_names
from .._runtime.progress import progress_bar, stage
from .._runtime.threads import limit_threads
from .._runtime.warnings import warn
from .._storage.format import Stored
from .clustering import check_clusterer
from .fusing import fuse
from .null import NullTest, run_null_test
from .runs import Plan, make_runs
from .scores import SIGNIFICANCE, Scores, choose_k, score_runs

FEWEST_NULLS = 3


class ResampledConsensus(Stored, ClusterMixin, BaseEstimator):
    """Are there clusters in these features, how many, and how stable are they?

    Random subsets of the samples are clustered at each k, as in ConsensusClusterPlus. A good k
    keeps the same pairs together in all of them. The same is done to Gaussian data with the same
    covariance, the *nulls*, and there are clusters only if some k is more stable than there.

    Parameters
    ----------
    k : (int, int), int or range, default=(2, 10)
        The numbers of clusters to try: the smallest and the largest, or just one, or a `range`.
    clusterer : scikit-learn clusterer or pipeline, optional
        Its last step needs `n_clusters` or `n_components`, which is set to each k. An
        `AgglomerativeClustering` is fitted once for each resample. The default is k-means, started
        from the best of three runs on the first k principal components.
    n_resamples : int, default=25
        The number of subsets. Each serves every k.
    max_samples : int or float, default=0.8
        The samples in each, as a number or a fraction, drawn without replacement.
    max_features : int or float, default=1.0
        The features in each, as a number or a fraction.
    n_nulls : int, default=10
        The number of nulls, at least 3. Each costs as much as the data, or as 2,000 samples of
        larger data. 0 skips the test; the lowest PAC then chooses, which favours a large k.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the resamples, the nulls, and a clusterer whose own seed is None.
    n_jobs : int, optional
        Resamples at a time, through joblib; by default one. It never changes the result.
    verbose : bool, default=False
        Show a progress bar on standard error.

    Attributes
    ----------
    n_clusters_ : int
        The k with the largest gain; or a larger k, if almost no pair is ambiguous there. It is 1,
        with a warning, if no k has a p-value under 0.01.
    labels_ : int32 array of shape (n_samples,)
        `labels_for(n_clusters_)`.
    scores_ : dict of arrays
        A table with a row for each k, ready for `pandas.DataFrame`. Its columns are "k", "pac",
        "delta_area", "entropy", "gain" and "p_value". The last two are NaN without nulls.
    null_scores_ : dict of arrays of shape (n_nulls, n_ks)
        The "pac", "delta_area" and "entropy" of each null.
    runs_ : dict of arrays of shape (n_samples, n_resamples)
        For each k, the labels of each resample, with -1 for a sample that was not drawn. The
        functions of `metrics` take these tables.
    n_features_in_ : int
        The number of features. If their names are strings, `feature_names_in_` has them.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from hclce_fast import ResampledConsensus
    >>> features, _ = make_blobs(120, n_features=5, centers=3, random_state=0)
    >>> ResampledConsensus(k=(2, 4), n_resamples=10, n_nulls=5).fit(features).n_clusters_
    3
    """

    __module__ = "hclce_fast"  # so that pickles name the public class

    def __init__(
        self,
        k: tuple[int, int] | int | range = (2, 10),
        clusterer: Any = None,
        *,
        n_resamples: int = 25,
        max_samples: int | float = 0.8,
        max_features: int | float = 1.0,
        n_nulls: int = 10,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.k = k
        self.clusterer = clusterer
        self.n_resamples = n_resamples
        self.max_samples = max_samples
        self.max_features = max_features
        self.n_nulls = n_nulls
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "labels_")

    def fit(self, X: Any, y: None = None) -> Self:
        """Resample, score each k, and choose one.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Dense and finite, with a row for each sample. The features are not scaled.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        # A fit that fails must not leave a mixture of two models behind.
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        features = self._checked_features(X)
        plan = self._checked_plan(features)
        n_nulls = self._checked_n_nulls()
        rng = np.random.default_rng(draw_seed(self.random_state))

        with limit_threads(self.n_jobs):
            n_stages = 1 + (n_nulls + 1 if n_nulls else 0)
            with progress_bar(self.verbose, n_stages):
                with stage("resampling"):
                    features = _narrowed(features, plan)
                    runs = make_runs(features, plan, rng)
                    scores = score_runs(runs)
                test = run_null_test(features, scores, plan, n_nulls, rng) if n_nulls else None
            self._labels = {k: fuse(table, k) for k, table in runs.items()}

        self.runs_ = runs
        self._keep_scores(plan.ks, scores, test)
        self.n_clusters_ = choose_k(self.scores_, self._labels, was_tested=test is not None)
        self.labels_ = self._labels_at(self.n_clusters_)
        self._warn_about_result()
        return self

    def _checked_features(self, X: Any) -> np.ndarray:
        features = validate_data(
            self,
            with_usable_names(X),
            dtype=[np.float64, np.float32],
            order="C",
            ensure_all_finite=False,
            ensure_min_samples=3,
        )
        is_bad = ~np.isfinite(features)
        if is_bad.any():
            row, column = np.unravel_index(is_bad.argmax(), is_bad.shape)
            raise ValueError(
                f"X has {np.count_nonzero(is_bad):,} NaN or infinite value(s), the first in row "
                f"{row} and column {column}. Impute them, or drop those samples or features."
            )
        return features

    def _checked_plan(self, features: np.ndarray) -> Plan:
        n_samples, n_features = features.shape
        ks = _numbers_of_clusters(self.k)
        n_resamples = positive_integer(self.n_resamples, "n_resamples", least=2)
        n_rows = count_of(self.max_samples, n_samples, "max_samples", _round_down)
        n_columns = count_of(self.max_features, n_features, "max_features", _round_down)
        if ks[-1] > n_rows:
            raise ValueError(
                f"k={ks[-1]} is more than the {n_rows:,} samples in each resample, of "
                f"{n_samples:,} in all. Lower k, or check that the samples are the rows of X."
            )
        n_distinct = len(group_rows(features).firsts)
        if ks[-1] > n_distinct:
            raise ValueError(f"k={ks[-1]} is more than the {n_distinct:,} distinct sample(s) in X.")
        if n_rows == n_samples and n_columns == n_features:
            raise ValueError(
                f"max_samples={self.max_samples!r} and max_features={self.max_features!r} leave "
                "nothing out, so every resample would be the same. Lower one of them."
            )
        if self.clusterer is not None:
            check_clusterer(self.clusterer, features)
        some_columns = n_columns if n_columns < n_features else None
        return Plan(self.clusterer, ks, n_resamples, n_rows, some_columns, self.n_jobs)

    def _checked_n_nulls(self) -> int:
        if self.n_nulls == 0:
            return 0
        return positive_integer(self.n_nulls, "n_nulls", FEWEST_NULLS, also=", or 0 for no test")

    def _keep_scores(self, ks: list[int], scores: Scores, test: NullTest | None) -> None:
        if test is None:
            against_null = {name: np.full(len(ks), np.nan) for name in ("gain", "p_value")}
            self.null_scores_ = {name: np.empty((0, len(ks))) for name in scores}
        else:
            against_null = {"gain": test.gains(), "p_value": test.p_values()}
            self.null_scores_ = test.nulls
        self.scores_ = {"k": np.array(ks), **scores, **against_null}
        # What the nulls were compared with, which is a subset of large data.
        self._tested_scores = scores if test is None else test.observed
        self._n_tested = len(self.runs_[ks[0]]) if test is None else test.n_samples

    def _warn_about_result(self) -> None:
        if self.n_clusters_ == 1:
            warn(
                "No clusters were found: no k that was tried is more stable than on Gaussian data "
                f"(the least p-value is {self.scores_['p_value'].min():.2g}, and {SIGNIFICANCE} is "
                "needed). So n_clusters_ is 1; labels_for(k) still gives each k."
            )
        n_unseen = np.count_nonzero(self.labels_ < 0)
        if n_unseen:
            warn(
                f"{n_unseen:,} sample(s) are in no resample, and get -1. Raise n_resamples or "
                "max_samples."
            )

    def labels_for(self, k: int) -> np.ndarray:
        """The consensus of the runs at k, by average link. Those of two k need not be nested.

        Parameters
        ----------
        k : int
            One of the numbers that were tried, or 1.

        Returns
        -------
        int32 array of shape (n_samples,)
            Clusters from 0, and -1 for a sample that no resample drew.
        """
        check_is_fitted(self)
        return self._labels_at(positive_integer(k, "k"))

    def _labels_at(self, k: int) -> np.ndarray:
        if k == 1:
            any_labels = next(iter(self._labels.values()))
            return np.minimum(any_labels, 0)  # one cluster, and -1 stays
        if k not in self._labels:
            raise ValueError(f"k={k} was not tried. This model has k in {list(self._labels)}.")
        return self._labels[k].copy()


def _numbers_of_clusters(k: Any) -> list[int]:
    if not isinstance(k, range):
        smallest, largest = k_bounds(k, least=2)
        return list(range(smallest, largest + 1))
    if not k or min(k) < 2:
        raise ValueError(f"k must hold numbers of at least 2, got {k!r}.")
    return sorted(k)


def _round_down(value: float) -> int:
    return math.floor(value + 1e-9)  # 0.29 * 100 is a little under 29


def _narrowed(features: np.ndarray, plan: Plan) -> np.ndarray:
    """Wide data rotated into n columns, if only the default k-means sees it. Distances stay."""
    n_samples, n_features = features.shape
    if n_features <= n_samples or plan.clusterer is not None or plan.n_columns is not None:
        return features
    centred = features - features.mean(axis=0)
    triangle = np.asarray(np.linalg.qr(centred.T, mode="r"))
    return np.ascontiguousarray(triangle.T)
