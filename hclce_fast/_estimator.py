"""What the two estimators share: the input rules, `predict`, and the per-sample scores."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted, validate_data

from ._ensemble.ensemble import Clustered, Ensemble
from ._ensemble.scores import cluster_jaccard, partition_nmi
from ._input.containers import as_table, open_rows, warn_if_transposed
from ._input.frames import check_same_columns, column_names
from ._input.label_index import LabelIndex, index_labels
from ._input.rows import Rows
from ._linalg.linkage import by_size
from ._runtime.progress import stage
from ._runtime.threads import limit_threads
from ._runtime.warnings import warn
from ._scaling.labelling import Labeller, Profiles
from ._storage.format import Stored

GIANT_SHARE = 0.9  # a cluster this large is suspect,
USUAL_SHARE = 0.7  # unless the base partitions' largest clusters are at least this large


def warn_if_unlabelled(labels: Any) -> None:
    """Warn about rows that got -1. Lazy labels are not computed for this."""
    if isinstance(labels, np.ndarray) and labels.min() < 0:
        count = np.count_nonzero(labels < 0)
        warn(f"{count:,} sample(s) have no label, or none that the fit has seen, and get -1.")


def _warn_if_lopsided(sample: Ensemble, labels: np.ndarray) -> None:
    share = np.bincount(labels, sample.counts).max() / sample.counts.sum()
    if share < GIANT_SHARE or labels.max() == 0:
        return
    largest, used = np.zeros(sample.n_partitions), sample.widths > 0
    np.maximum.at(largest, sample.partition_of, sample.sizes)
    totals = np.bincount(sample.partition_of, sample.sizes, sample.n_partitions)
    if (usual := np.median(largest[used] / totals[used])) < USUAL_SHARE:
        warn(
            f"One cluster holds {share:.1%} of the samples, while the largest cluster of a typical "
            f"base partition holds {usual:.1%}. If that is not what you expect, ask for more "
            "clusters, or set min_cluster_size in ScalableHCLCE."
        )


class ConsensusEstimator(Stored, ClusterMixin, BaseEstimator):
    """The base of `HCLCE` and `ScalableHCLCE`."""

    __metadata_request__fit = {"labels": UNUSED}
    __metadata_request__predict = {"labels": UNUSED}

    missing_label: Any
    n_jobs: int | None
    labels_: Any

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "labels_")

    def _read(self, labels: Any, sample_weight: Any, copy: bool = False) -> tuple[Rows, LabelIndex]:
        # A fit that fails must not leave a mixture of two models behind.
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        table = as_table(labels)
        validate_data(self, table, skip_check_array=True)
        rows = open_rows(table, sample_weight, copy=copy)
        warn_if_transposed(labels, table)
        self.partition_names_ = column_names(table)
        with stage("counting labels"):
            return rows, index_labels(rows, self.partition_names_, self.missing_label)

    def _label(
        self,
        rows: Rows,
        label_index: LabelIndex,
        sample: Ensemble,
        rule: Profiles,
        scored: bool = True,
    ) -> None:
        """Keep the rule, and label every row by it. If `scored`, add confidences and scores."""
        self._labeller = Labeller.build(label_index, sample, rule)
        self.n_clusters_, found = rule.n_labels, rule.label(*sample.packed)[0]
        with stage("labelling rows"):
            if scored:
                overlaps = sample.overlaps(found, rule.n_labels)
                table = overlaps, sample.partition_of, sample.n_partitions
                self.cluster_stability_ = cluster_jaccard(*table)
                self.partition_quality_ = partition_nmi(*table)
                label = partial(self._labeller.label, confident=True)
                self.labels_, self.confidence_ = rows.map(label, np.int32, np.float32)
            else:
                self.labels_ = rows.map(self._labeller.label, np.int32)[0]
        warn_if_unlabelled(self.labels_)
        _warn_if_lopsided(sample, found)

    def _label_exactly(
        self, rows: Rows, label_index: LabelIndex, ensemble: Ensemble, found: np.ndarray
    ) -> None:
        """`_label` for a method that has clustered all distinct rows, and whose labels stand."""
        found = by_size(found, ensemble.counts)
        self._clustered = Clustered.of(ensemble, found)
        rule = Profiles.by_distance(ensemble, found).pinned(ensemble.clusters, found)
        self._label(rows, label_index, ensemble, rule)
        self.labels_, self.confidence_ = np.asarray(self.labels_), np.asarray(self.confidence_)

    @property
    def named_quality_(self) -> dict[Any, float]:
        """`partition_quality_` by column name."""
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
            found = self._open_new(labels).map(self._labeller.label, np.int32)[0]
        warn_if_unlabelled(found)
        return found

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
