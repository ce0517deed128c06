"""`BaseClusterings`: from features to a matrix of labels."""

import math
import numbers
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin, clone
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.neighbors import NearestNeighbors
from sklearn.pipeline import Pipeline
from sklearn.utils import gen_batches
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted, validate_data

from ._input.arguments import draw_seed, positive_integer
from ._input.frames import check_same_columns, column_names, is_frame, with_usable_names
from ._storage.format import Stored

AUTO_SAMPLES = 10_000
BATCH_ROWS = 2**16


class _Run(NamedTuple):
    """A fitted clusterer. One without `predict` passes on the label of the nearest fitted row."""

    clusterer: Any
    columns: np.ndarray | None
    neighbours: NearestNeighbors | None

    def assign(self, features: Any) -> np.ndarray:
        labels = np.empty(features.shape[0], np.int32)
        for rows in gen_batches(len(labels), BATCH_ROWS):
            batch = features[rows] if self.columns is None else features[rows][:, self.columns]
            if self.neighbours is None:
                labels[rows] = self.clusterer.predict(batch)
            else:
                last, batch = _last_step(self.clusterer, batch)
                nearest = self.neighbours.kneighbors(batch, return_distance=False)[:, 0]
                labels[rows] = np.asarray(last.labels_)[nearest]
        return labels


def _last_step(clusterer: Any, features: Any) -> tuple[Any, Any]:
    """The estimator that a fitted pipeline ends in, and the features as it gets them."""
    while isinstance(clusterer, Pipeline):
        if len(clusterer) > 1:
            features = clusterer[:-1].transform(features)
        clusterer = clusterer[-1]
    return clusterer, features


def _fit_run(clusterer: Any, features: Any, columns: np.ndarray | None) -> _Run:
    clusterer.fit(features)
    if hasattr(clusterer, "predict"):
        return _Run(clusterer, columns, None)
    last, features = _last_step(clusterer, features)
    if not hasattr(last, "labels_"):
        raise TypeError(f"clusterers need a predict method or labels_, and {last!r} has neither.")
    metric = getattr(last, "metric", None) or "euclidean"
    extra = getattr(last, "metric_params", None)
    power = getattr(last, "p", None) or 2
    neighbours = NearestNeighbors(n_neighbors=1, metric=metric, metric_params=extra, p=power)
    return _Run(clusterer, columns, neighbours.fit(features))


def _share(value: Any, total: int, name: str) -> int:
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        if not 0 < float(value) <= 1:
            raise ValueError(f"{name} as a fraction must be in (0, 1], got {value!r}.")
        return max(1, round(float(value) * total))
    return min(total, positive_integer(value, name, also=" or a fraction"))


def _seeded(clusterer: Any, seed: int) -> Any:
    """A copy in which every `random_state` that was left open is set."""
    if not hasattr(clusterer, "fit") or not hasattr(clusterer, "get_params"):
        raise TypeError(f"clusterers must be scikit-learn estimators, got {clusterer!r}.")
    copy = clone(clusterer)
    parameters = copy.get_params()
    if any(
        isinstance(value, str) and value.startswith("precomputed") for value in parameters.values()
    ):
        raise ValueError(f"{clusterer!r} takes a precomputed matrix, but it would get features.")
    unset = [k for k, v in parameters.items() if k.split("__")[-1] == "random_state" and v is None]
    return copy.set_params(**dict.fromkeys(unset, seed))


class BaseClusterings(Stored, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Cluster dense or sparse features many times, and give one column of labels for each run.

    Each run is fitted on its own sample of rows and features, and then labels every row: by its
    `predict`, or else by the nearest row that it was fitted on. In a pipeline, nearness is
    measured on the features that its last step gets.

    Parameters
    ----------
    clusterers : list of scikit-learn clusterers or pipelines, optional
        Used in turn. By default, k-means with k spread evenly over `k`.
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
        given = self.clusterers
        if given is not None and (not isinstance(given, Sequence) or not given):
            raise ValueError(f"clusterers must be a non-empty list, got {given!r}.")
        if given is not None and self.k is not None:
            raise ValueError("k applies to the default k-means only: leave out k or clusterers.")
        n_runs = len(given) if given else 20
        if self.n_partitions is not None:
            n_runs = positive_integer(self.n_partitions, "n_partitions")
        if given:
            return [given[run % len(given)] for run in range(n_runs)]
        k: Any = (
            (min(2, n_rows), max(min(2, n_rows), math.isqrt(n_rows))) if self.k is None else self.k
        )
        low, high = k if np.shape(k) == (2,) else (k, k)
        if positive_integer(high, "The largest k", positive_integer(low, "k")) > n_rows:
            raise ValueError(f"k={high} is more than the n_samples={n_rows} in each run.")
        return [KMeans(round(width), n_init=1) for width in np.linspace(high, low, n_runs)]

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
        n_rows = _share(wanted, X.shape[0], "max_samples")
        n_columns = _share(self.max_features, X.shape[1], "max_features")
        rng = np.random.default_rng(draw_seed(self.random_state))

        def task(template: Any) -> Any:
            features, columns = X, None
            if n_rows < X.shape[0]:
                features = X[np.sort(rng.choice(X.shape[0], n_rows, replace=False))]
            if n_columns < X.shape[1]:
                columns = np.sort(rng.choice(X.shape[1], n_columns, replace=False))
                features = features[:, columns]
            return delayed(_fit_run)(_seeded(template, int(rng.integers(2**31))), features, columns)

        with warnings.catch_warnings():  # k above the number of distinct points does no harm
            warnings.filterwarnings("ignore", "Number of distinct clusters", ConvergenceWarning)
            runs = Parallel(self.n_jobs)(map(task, self._templates(n_rows)))
        self._runs = [tuple(run) for run in runs]  # plain, as they are stored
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
        parallel = Parallel(self.n_jobs, prefer="threads", return_as="generator")
        for j, column in enumerate(parallel(delayed(_Run(*run).assign)(X) for run in self._runs)):
            labels[:, j] = column
        return labels
