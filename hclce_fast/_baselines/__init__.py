"""The classic consensus methods, each from an `Ensemble` to the labels of its rows."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from .._ensemble.distinct import merge_equal_rows
from .._ensemble.ensemble import Ensemble
from .._estimator import ConsensusEstimator
from .._input.arguments import check_enough_rows, draw_seed, positive_integer
from .._input.values import MissingLabel
from .._linalg.linkage import by_size
from .._runtime.limits import require, require_memory
from .._runtime.threads import limit_threads
from .._runtime.warnings import warn
from .._scaling.results import warn_if_unlabelled
from . import agglomerative, partitioned, spectral


class Method(NamedTuple):
    cluster: Callable[[Ensemble, int, int], np.ndarray]  # takes the number of clusters and a seed
    bytes_per_pair: int = 0  # of distinct rows; 0 for a method that is not quadratic
    partitioner: str = ""  # the optional package that it needs


METHODS = {
    "eac": Method(agglomerative.eac, bytes_per_pair=4),
    "lwea": Method(agglomerative.lwea, bytes_per_pair=4),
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

    def _check(self) -> int:
        """The number of clusters, once the method is known to be able to run."""
        partitioner = METHODS[self.method].partitioner
        if partitioner:
            require(partitioner, "baselines")
        return positive_integer(self.n_clusters, "n_clusters", also=' ("auto" needs ScalableHCLCE)')

    def _check_memory(self, n_rows: int) -> None:
        require_memory(
            float(METHODS[self.method].bytes_per_pair * n_rows**2),
            f"{self.method} is quadratic, and on {n_rows:,} distinct rows it",
            "consensus, lwgp and hbgf are linear.",
        )

    def _cluster(self, ensemble: Ensemble, wanted: int, n_samples: int) -> np.ndarray:
        check_enough_rows(wanted, ensemble.n_rows, n_samples)
        if wanted == 1:
            return np.zeros(ensemble.n_rows, int)
        if wanted == ensemble.n_rows:
            return np.arange(ensemble.n_rows)
        found = METHODS[self.method].cluster(ensemble, wanted, draw_seed(self.random_state))
        n_found = len(np.unique(found))
        if n_found < wanted:
            warn(f"{self.method} left some clusters empty: it found {n_found} of {wanted}.")
        return found

    def fit(self, labels: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Fit with confidences and scores, as the command line reports them."""
        wanted = self._check()
        with limit_threads(self.n_jobs):
            source = self._read(labels, sample_weight)
            ensemble, row_of = merge_equal_rows(source.rows, source.label_index, self._check_memory)
            found = self._cluster(ensemble, wanted, len(row_of))
            self._label_exactly(source, ensemble, found)
        return self

    def labels_only(self, labels: Any) -> np.ndarray:
        """The labels that `fit` would give, without the time that its scores take."""
        wanted = self._check()
        with limit_threads(self.n_jobs):
            source = self._read(labels, None)
            ensemble, row_of = merge_equal_rows(source.rows, source.label_index, self._check_memory)
            found = self._cluster(ensemble, wanted, len(row_of))
            row_labels = by_size(found, ensemble.counts)
        sample_labels = np.append(row_labels, np.int32(-1))[row_of]  # the row -1 gets the label -1
        warn_if_unlabelled(sample_labels)
        return sample_labels
