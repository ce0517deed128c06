"""What the estimators share: scikit-learn's conventions, the fitted attributes and `predict`."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted, validate_data

from ._ensemble.ensemble import Clustered, Ensemble
from ._input.frames import check_same_columns
from ._input.reading import Source, as_table, open_rows, read_labels
from ._input.rows import Rows
from ._linalg.linkage import by_size
from ._runtime.threads import limit_threads
from ._scaling.labeller import Labeller, Results, label_all, results_of, warn_if_giant
from ._scaling.profiles import Profiles
from ._storage.format import Stored


class ConsensusEstimator(Stored, ClusterMixin, BaseEstimator):
    """The base of `HCLCE`, `ScalableHCLCE` and the baselines."""

    __metadata_request__fit = {"labels": UNUSED}
    __metadata_request__predict = {"labels": UNUSED}

    missing_label: Any
    n_jobs: int | None
    _slow_attributes: tuple[str, ...] = ()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "labels_")

    def __dir__(self) -> list[str]:
        """A notebook shows a model by reading all that this lists, so it omits what takes long."""
        names = set(object.__dir__(self)).difference(self._slow_attributes)
        return [name for name in names if hasattr(self, name)]  # as scikit-learn does

    def _read(self, labels: Any, sample_weight: Any, copy: bool = False) -> Source:
        # A fit that fails must not leave a mixture of two models behind.
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        source = read_labels(labels, sample_weight, self.missing_label, copy)
        validate_data(self, source.table, skip_check_array=True)
        self.partition_names_ = source.names
        return source

    def _keep(self, labeller: Labeller, results: Results) -> None:
        self._labeller = labeller
        self.labels_ = results.labels
        self.confidence_ = results.confidence
        self.n_clusters_ = results.n_clusters
        self.cluster_stability_ = results.cluster_stability
        self.cluster_support_ = results.cluster_support
        self.partition_quality_ = results.partition_quality

    def _label(self, source: Source, coreset: Ensemble, classifier: Profiles) -> None:
        """Label every row by a classifier that was made from the coreset, and keep the results."""
        labeller = Labeller.build(source.label_index, coreset, classifier)
        found = classifier.label(coreset.coded)
        self._keep(labeller, results_of(source.rows, labeller, coreset, found))
        warn_if_giant(coreset, found)

    def _label_exactly(self, source: Source, ensemble: Ensemble, found: np.ndarray) -> None:
        """`_label` for a method that has clustered all distinct rows, and whose labels stand."""
        labels = by_size(found, ensemble.counts)
        self._clustered = Clustered.of(ensemble, labels)
        classifier = Profiles.by_distance(ensemble, labels).pinned(ensemble.clusters, labels)
        self._label(source, ensemble, classifier)
        self.labels_ = np.asarray(self.labels_)
        self.confidence_ = np.asarray(self.confidence_)

    @property
    def named_quality_(self) -> dict[Any, float]:
        """`partition_quality_` by column name."""
        check_is_fitted(self)
        return dict(zip(self.partition_names_, self.partition_quality_.tolist(), strict=True))

    def _open_new(self, labels: Any) -> Rows:
        check_is_fitted(self)
        table = as_table(labels)
        validate_data(self, table, skip_check_array=True, reset=False)
        check_same_columns(table, self.partition_names_)
        return open_rows(table, keep=False)

    def predict(self, labels: Any) -> Any:
        """The cluster of each new row of base labels.

        A label that the fit never saw counts as missing, and a row with no other gets -1. The
        training rows get `labels_`. A Dask array gives a lazy Dask array.

        Parameters
        ----------
        labels : table of shape (n_samples, n_partitions)
            In the columns that `fit` saw.

        Returns
        -------
        int32 array of shape (n_samples,)
        """
        with limit_threads(self.n_jobs):
            return label_all(self._open_new(labels), self._labeller)

    def fit_predict(self, labels: Any, y: None = None, sample_weight: Any = None) -> Any:
        """Fit, and return `labels_`.

        Parameters
        ----------
        labels, y, sample_weight
            As for `fit`.

        Returns
        -------
        int32 array of shape (n_samples,)
        """
        return self.fit(labels, sample_weight=sample_weight).labels_
