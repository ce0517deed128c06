"""The classic consensus methods, each from an `Ensemble` to the labels of its rows."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from .._ensemble.coassociation import mean_co_association
from .._ensemble.distinct import merge_equal_rows
from .._ensemble.ensemble import Ensemble
from .._ensemble.reliability import reliability
from .._estimator import ConsensusEstimator
from .._input.arguments import check_enough_rows, draw_seed, positive_integer
from .._input.reading import Source
from .._input.values import MissingLabel
from .._linalg.linkage import average_link, by_size, cut
from .._runtime.limits import require, require_memory
from .._runtime.threads import limit_threads
from .._runtime.warnings import warn
from .._scaling.labeller import warn_if_unlabelled
from . import partitioned, spectral


def _agglomerate(ensemble: Ensemble, weights: np.ndarray, n_clusters: int) -> np.ndarray:
    """Average link on the co-association matrix of the weighted base clusters."""
    similarity = mean_co_association(ensemble, weights)
    tree = average_link(similarity, ensemble.counts)
    return cut(tree, n_clusters)


def eac(ensemble: Ensemble, n_clusters: int, seed: int) -> np.ndarray:
    return _agglomerate(ensemble, np.ones(ensemble.n_base_clusters), n_clusters)


def lwea(ensemble: Ensemble, n_clusters: int, seed: int) -> np.ndarray:
    return _agglomerate(ensemble, reliability(ensemble), n_clusters)


class Method(NamedTuple):
    cluster: Callable[[Ensemble, int, int], np.ndarray]  # takes the number of clusters and a seed
    bytes_per_pair: int = 0  # of distinct rows; 0 for a method that is not quadratic
    partitioner: str = ""  # the optional package that it needs


METHODS = {
    "eac": Method(eac, bytes_per_pair=4),
    "lwea": Method(lwea, bytes_per_pair=4),
    "cspa": Method(partitioned.cspa, bytes_per_pair=72, partitioner="pymetis"),
    "hgpa": Method(partitioned.hgpa, partitioner="mtkahypar"),
    "mcla": Method(partitioned.mcla, partitioner="pymetis"),
    "hbgf": Method(spectral.hbgf),
    "lwgp": Method(spectral.lwgp),
}


class Baseline(ConsensusEstimator):
    """One of `METHODS` under the estimators' input rules."""

    def __init__(
        self,
        method: str,
        n_clusters: int,
        *,
        missing_label: MissingLabel = -1,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.method = method
        self.n_clusters = n_clusters
        self.missing_label = missing_label
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _check_memory(self, n_rows: int) -> None:
        require_memory(
            float(METHODS[self.method].bytes_per_pair * n_rows**2),
            f"{self.method} is quadratic, and on {n_rows:,} distinct rows it",
            "consensus, lwgp and hbgf are linear.",
        )

    def _cluster(
        self, labels: Any, sample_weight: Any
    ) -> tuple[Source, Ensemble, np.ndarray, np.ndarray]:
        """The input, its distinct rows, each sample's row, and each row's cluster."""
        method = METHODS[self.method]
        if method.partitioner:
            require(method.partitioner, "baselines")
        auto_hint = ' ("auto" needs ScalableHCLCE)'
        wanted = positive_integer(self.n_clusters, "n_clusters", also=auto_hint)
        source = self._read(labels, sample_weight)
        ensemble, row_of = merge_equal_rows(source.rows, source.label_index, self._check_memory)
        check_enough_rows(wanted, ensemble.n_rows, len(row_of))
        if wanted in (1, ensemble.n_rows):  # all rows together, or each alone
            found = np.arange(ensemble.n_rows) % wanted
        else:
            found = method.cluster(ensemble, wanted, draw_seed(self.random_state))
        n_found = len(np.unique(found))
        if n_found < wanted:
            warn(f"{self.method} left some clusters empty: it found {n_found} of {wanted}.")
        return source, ensemble, row_of, found

    def fit(self, labels: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Fit with confidences and scores, as the command line reports them."""
        with limit_threads(self.n_jobs):
            source, ensemble, _, found = self._cluster(labels, sample_weight)
            self._label_exactly(source, ensemble, found)
        return self

    def labels_only(self, labels: Any) -> np.ndarray:
        """The labels that `fit` would give, without the time that its scores take."""
        with limit_threads(self.n_jobs):
            _, ensemble, row_of, found = self._cluster(labels, None)
        row_labels = by_size(found, ensemble.counts)
        sample_labels = np.where(row_of < 0, np.int32(-1), row_labels[row_of])
        warn_if_unlabelled(sample_labels)
        return sample_labels
