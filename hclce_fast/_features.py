"""`BaseClusterings`: from features to a matrix of labels."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.cluster import FeatureAgglomeration, KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.neighbors import NearestNeighbors
from sklearn.utils import gen_batches
from sklearn.utils.validation import check_is_fitted, validate_data

from ._clusterers import (
    count_of,
    draw_subset,
    in_parallel,
    k_bounds,
    last_step,
    leading_steps,
    seeded,
    subtable,
)
from ._input.arguments import draw_seed, positive_integer
from ._input.frames import check_same_columns, column_names, is_frame, with_usable_names
from ._storage.format import Stored

AUTO_SAMPLES = 10_000
DEFAULT_RUNS = 20
BATCH_ROWS = 2**16


class _Run(NamedTuple):
    """A fitted clusterer. It labels a row by `predict`, or else as the nearest fitted row."""

    clusterer: Any
    columns: np.ndarray | None  # None for all features
    neighbours: NearestNeighbors | None  # None if `predict` is used

    def assign(self, features: Any) -> np.ndarray:
        labels = np.empty(features.shape[0], np.int32)
        for rows in gen_batches(len(labels), BATCH_ROWS):
            batch = subtable(features[rows], None, self.columns)
            labels[rows] = self._assign_batch(batch)
        return labels

    def _assign_batch(self, features: Any) -> np.ndarray:
        if type(self.clusterer) is not KMeans:  # the default needs no copy, which would cost time
            features = features.copy()  # a step with copy=False changes what it is given
        if self.neighbours is None:
            return self.clusterer.predict(features)
        prepared = _prepared(self.clusterer, features)
        nearest = self.neighbours.kneighbors(prepared, return_distance=False)[:, 0]
        return np.asarray(last_step(self.clusterer).labels_)[nearest]


def _prepared(clusterer: Any, features: Any) -> Any:
    """The features as the last step of a fitted pipeline gets them."""
    for step in leading_steps(clusterer):
        features = step.transform(features)
    return features


def _fit_run(clusterer: Any, features: Any, columns: np.ndarray | None) -> _Run:
    """Each use of the features gets a copy, as a step with copy=False changes them."""
    clusterer.fit(features.copy())
    last = last_step(clusterer)
    labels = np.asarray(getattr(last, "labels_", ()))
    # MeanShift finds noise in a fit, but its `predict` never gives any.
    predicts = hasattr(clusterer, "predict")
    loses_noise = predicts and -1 in labels and -1 not in clusterer.predict(features.copy())
    if predicts and not loses_noise:
        return _Run(clusterer, columns, None)
    if len(labels) != features.shape[0] or isinstance(last, FeatureAgglomeration):
        raise TypeError(f"clusterers must label samples by predict or labels_, unlike {last!r}.")
    neighbours = NearestNeighbors(
        n_neighbors=1,
        metric=getattr(last, "metric", None) or "euclidean",
        metric_params=getattr(last, "metric_params", None),
        p=getattr(last, "p", None) or 2,
    )
    return _Run(clusterer, columns, neighbours.fit(_prepared(clusterer, features.copy())))


class BaseClusterings(Stored, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Cluster dense or sparse features many times, and give one column of labels for each run.

    Each run is fitted on its own sample of rows and features, and then labels every row: by its
    `predict`, or by the nearest row that it was fitted on if it has no `predict` that keeps its
    noise. In a pipeline, nearness is measured on the features that its last step gets.

    Parameters
    ----------
    clusterers : list of scikit-learn clusterers or pipelines, optional
        Used in turn. By default, k-means with k spread evenly over `k`. Each gets an array of
        features, so put a `ColumnTransformer` before this estimator.
    n_partitions : int, optional
        The number of runs: by default 20, or one for each of `clusterers`.
    k : int or (int, int), optional
        For the default k-means. By default from 2 to the square root of the rows in a run. Set it
        so that most runs have at least as many clusters as the consensus is to have.
    max_samples : int, float or "auto", default="auto"
        The rows in each run, as a number or a fraction. "auto" is all, up to 10,000.
    max_features : int or float, default=1.0
        The features in each run, as a number or a fraction.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the samples of rows and features, and every clusterer whose own seed is None.
    n_jobs : int, optional
        Runs at a time, through joblib.

    Attributes
    ----------
    clusterers_ : list
        The fitted clusterer of each run.
    n_features_in_ : int
        The number of features that `fit` saw.
    feature_names_in_ : array of shape (n_features,)
        Their names, if `X` was a data frame whose column names are strings.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.pipeline import make_pipeline
    >>> from hclce_fast import BaseClusterings, ScalableHCLCE
    >>> model = make_pipeline(BaseClusterings(), ScalableHCLCE(n_clusters=3))
    >>> model.fit_predict(load_iris().data).shape
    (150,)
    """

    _names: list[Any] | None = None  # a frame's columns; a pickle of 0.1.0 has none

    __module__ = "hclce_fast"  # so that pickles name the public class

    def __init__(
        self,
        clusterers: Sequence[Any] | None = None,
        *,
        n_partitions: int | None = None,
        k: int | tuple[int, int] | None = None,
        max_samples: int | float | str = "auto",
        max_features: int | float = 1.0,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.clusterers = clusterers
        self.n_partitions = n_partitions
        self.k = k
        self.max_samples = max_samples
        self.max_features = max_features
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = []
        return tags

    def _templates(self, n_rows: int) -> list[Any]:
        """The clusterer of each run, not yet copied or seeded."""
        given = self.clusterers
        if given is None:
            return self._default_k_means(n_rows)
        if not isinstance(given, Sequence) or not given:
            raise ValueError(f"clusterers must be a non-empty list, got {given!r}.")
        if self.k is not None:
            raise ValueError("k applies to the default k-means only: leave out k or clusterers.")
        return [given[run % len(given)] for run in range(self._n_runs(len(given)))]

    def _default_k_means(self, n_rows: int) -> list[KMeans]:
        if self.k is None:
            low = min(2, n_rows)
            high = max(low, math.isqrt(n_rows))
        else:
            low, high = k_bounds(self.k)
        if high > n_rows:
            raise ValueError(f"k={high} is more than the n_samples={n_rows} in each run.")
        widths = np.linspace(high, low, self._n_runs(DEFAULT_RUNS))
        return [KMeans(round(width), n_init=1) for width in widths]

    def _n_runs(self, default: int) -> int:
        if self.n_partitions is None:
            return default
        return positive_integer(self.n_partitions, "n_partitions")

    def fit(self, X: Any, y: None = None) -> Self:
        """Fit the runs.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The features, which are not scaled.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        given = with_usable_names(X)
        X = validate_data(
            self,
            given,
            accept_sparse="csr",
            dtype=[np.float64, np.float32],
            accept_large_sparse=False,
        )
        self._names = column_names(given) if is_frame(given) else None
        wanted = AUTO_SAMPLES if self.max_samples == "auto" else self.max_samples
        n_rows = count_of(wanted, X.shape[0], "max_samples")
        n_columns = count_of(self.max_features, X.shape[1], "max_features")
        rng = np.random.default_rng(draw_seed(self.random_state))

        def draw(template: Any) -> tuple[Any, ...]:
            rows = draw_subset(X.shape[0], n_rows, rng)
            columns = draw_subset(X.shape[1], n_columns, rng)
            seed = int(rng.integers(2**31))
            clusterer = seeded(
                template, seed, some_rows=rows is not None, some_columns=columns is not None
            )
            return clusterer, subtable(X, rows, columns), columns

        with warnings.catch_warnings():  # k above the number of distinct points does no harm
            warnings.filterwarnings("ignore", "Number of distinct clusters", ConvergenceWarning)
            runs = list(in_parallel(_fit_run, map(draw, self._templates(n_rows)), self.n_jobs))
        self._runs = [tuple(run) for run in runs]  # so that a pickle names no private class
        self._dtype = X.dtype
        self._n_features_out = len(self._runs)
        self.clusterers_ = [run.clusterer for run in runs]
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Label every row under every run.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Any rows with the features that `fit` saw.

        Returns
        -------
        int32 array of shape (n_samples, n_partitions)
            One column for each run. A clusterer's noise stays -1.
        """
        check_is_fitted(self)
        given = with_usable_names(X)
        X = validate_data(
            self,
            given,
            accept_sparse="csr",
            dtype=self._dtype,
            reset=False,
            accept_large_sparse=False,
        )
        if self._names is not None:
            check_same_columns(given, self._names)
        labels = np.empty((X.shape[0], len(self._runs)), np.int32)
        calls = ((_Run(*stored), X) for stored in self._runs)
        for j, column in enumerate(in_parallel(_Run.assign, calls, self.n_jobs, prefer="threads")):
            labels[:, j] = column
        return labels
