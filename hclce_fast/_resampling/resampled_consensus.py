"""`ResampledConsensus`."""

import math
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._clusterers import count_of, k_bounds
from .._ensemble.distinct import group_rows
from .._input.arguments import draw_seed, positive_integer
from .._input.frames import library_of, with_usable_names
from .._runtime.threads import limit_threads
from .._runtime.warnings import warn
from .._storage.format import Stored
from . import verdict
from .resamples import Plan, check_clusterer, imputed, is_precomputed
from .verdict import SIGNIFICANCE, Round

BATCH_SIZE = 25  # resamples
ROUNDS = Round(1, 10), Round(4, 30), Round(12, 60), Round(32, 120)
FEWEST_NULLS = 3
SAMPLE_WORK = 300  # what a sample costs k-means besides its features, counted in features
MOST_WORK = 8e8  # nulls x resamples x samples x such features; larger data gets fewer rounds
BORDERLINE = 5  # a p-value within this factor of the significance


class ResampledConsensus(Stored, ClusterMixin, BaseEstimator):
    """Are there clusters in these features, how many, and how stable are they?

    Random subsets of the samples are clustered at each k, as in ConsensusClusterPlus. A good k
    keeps the same pairs together in all of them. The same is done to Gaussian data with the same
    covariance, the *nulls*, and there are clusters only if some k is more stable than there.

    Parameters
    ----------
    k : (int, int), int, range or list, default=(2, 10)
        The numbers of clusters to try: the smallest and the largest, or just one, or each of them.
        Any two numbers are the smallest and the largest; `range(4, 9, 4)` tries only 4 and 8.
    clusterer : scikit-learn clusterer or pipeline, optional
        Its last step needs `n_clusters` or `n_components`, which is set to each k. An
        `AgglomerativeClustering` is fitted once for each resample. The default is k-means, started
        from the best of three runs on the first k principal components.
    n_resamples : int or "auto", default="auto"
        The number of subsets. Each serves every k. "auto" is 25, and up to 800 while the verdict
        or k is in doubt. With a `clusterer` or `max_features` it stays at 25.
    max_samples : int or float, default=0.8
        The samples in each, as a number or a fraction, drawn without replacement.
    max_features : int or float, default=1.0
        The features in each, as a number or a fraction.
    n_nulls : int or "auto", default="auto"
        The number of nulls, at least 3. "auto" is 10, and grows likewise up to 120; a precomputed
        matrix has none. 0 skips the test; the lowest PAC then chooses, which favours a large k.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the resamples, the nulls, and a clusterer whose own seed is None.
    n_jobs : int, optional
        Resamples at a time. By default one for each core, but only one with a `clusterer` or
        `max_features`, which go through joblib. It never changes the result.
    verbose : bool, default=False
        Show a progress bar on standard error.

    Attributes
    ----------
    n_clusters_ : int
        The candidate in `scores_` with the largest margin. It is 1, with a warning, if no candidate
        has a p-value under 0.01.
    labels_ : int32 array of shape (n_samples,)
        `labels_for(n_clusters_)`.
    scores_ : dict of arrays
        A table with a row for each k, ready for `pandas.DataFrame`. Its columns are "k", "pac",
        "delta_area", "entropy", "instability", "n_large", "candidate", "gain", "p_value" and
        "margin". The last three are NaN without nulls.
    null_scores_ : dict of arrays of shape (n_nulls, n_ks)
        The "pac", "delta_area", "entropy" and "instability" of each null.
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
    >>> ResampledConsensus(k=(2, 6)).fit(features).n_clusters_
    3
    """

    __module__ = "hclce_fast"  # so that pickles name the public class

    def __init__(
        self,
        k: tuple[int, int] | int | range | list[int] = (2, 10),
        clusterer: Any = None,
        *,
        n_resamples: int | str = "auto",
        max_samples: int | float = 0.8,
        max_features: int | float = 1.0,
        n_nulls: int | str = "auto",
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
            Dense, with a row for each sample, and NaN only if `clusterer` imputes. The features are
            not scaled. For a `clusterer` with `metric="precomputed"`, a square of distances.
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
        rounds = self._checked_rounds(features, plan)
        seed = draw_seed(self.random_state)
        with limit_threads(self.n_jobs):
            findings, test = verdict.run_rounds(features, plan, rounds, seed, self.verbose)

        self.runs_, self._labels, self.scores_ = findings
        self._n_tested, self._tested_scores, self.null_scores_ = test
        best_k = plan.ks[verdict.best_row(self.scores_)]
        p_value = verdict.least_p_value(self.scores_)
        self.n_clusters_ = 1 if p_value >= SIGNIFICANCE else best_k
        self.labels_ = self._labels_at(self.n_clusters_)
        self._warn_about_verdict(best_k, p_value)
        self._warn_about_labels(best_k, plan.ks)
        return self

    def _checked_features(self, X: Any) -> np.ndarray:
        if library_of(X) == "anndata" or sparse.issparse(X):
            raise TypeError(
                "X must be a dense table, not sparse or AnnData. Pass principal components, as in "
                "adata.obsm['X_pca'] or TruncatedSVD(50).fit_transform(X), or else X.toarray(). "
                "For a graph of neighbours, pass the features or the distances behind it."
            )
        features = validate_data(
            self,
            with_usable_names(X),
            dtype=[np.float64, np.float32],
            order="C",
            ensure_all_finite=False,
            ensure_min_samples=3,
        )
        filled, _ = imputed(features, self.clusterer)
        if not np.isfinite(filled).all():
            is_bad = ~np.isfinite(features)
            row, column = np.unravel_index(is_bad.argmax(), is_bad.shape)
            raise ValueError(
                f"X has {np.count_nonzero(is_bad):,} NaN or infinite value(s), the first in row "
                f"{row} and column {column}. Drop those samples or features, or impute them, as "
                "clusterer=make_pipeline(SimpleImputer(), KMeans()) does for NaN."
            )
        return features

    def _checked_plan(self, features: np.ndarray) -> Plan:
        n_samples, n_features = features.shape
        ks = _numbers_of_clusters(self.k)
        n_resamples = BATCH_SIZE if self.n_resamples == "auto" else self.n_resamples
        n_resamples = positive_integer(n_resamples, "n_resamples", 2, ', or "auto"')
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
        some_columns = n_columns if n_columns < n_features else None
        plan = Plan(self.clusterer, ks, n_resamples, n_rows, some_columns, self.n_jobs)
        if self.clusterer is not None:
            check_clusterer(plan, features)
        return plan

    def _checked_rounds(self, features: np.ndarray, plan: Plan) -> list[Round]:
        """Those of `ROUNDS` that are cheap enough, with the numbers that the caller gave."""
        if self.n_nulls == 0:
            return [Round(1, 0)]
        if is_precomputed(self.clusterer):
            reason = "A precomputed matrix has no nulls, so there is no test for clusters."
            if self.n_nulls != "auto":
                raise ValueError(f"{reason} Set n_nulls=0, or pass features.")
            warn(f"{reason} The lowest PAC chooses k. Set n_nulls=0 to silence this.")
            return [Round(1, 0)]
        n_samples = verdict.n_tested(len(features), plan)
        null_work = plan.n_resamples * n_samples * (min(n_samples, features.shape[1]) + SAMPLE_WORK)
        most_nulls = MOST_WORK / null_work if plan.is_compiled else 0
        rounds = [ROUNDS[0], *(later for later in ROUNDS[1:] if later.n_nulls <= most_nulls)]
        if self.n_resamples != "auto":
            rounds = [drawn._replace(n_batches=1) for drawn in rounds]
        if self.n_nulls != "auto":
            also = ', "auto", or 0 for no test'
            n_nulls = positive_integer(self.n_nulls, "n_nulls", FEWEST_NULLS, also)
            rounds = [drawn._replace(n_nulls=n_nulls) for drawn in rounds]
        return list(dict.fromkeys(rounds))

    def _warn_about_verdict(self, best_k: int, p_value: float) -> None:
        evidence = f"the least p-value is {p_value:.2g}, and under {SIGNIFICANCE} is needed"
        if SIGNIFICANCE / BORDERLINE < p_value < SIGNIFICANCE * BORDERLINE:
            found = "No clusters were found" if self.n_clusters_ == 1 else "Clusters were found"
            warn(
                f"{found}, but the verdict is borderline: {evidence}. The best k is {best_k}, "
                f"which labels_for({best_k}) gives. A higher n_nulls makes the p-value steadier."
            )
        elif self.n_clusters_ == 1:
            reason = f"no k is more stable than on Gaussian data ({evidence})"
            if not self.scores_["candidate"].any():
                reason = "each k only splits off outliers"
            warn(
                f"No clusters were found: {reason}. So n_clusters_ is 1; labels_for(k) still "
                "gives each k."
            )

    def _warn_about_labels(self, best_k: int, ks: list[int]) -> None:
        if len(ks) > 1 and self.n_clusters_ == ks[-1]:
            warn(f"The best k is {ks[-1]}, the largest that was tried. Try larger ones too.")
        labels = self._labels[best_k]
        sizes = np.bincount(labels[labels >= 0])
        is_outlier = (labels >= 0) & (sizes[labels] < verdict.fewest_members(len(labels), ks))
        if is_outlier.any():
            warn(
                f"At the best k, {best_k}, the row(s) {np.flatnonzero(is_outlier).tolist()} are in "
                "groups too small to be clusters. Such outliers take up labels and can hide "
                "clusters, so consider a fit without them."
            )
        if n_unseen := np.count_nonzero(self.labels_ < 0):
            warn(
                f"{n_unseen:,} sample(s) are in no resample, or are noise in each, and get -1. "
                "For the first, raise n_resamples or max_samples."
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
    if np.ndim(k) == 1 and len(k) and (len(k) != 2 or isinstance(k, range)):
        return sorted({positive_integer(each, "Each k", least=2) for each in k})
    smallest, largest = k_bounds(k, least=2)
    if isinstance(k, list) and largest > smallest + 1:
        warn(
            f"k={k} is read as every k from {smallest} to {largest}. To say so, pass a tuple. For "
            f"only these two, pass {range(smallest, largest + 1, largest - smallest)}."
        )
    return list(range(smallest, largest + 1))


def _round_down(value: float) -> int:
    return math.floor(value + 1e-9)  # 0.29 * 100 is a little under 29
